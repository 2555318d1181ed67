"""Liu's Fig. 11: BER against the path mismatch between signal and local oscillator."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from phy.cdm import Multiplex, PhaseRecovery
from phy.modem import Modulation
from ponemu.experiments.figures import COLOURS, draw_curve
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study
from ponemu.experiments.studies.cdm import bench
from ponemu.experiments.studies.cdm.bench import CdmLink, ChannelErrors, send_payload, worst_ber
from ponemu.experiments.studies.cdm.subcarriers import send_subcarriers
from ponemu.experiments.studies.modem.bench import theory_ber

SNR_DB = 17.0
GUARD_HZ = 0.5e9
PAPER_LINEWIDTH_MHZ = 4.0
MISMATCHES_M = (0.0, 0.02, 0.05, 0.07, 0.1, 0.2, 0.5, 1.0, 10.0, 100.0)
WIDE_LASER_MISMATCH_M = 4.0

METHODS: tuple[PhaseRecovery, ...] = ("none", "bps", "pilot", "iterative")
RIVALS = {"none": "no recovery", "bps": "blind phase search", "fdm": "frequency division, pilots"}

BY_MISMATCH = Quantity("Worst channel's BER", "Mismatch (m)", log=True)
BY_LONG_MISMATCH = Quantity("Worst channel's BER beyond 1 m", "Mismatch (m)", log=True)
BY_LINEWIDTH = Quantity("Worst channel's BER at 4 m", "Linewidth (MHz)", log=True)
TOLERANCE = Quantity("Mismatch at BER 3.8e-3 (m)", "Phase recovery")


@dataclass(frozen=True)
class MismatchPoint:
    """One path mismatch and laser linewidth."""

    mismatch_m: float
    linewidth_mhz: float
    symbols: int


def plan(quick: bool) -> list[MismatchPoint]:
    """List the mismatches at the paper's linewidth, and other linewidths at one mismatch."""
    symbols, batches = (2048, 1) if quick else (16384, 8)
    mismatches_m = (0.0, 0.05, 0.1, 1.0, 100.0) if quick else MISMATCHES_M
    linewidths_mhz = (20.0,) if quick else (1.0, 10.0, 20.0, 30.0)
    points = [
        MismatchPoint(mismatch_m, PAPER_LINEWIDTH_MHZ, symbols) for mismatch_m in mismatches_m
    ]
    points += [MismatchPoint(WIDE_LASER_MISMATCH_M, mhz, symbols) for mhz in linewidths_mhz]
    return points * batches


def measure(point: MismatchPoint, rng: np.random.Generator) -> dict[str, ChannelErrors]:
    """Return each phase recovery's errors, and at the paper's linewidth those of its rivals."""
    link = CdmLink(
        chip_rate_hz=20e9,
        length_km=0.0,
        is_band_limited=False,
        linewidth_hz=point.linewidth_mhz * 1e6,
        mismatch_m=point.mismatch_m,
        snr_db=SNR_DB,
    )
    if point.linewidth_mhz != PAPER_LINEWIDTH_MHZ:
        return send_payload(link, Multiplex(), point.symbols, ("pilot", "iterative"), rng)
    scores = send_payload(link, Multiplex(), point.symbols, METHODS, rng)
    return scores | {"fdm": send_subcarriers(link, GUARD_HZ, point.symbols, rng)}


def tabulate(results: Results[MismatchPoint, dict[str, ChannelErrors]]) -> Iterator[Row]:
    """Yield the worst channel's BER, and the mismatch that each rival tolerates."""
    bound = theory_ber(Modulation.QAM16, SNR_DB)
    curves: dict[float, dict[str, Estimate]] = {}
    for point, batches in results.items():
        bers = {name: worst_ber([batch[name] for batch in batches]) for name in batches[0]}
        pilot, ours = bers["pilot"], bers["iterative"]
        if point.linewidth_mhz != PAPER_LINEWIDTH_MHZ:
            yield Row(BY_LINEWIDTH, point.linewidth_mhz, paper_method=pilot, ours=ours, bound=bound)
            continue
        curves[point.mismatch_m] = bers
        quantity = BY_MISMATCH if point.mismatch_m <= 1 else BY_LONG_MISMATCH
        yield Row(
            quantity,
            point.mismatch_m,
            case="pilot code",
            paper="< 3.8e-3" if point.mismatch_m <= 1 else None,
            paper_method=pilot,
            ours=ours,
            bound=bound,
        )
        for name, case in RIVALS.items():
            yield Row(quantity, point.mismatch_m, case=case, paper_method=bers[name])
    for name, paper in (("none", None), ("bps", 0.05)):
        crossing = bench.limit_crossing(list(curves), [bers[name] for bers in curves.values()])
        yield Row(TOLERANCE, RIVALS[name], paper=paper, paper_method=crossing)


def illustrate(figure: Figure, results: Results[MismatchPoint, dict[str, ChannelErrors]]) -> None:
    """Draw all mismatches on one axis, as the paper does."""
    axes = figure.add_subplot(xlabel="Mismatch (m)", ylabel=BY_MISMATCH.name, yscale="log")
    axes.set_xscale("symlog", linthresh=MISMATCHES_M[1], linscale=0.5)
    labels = {"iterative": "iterative (ours)", "pilot": "pilot code (the paper's)", **RIVALS}
    for (name, label), colour in zip(labels.items(), COLOURS, strict=False):
        curve = [
            (point.mismatch_m, worst_ber([batch[name] for batch in batches]))
            for point, batches in results.items()
            if point.linewidth_mhz == PAPER_LINEWIDTH_MHZ
        ]
        draw_curve(axes, curve, label, color=colour, marker="o")
    axes.axhline(bench.FEC_LIMIT, color="black", linestyle=":", label="FEC limit")
    axes.set_xlim(left=-0.003)
    axes.legend(loc="upper left")


STUDY = Study(
    name="cdm-mismatch",
    title="Phase recovery against path mismatch (Liu, Fig. 11)",
    method=(
        "16QAM on orthogonal Gold codes at 20 Gchip/s, Es/N0 17 dB, with a 4 MHz laser and no "
        "bandwidth limit. Every recovery gets the same captures; ours is `iterative`. The BER is "
        "that of the worst of the 14 data channels, so chance raises it, and much at the quick "
        "size. The bound is that of white noise alone. Trials are bits of that channel. "
        "Frequency division has eight 2.5 GBd subcarriers with 0.5 GHz guards; one has pilots."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
