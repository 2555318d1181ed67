"""What the frequency offset does to the estimates, and whether a warning says so."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phy.dsp import Reals
from ponemu.experiments.studies import Quantity, Results, Row, Study, proportion, rms
from ponemu.experiments.studies.iq import bench
from ponemu.experiments.studies.iq.bench import REFERENCE, IqLink, bounds, errors, random_iq

OFFSETS_MHZ = (0, 10, 20, 35, 50, 180, 350, 400, 1000, 2000)
AGAINST = "Offset (MHz)"


@dataclass(frozen=True)
class OffsetPoint:
    """A batch of trials at one frequency offset."""

    offset_mhz: int
    trials: int


@dataclass(frozen=True, eq=False)
class OffsetErrors:
    """A batch's estimation errors, and how many of its captures gave a warning."""

    errors: Reals
    """The errors, as (trial, method, end, polarisation, kind)."""
    warned: int


def plan(quick: bool) -> list[OffsetPoint]:
    """List the frequency offsets."""
    return [
        OffsetPoint(mhz, 4 if quick else 40) for mhz in ((0, 180, 400) if quick else OFFSETS_MHZ)
    ]


def measure(point: OffsetPoint, rng: np.random.Generator) -> OffsetErrors:
    """Measure TFITs with random impairments at the offset, without detuning."""
    trials, warned = [], 0
    for _ in range(point.trials):
        link = IqLink(
            tx_iq=random_iq(rng),
            rx_iq=random_iq(rng),
            centre_hz=bench.INNER_HZ,
            offset_hz=point.offset_mhz * 1e6,
        )
        theirs, ours = link.measure_tfit(rng)
        trials.append([errors(link, theirs), errors(link, ours)])
        warned += bool(ours.warnings)
    return OffsetErrors(np.array(trials), warned)


def tabulate(results: Results[OffsetPoint, OffsetErrors]) -> Iterator[Row]:
    """Yield the rms errors, and the share of captures with a warning."""
    for point, (outcome,) in results.items():
        setting = str(point.offset_mhz)
        for end, kind, name in (
            (0, 0, "Tx skew error, rms (ps)"),
            (1, 0, "Rx skew error, rms (ps)"),
            (1, 1, "Rx imbalance error, rms (dB)"),
        ):
            theirs, ours = (outcome.errors[:, method, end, :, kind] for method in range(2))
            yield Row(
                Quantity(name, AGAINST, log=True),
                setting,
                paper_method=rms(theirs[np.isfinite(theirs)]),
                ours=rms(ours[np.isfinite(ours)]),
                bound=bounds(3)[kind] if np.isfinite(ours).any() else None,
            )
        warned = proportion(outcome.warned, point.trials)
        yield Row(Quantity("Share of captures with a warning", AGAINST), setting, ours=warned)


STUDY = Study(
    name="iq-offsets",
    title="IQ estimates at degenerate frequency offsets",
    method=f"{REFERENCE} A leaf on the upper inner subcarrier measures three blocks at an OSNR of "
    "17 dB, with random impairments at both ends, and does not detune. At 0 MHz every line lies on "
    "another's image, and no receiver estimate is given. At 400, 1000 and 2000 MHz some do.",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
