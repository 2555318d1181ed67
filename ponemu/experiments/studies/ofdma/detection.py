"""How many ONUs can range at once: the paper's single pass, and cancellation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from phy.node import Band
from phy.ofdma import PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ, detect_preambles
from phy.ofdma.preamble import CHIP_RATE_HZ, LEAD_PS, PREAMBLE_PS, SEQUENCE_CHIPS
from phy.units import NS, SECOND, US, from_db
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean, proportion, rms
from ponemu.experiments.studies.ofdma.bench import SNR_DB, preamble, receive_upstream

DENSITY_DB = -10.0
CODES = 128
FOUND_WITHIN_PS = 400
METHODS: tuple[Literal["none", "sic"], ...] = ("none", "sic")

FOUND = Quantity("Found (%)", against="ONUs at once")
TIMING = Quantity("Timing error rms (ps)", against="ONUs at once", log=True)
GHOSTS = Quantity("False detections in a window", against="ONUs at once")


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
    """The timing error of each ONU found, and the number of false detections in each window."""

    errors_ps: list[float] = field(default_factory=list)
    ghosts: list[int] = field(default_factory=list)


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


def measure(point: RangingPoint, rng: np.random.Generator) -> dict[str, DetectionTally]:
    """Search the same windows without and with cancellation."""
    tallies: dict[str, DetectionTally] = {method: DetectionTally() for method in METHODS}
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
        for method in METHODS:
            errors_ps = [
                found.delay_ps - LEAD_PS - true_ps.get(found.code, math.inf)
                for found in detect_preambles(capture, CODES, method)
            ]
            near_ps = [error for error in errors_ps if abs(error) <= FOUND_WITHIN_PS]
            tallies[method].errors_ps += near_ps
            tallies[method].ghosts.append(len(errors_ps) - len(near_ps))
    return tallies


def timing_bound_ps(point: RangingPoint) -> float:
    """Return the Cramér-Rao bound on a lone ONU's delay, from two signatures and polarisations.

    It is 1 / (2π·β·√(8·N·γ)), where β is the rms bandwidth, N the chips in a signature and γ the
    harmonic mean of the ONUs' SNR per chip.
    """
    inverse_snr = float(np.mean([from_db(-SNR_DB - level) for level in point.densities_db()]))
    rms_bandwidth_hz = CHIP_RATE_HZ / math.sqrt(12)
    return SECOND * math.sqrt(inverse_snr / (8 * SEQUENCE_CHIPS)) / (math.tau * rms_bandwidth_hz)


def tabulate(results: Results[RangingPoint, dict[str, DetectionTally]]) -> Iterator[Row]:
    """Yield the share found, the timing error and the false detections."""
    for point, batches in results.items():
        sent = point.onus * point.windows * len(batches)
        errors = [[e for batch in batches for e in batch[method].errors_ps] for method in METHODS]
        ghosts = [[g for batch in batches for g in batch[method].ghosts] for method in METHODS]
        shares = [proportion(len(found), sent) for found in errors]
        for quantity, (one_pass, ours), bound in (
            (FOUND, [share and share.map(lambda x: 100 * x) for share in shares], None),
            (TIMING, [rms(found) for found in errors], timing_bound_ps(point)),
            (GHOSTS, [mean(counts) for counts in ghosts], None),
        ):
            yield Row(
                quantity, point.onus, case=point.case, paper_method=one_pass, ours=ours, bound=bound
            )


STUDY = Study(
    name="ofdma-detection",
    title="OFDMA ranging: detection against the number of ONUs",
    method="""
ONUs send preambles of different codes, out of 128, at random delays. The preambles' density is
10 dB below that of data with an Es/N0 of 15 dB; with near-far, they lie evenly from 7.5 dB below
that to 7.5 dB above. Lasers are 10 kHz wide. An ONU is found if its code is reported within 0.4 ns
of its delay, and any other report is false. The paper's method is one pass of the correlator bank;
ours cancels each preamble found and looks again. The paper ranged four ONUs and gives no rates.
""",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
