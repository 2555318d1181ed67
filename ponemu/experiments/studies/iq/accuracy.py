"""One ONU's accuracy against the length of the TFIT, over the whole range of impairments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from phy.dsp import Reals
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, percentage, rms
from ponemu.experiments.studies.iq import bench
from ponemu.experiments.studies.iq.bench import CENTRES_HZ, REFERENCE, bounds, errors, random_iq

SKEW = Quantity("Skew error, rms (ps)", "Blocks")
IMBALANCE = Quantity("Imbalance error, rms (dB)", "Blocks")
SKEW_SHARE = Quantity("Skews within ±0.5 ps (%)", "Blocks")
IMBALANCE_SHARE = Quantity("Imbalances within ±0.2 dB (%)", "Blocks")
LOUDER = Quantity("Skews within ±0.5 ps from three blocks (%)", "Tones over the data's power (dB)")

BATCHES = {1: 4, 3: 16, 6: 4, 12: 16}
"""The number of batches of 50 captures, by the number of TFIT blocks."""


@dataclass(frozen=True)
class AccuracyPoint:
    """A batch of trials with a TFIT of one length."""

    blocks: int
    trials: int
    tones_db: int = 0
    """The power of the tones over that of the data."""


def plan(quick: bool) -> list[AccuracyPoint]:
    """List the batches of each TFIT length."""
    if quick:
        return [AccuracyPoint(3, 20), AccuracyPoint(12, 8)]
    lengths = [AccuracyPoint(blocks, 50) for blocks, count in BATCHES.items() for _ in range(count)]
    return lengths + [AccuracyPoint(3, 50, tones_db) for tones_db in (3, 6)] * 8


def measure(point: AccuracyPoint, rng: np.random.Generator) -> Reals:
    """Return the errors, as (trial, method, end, polarisation, kind)."""
    trials = []
    for trial in range(point.trials):
        link = bench.random_link(rng, random_iq(rng), random_iq(rng), CENTRES_HZ[trial % 4])
        link = replace(link, osnr_db=link.osnr_db + point.tones_db)
        trials.append([errors(link, found) for found in link.measure_tfit(rng, point.blocks)])
    return np.array(trials)


def tabulate(results: Results[AccuracyPoint, Reals]) -> Iterator[Row]:
    """Yield the rms errors of skew and imbalance, and the shares that are within limits."""
    for point, batches in results.items():
        trials = np.concatenate(batches)
        if point.blocks == 3:
            by_theirs, by_ours = (_percent_within(trials[:, k, ..., 0], 0.5) for k in range(2))
            yield Row(LOUDER, point.tones_db, paper_method=by_theirs, ours=by_ours)
        if point.tones_db:
            continue
        for end, case in enumerate(("transmitter", "receiver")):
            for kind, (spread, share) in enumerate(
                [(SKEW, SKEW_SHARE), (IMBALANCE, IMBALANCE_SHARE)]
            ):
                theirs, ours = (trials[:, method, end, :, kind] for method in range(2))
                yield Row(
                    spread,
                    point.blocks,
                    case=case,
                    paper_method=rms(theirs),
                    ours=rms(ours),
                    bound=bounds(point.blocks)[kind],
                )
                yield Row(
                    share,
                    point.blocks,
                    case=case,
                    paper=100 if point.blocks == 3 else None,
                    paper_method=_percent_within(theirs, (0.5, 0.2)[kind]),
                    ours=_percent_within(ours, (0.5, 0.2)[kind]),
                )


def _percent_within(misses: Reals, limit: float) -> Estimate | None:
    return percentage(int(np.count_nonzero(np.abs(misses) <= limit)), misses.size)


STUDY = Study(
    name="iq-accuracy",
    title="One leaf's IQ estimates against the number of TFIT blocks",
    method=f"{REFERENCE} The OSNR is 17 dB. Each capture has its own impairments at both ends, "
    "uniform within ±15 ps, ±3 dB and ±5°, and the leaves take turns on the four subcarriers. The "
    "bound is that of the subcarrier's own four lines. Our receiver estimate passes it because an "
    "inner leaf also uses the two lines that it hears of its mirror subcarrier.",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
