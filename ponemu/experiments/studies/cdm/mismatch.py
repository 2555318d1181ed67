"""Liu's Fig. 11: BER against the path mismatch between signal and local oscillator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from phy.cdm import Multiplex, recover
from phy.cdm.recovery import PILOT_TAPS, by_blind_search, by_pilots
from phy.modem import Modulation
from ponemu.experiments.figures import COLOURS, draw_curve
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study
from ponemu.experiments.studies.cdm import bench
from ponemu.experiments.studies.cdm.bench import CdmLink, ChannelErrors, receive_payload, worst_ber
from ponemu.experiments.studies.cdm.subcarriers import send_subcarriers, subcarrier_errors

SNR_DB = 17.0
GUARD_HZ = 0.5e9
PAPER_LINEWIDTH_MHZ = 4.0
MISMATCHES_M = (0.0, 0.02, 0.05, 0.07, 0.1, 0.2, 0.5, 1.0, 10.0, 100.0)
WIDE_LASER_MISMATCH_M = 4.0

FLAT_LINK = CdmLink(chip_rate_hz=20e9, length_km=0.0, is_band_limited=False, snr_db=SNR_DB)

PILOT_WINDOWS, SEARCH_WINDOWS = (1, PILOT_TAPS, 5, 17, 129), (5, 9, 17, 33, 129)
RIVALS = {
    "pilot": "pilot code, best window",
    "none": "no recovery",
    "bps": "blind phase search",
    "fdm": "frequency division, pilots",
}

Scores = dict[tuple[str, int], ChannelErrors]
"""One payload's errors, by method and by the symbols in its window."""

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


def measure(point: MismatchPoint, rng: np.random.Generator) -> Scores:
    """Return each phase recovery's errors, and at the paper's linewidth those of its rivals."""
    link = replace(FLAT_LINK, linewidth_hz=point.linewidth_mhz * 1e6, mismatch_m=point.mismatch_m)
    multiplex = Multiplex()
    payload, data = receive_payload(link, multiplex, point.symbols, rng)
    received = {("pilot", n): by_pilots(payload, multiplex, n) for n in PILOT_WINDOWS}
    received["iterative", 0] = recover(payload, multiplex, "iterative")
    scores: Scores = {}
    if point.linewidth_mhz == PAPER_LINEWIDTH_MHZ:
        received["none", 0] = recover(payload, multiplex, "none")
        received |= {("bps", n): by_blind_search(payload, multiplex, n) for n in SEARCH_WINDOWS}
        sent = send_subcarriers(link, GUARD_HZ, point.symbols, rng)
        scores = {("fdm", n): subcarrier_errors(*sent, n) for n in PILOT_WINDOWS}
    return scores | {key: ChannelErrors.of(symbols, data) for key, symbols in received.items()}


def best_bers(batches: Sequence[Scores]) -> dict[str, Estimate]:
    """Return each method's BER with its best window, and that with the paper's as `paper`."""
    bers = {key: worst_ber([batch[key] for batch in batches]) for key in batches[0]}
    worst_first = sorted(bers.items(), key=lambda item: -item[1].value)
    return {name: ber for (name, _), ber in worst_first} | {"paper": bers["pilot", PILOT_TAPS]}


def tabulate(results: Results[MismatchPoint, Scores]) -> Iterator[Row]:
    """Yield the worst channel's BER, and the mismatch that each rival tolerates."""
    bound = Modulation.QAM16.ber_in_noise(SNR_DB)
    curves: dict[float, dict[str, Estimate]] = {}
    for point, batches in results.items():
        bers = best_bers(batches)
        quantity, setting = BY_LINEWIDTH, point.linewidth_mhz
        if point.linewidth_mhz == PAPER_LINEWIDTH_MHZ:
            curves[point.mismatch_m], setting = bers, point.mismatch_m
            quantity = BY_MISMATCH if point.mismatch_m <= 1 else BY_LONG_MISMATCH
        yield Row(
            quantity,
            setting,
            case="pilot code",
            paper="< 3.8e-3" if quantity is BY_MISMATCH else None,
            paper_method=bers["paper"],
            ours=bers["iterative"],
            bound=bound,
        )
        for name, case in RIVALS.items():
            if name in bers:
                yield Row(quantity, setting, case=case, paper_method=bers[name])
    for name, paper in (("none", None), ("bps", 0.05)):
        crossing = bench.limit_crossing(list(curves), [bers[name] for bers in curves.values()])
        yield Row(TOLERANCE, RIVALS[name], paper=paper, paper_method=crossing)


def illustrate(figure: Figure, results: Results[MismatchPoint, Scores]) -> None:
    """Draw all mismatches on one axis, as the paper does."""
    axes = figure.add_subplot(xlabel="Mismatch (m)", ylabel=BY_MISMATCH.name, yscale="log")
    axes.set_xscale("symlog", linthresh=MISMATCHES_M[1], linscale=0.5)
    labels = {"iterative": "iterative (ours)", "paper": "pilot code (the paper's)", **RIVALS}
    curves = {
        point.mismatch_m: best_bers(batches)
        for point, batches in results.items()
        if point.linewidth_mhz == PAPER_LINEWIDTH_MHZ
    }
    for (name, label), colour in zip(labels.items(), COLOURS, strict=False):
        curve = [(mismatch_m, bers[name]) for mismatch_m, bers in curves.items()]
        draw_curve(axes, curve, label, color=colour, marker="o")
    axes.axhline(bench.FEC_LIMIT, color="black", linestyle=":", label="FEC limit")
    axes.set_xlim(left=-0.003)
    axes.legend(loc="upper left")


STUDY = Study(
    name="cdm-mismatch",
    title="Phase recovery against path mismatch (Liu, Fig. 11)",
    method=(
        "On the bench, 16QAM on orthogonal Gold codes has 20 Gchip/s and an assumed Es/N0 of "
        "17 dB, with a 4 MHz laser, no fibre and no bandwidth limit. Every recovery gets the same "
        "captures; ours is `iterative`. The paper's pilots are summed over 3 symbols. Since ours "
        "adapts to the laser, they also get the best of 1 to 129 symbols at each point, as do the "
        "blind search and frequency division. The BER is that of the worst of the 14 data "
        "channels, so chance raises it, and much at the quick size. The bound is that of white "
        "noise alone. Trials are bits of that channel. Frequency division has eight 2.5 GBd "
        "subcarriers with 0.5 GHz guards; one has pilots."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
