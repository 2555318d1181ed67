"""How many ONUs can range at once: the paper's single pass, and cancellation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from phy.node import Band
from phy.ofdma import PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ, detect_preambles
from phy.ofdma.preamble import CHIP_RATE_HZ, LEAD_PS, PREAMBLE_PS, SEQUENCE_CHIPS
from phy.units import NS, SECOND, US, from_db
from ponemu.experiments.studies import (
    Estimate,
    Quantity,
    Results,
    Row,
    Study,
    count_rate,
    percentage,
    rms,
)
from ponemu.experiments.studies.ofdma.bench import SNR_DB, preamble, receive_upstream

DENSITY_DB = -10.0
CODES = 128
FOUND_WITHIN_PS = 400
FALSE_BEYOND_PS = 1600
"""A peak within a chip of a true one is that preamble, even if it is too mistimed to count."""

THRESHOLDS = (6, 7, 8, 9, 10, 11, 12, 14, 16, 20)

Detector = tuple[Literal["none", "sic"], int | None]
"""A kind of cancellation, and a threshold or None for the detector's own."""
OURS: Detector = ("sic", None)
SINGLE_PASS: Detector = ("none", None)

FOUND = Quantity("Found (%)", against="ONUs at once")
TIMING = Quantity("Timing error rms (ps)", against="ONUs at once", log=True)
GHOSTS = Quantity("False detections in a window", against="ONUs at once")
THRESHOLD = Quantity("The single pass's best threshold", against="ONUs at once")
OWN_FOUND = Quantity("Found by the single pass at its own threshold (%)", against="ONUs at once")
OWN_GHOSTS = Quantity("False detections at their own thresholds", against="Windows")
FOUND_AT = Quantity("Found of 32 within 1 µs (%)", against="Threshold")
GHOSTS_AT = Quantity("False detections among those 32", against="Threshold")


@dataclass(frozen=True)
class RangingPoint:
    """A batch of windows in which a number of ONUs range at once."""

    case: str
    onus: int
    windows: int
    spread_ps: int = 1 * US
    near_far_db: float = 0.0

    def densities_db(self) -> list[float]:
        """Return the ONUs' power densities, evenly spaced in decibels around the nominal one."""
        steps = np.linspace(-0.5, 0.5, self.onus)
        return [DENSITY_DB + self.near_far_db * float(step) for step in steps]


@dataclass
class DetectionTally:
    """The timing error of each ONU found, and the number of false detections."""

    errors_ps: list[float] = field(default_factory=list)
    ghosts: int = 0


Tallies = dict[Detector, DetectionTally]


def plan(quick: bool) -> list[RangingPoint]:
    """List the numbers of ONUs for each spread of delay and of power."""
    if quick:
        return [RangingPoint("within 1 µs", onus, windows=2) for onus in (4, 32)]
    curves = [
        *(RangingPoint("within 1 µs", onus, windows=10) for onus in (4, 8, 16, 24, 32, 48)),
        *(RangingPoint("15 dB near-far", onus, windows=10, near_far_db=15) for onus in (4, 16, 32)),
        *(RangingPoint("within 200 µs", onus, windows=4, spread_ps=200 * US) for onus in (4, 32)),
    ]
    targets = [
        RangingPoint("within 1 µs", 32, 10),
        RangingPoint("15 dB near-far", 16, 10, near_far_db=15),
    ]
    return 2 * curves + 6 * targets


def measure(point: RangingPoint, rng: np.random.Generator) -> Tallies:
    """Search the same windows with cancellation, and in a single pass at each threshold."""
    detectors: list[Detector] = [OURS, SINGLE_PASS, *(("none", one) for one in THRESHOLDS)]
    tallies = {detector: DetectionTally() for detector in detectors}
    for _ in range(point.windows):
        codes = rng.permutation(CODES)[: point.onus].tolist()
        blocks = [
            preamble(code, int(rng.integers(point.spread_ps)), density_db)
            for code, density_db in zip(codes, point.densities_db(), strict=True)
        ]
        band = Band(RANGING_CENTRE_HZ, PREAMBLE_RATE_HZ)
        (capture,), arrivals_ps = receive_upstream(
            blocks, [band], point.spread_ps + PREAMBLE_PS + NS, rng
        )
        true_ps = dict(zip(codes, arrivals_ps, strict=True))
        for (cancellation, threshold), tally in tallies.items():
            errors_ps = [
                found.delay_ps - LEAD_PS - true_ps.get(found.code, math.inf)
                for found in detect_preambles(capture, CODES, cancellation, threshold=threshold)
            ]
            tally.errors_ps += [error for error in errors_ps if abs(error) <= FOUND_WITHIN_PS]
            tally.ghosts += sum(abs(error) > FALSE_BEYOND_PS for error in errors_ps)
    return tallies


def timing_bound_ps(point: RangingPoint) -> float:
    """Return the Cramér-Rao bound on a lone ONU's delay, from two signatures and polarisations.

    It is 1 / (2π·β·√(8·N·γ)), where β is the rms bandwidth, N the chips in a signature and γ the
    harmonic mean of the ONUs' SNR per chip.
    """
    inverse_snr = float(np.mean([from_db(-SNR_DB - level) for level in point.densities_db()]))
    rms_bandwidth_hz = CHIP_RATE_HZ / math.sqrt(12)
    return SECOND * math.sqrt(inverse_snr / (8 * SEQUENCE_CHIPS)) / (math.tau * rms_bandwidth_hz)


def _summed(batches: Sequence[Tallies]) -> Tallies:
    return {
        detector: DetectionTally(
            [error for batch in batches for error in batch[detector].errors_ps],
            sum(batch[detector].ghosts for batch in batches),
        )
        for detector in batches[0]
    }


def fair_threshold(tallies: Tallies) -> int:
    """Return the single pass's lowest threshold with no more false detections than ours has."""
    fair = (one for one in THRESHOLDS if tallies["none", one].ghosts <= tallies[OURS].ghosts)
    return min(fair, default=THRESHOLDS[-1])


def tabulate(results: Results[RangingPoint, Tallies]) -> Iterator[Row]:
    """Yield the share found, the timing error and the false detections."""
    for point, batches in results.items():
        yield from _rows(point, _summed(batches), point.windows * len(batches))
    every = _summed([batch for batches in results.values() for batch in batches])
    windows = sum(point.windows * len(batches) for point, batches in results.items())
    theirs, ours = (count_rate(every[one].ghosts, windows) for one in (SINGLE_PASS, OURS))
    yield Row(OWN_GHOSTS, "all", paper_method=theirs, ours=ours)


def _rows(point: RangingPoint, tallies: Tallies, windows: int) -> Iterator[Row]:
    def found(detector: Detector) -> Estimate | None:
        return percentage(len(tallies[detector].errors_ps), point.onus * windows)

    def ghosts(detector: Detector) -> Estimate | None:
        return count_rate(tallies[detector].ghosts, windows)

    def timing(detector: Detector) -> Estimate | None:
        return rms(tallies[detector].errors_ps)

    row = partial(Row, setting=point.onus, case=point.case)
    threshold = fair_threshold(tallies)
    fair: Detector = ("none", threshold)
    yield row(FOUND, paper_method=found(fair), ours=found(OURS))
    yield row(TIMING, paper_method=timing(fair), ours=timing(OURS), bound=timing_bound_ps(point))
    yield row(GHOSTS, paper_method=ghosts(fair), ours=ghosts(OURS))
    yield row(THRESHOLD, paper_method=Estimate(threshold, windows))
    yield row(OWN_FOUND, paper_method=found(SINGLE_PASS))
    if (point.case, point.onus) == ("within 1 µs", 32):
        for one in THRESHOLDS:
            yield Row(FOUND_AT, one, paper_method=found(("none", one)))
            yield Row(GHOSTS_AT, one, paper_method=ghosts(("none", one)))


STUDY = Study(
    name="ofdma-detection",
    title="OFDMA ranging: detection against the number of ONUs",
    method="""
On the bench, ONUs send preambles of different codes, out of 128, at random delays. The preambles'
density is 10 dB below that of data with an Es/N0 of 15 dB; with near-far, they lie evenly from
7.5 dB below that to 7.5 dB above. Lasers are 10 kHz wide. An ONU is found if its code is reported
within 0.4 ns of its delay, and a report is false if no such preamble lies within a chip. Ours
cancels each preamble found and looks again. The paper's method is one pass of the correlator bank,
and leaves the threshold open. For each crowd it gets the lowest one, from 6 to 20, at which it has
no more false detections than ours in the same windows. The OLT's single pass cannot know the crowd,
so its own threshold is shown too. The paper ranged four ONUs and gives no rates.
""",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
