"""How many ONUs that register in one place are found, with and without cancellation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from phy.registration import detect
from phy.registration.detection import Cancellation
from phy.units import NS
from ponemu.experiments.studies import Quantity, Results, Row, Study
from ponemu.experiments.studies.registration import bench
from ponemu.experiments.studies.registration.bench import PAPER_CODES, ScorePairs, Sender

WINDOW_PS = 110 * NS
_SPREAD_PS, _SPREAD_HZ = 10 * NS, 10e6
_STRONGEST_DB = -15
_WEAKEST_DB = {"all at −15 dB": -15, "−15 to −30 dB": -30}

FOUND = {levels: Quantity(f"Share found, {levels}", "ONUs") for levels in _WEAKEST_DB}
GHOSTS = {levels: Quantity(f"Ghosts a trial, {levels}", "ONUs") for levels in _WEAKEST_DB}

_BATCH = 2
_TRIALS = {3: 20, 8: 20, 16: 10, 32: 4}
_EXTRA_SIC_TRIALS = {16: 90, 32: 16}


@dataclass(frozen=True)
class CrowdPoint:
    """A batch of trials with one number of ONUs, range of levels and kind of cancellation."""

    onus: int
    levels: str
    cancellation: Cancellation
    trials: int = _BATCH


def crowd_of(count: int, weakest_db: float, rng: np.random.Generator) -> tuple[list[Sender], int]:
    """Draw senders on distinct codes within 10 ns and 10 MHz, and give their code set's size."""
    codes = PAPER_CODES if count <= PAPER_CODES else 2 * count
    first_ps = rng.uniform(0, WINDOW_PS - _SPREAD_PS)
    lowest_hz = rng.uniform(-bench.MAX_OFFSET_HZ, bench.MAX_OFFSET_HZ - _SPREAD_HZ)
    senders = [
        Sender(
            code,
            first_ps + rng.uniform(0, _SPREAD_PS),
            lowest_hz + rng.uniform(0, _SPREAD_HZ),
            rng.uniform(weakest_db, _STRONGEST_DB),
        )
        for code in rng.permutation(codes)[:count].tolist()
    ]
    return senders, codes


def plan(quick: bool) -> list[CrowdPoint]:
    """List the batches for each number of ONUs, range of levels and kind of cancellation."""
    modes, spread = get_args(Cancellation), min(_WEAKEST_DB, key=_WEAKEST_DB.__getitem__)
    if quick:
        return [CrowdPoint(onus, spread, mode, trials=1) for mode in modes for onus in (3, 16)]
    points = [
        CrowdPoint(onus, levels, mode)
        for levels in _WEAKEST_DB
        for mode in modes
        for onus, trials in _TRIALS.items()
        for _ in range(trials // _BATCH)
    ]
    for onus, trials in _EXTRA_SIC_TRIALS.items():
        points += [CrowdPoint(onus, spread, "sic")] * (trials // _BATCH)
    return points


def measure(point: CrowdPoint, rng: np.random.Generator) -> ScorePairs:
    """Score the paper's detector and ours on the same captures."""
    scores, mode = [], point.cancellation
    for _ in range(point.trials):
        senders, codes = crowd_of(point.onus, _WEAKEST_DB[point.levels], rng)
        capture = bench.capture_of(senders, WINDOW_PS, rng)
        theirs = detect(capture, codes, method="differential", cancellation=mode)
        ours = detect(capture, codes, cancellation=mode)
        scores.append((bench.score(senders, theirs), bench.score(senders, ours)))
    return scores


def tabulate(results: Results[CrowdPoint, ScorePairs]) -> Iterator[Row]:
    """Yield the share found and the ghosts, against the number of ONUs."""
    for point, batches in results.items():
        case = "no cancellation" if point.cancellation == "none" else point.cancellation.upper()
        quantities = FOUND[point.levels], GHOSTS[point.levels]
        yield from bench.comparison_rows(*quantities, point.onus, case, batches)


STUDY = Study(
    name="registration-crowd",
    title="ONUs that register in one place",
    method=(
        "On the bench, ONUs on distinct codes (of 16; of 64 for 32 ONUs) arrive within 10 ns and "
        "10 MHz of each other, anywhere in 110 ns and ±500 MHz, which is searched exhaustively. "
        "Each has its own polarisation and 100 kHz laser; data stands beside them at Es/N0 = "
        "7.33 dB. An ONU counts as found within 1.5 ns and 3 MHz, and any other detection as a "
        "ghost. Both thresholds are set for 2e-4 false alarms a window."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
