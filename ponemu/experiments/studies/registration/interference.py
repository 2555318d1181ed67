"""Xu's Fig. 9: the peaks of the paper's detector, and its Pf and Pm, as ONUs interfere."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from phy.block import Block
from phy.registration.differential import DifferentialDetector
from phy.registration.residual import ResidualCapture
from ponemu.experiments.figures import panels
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.registration import bench, crowd
from ponemu.experiments.studies.registration.peaks import Peaks, draw_peaks, error_rate_rows

LEVEL_DB = -15
SHOWN_ONUS = 3

RATES = Quantity("Pf of a wrong code", "ONUs", log=True), Quantity("Pm", "ONUs", log=True)
PEAK = Quantity("Mean right peak of three ONUs", "Order of detection")


@dataclass(frozen=True)
class InterferencePoint:
    """A number of ONUs that register in one place."""

    onus: int
    trials: int


PeaksByCase = dict[str, list[Peaks]]
"""Each capture's peaks, without and with SIC. Right peaks stand in the order of detection."""


def plan(quick: bool) -> list[InterferencePoint]:
    """List the numbers of ONUs."""
    if quick:
        return [InterferencePoint(onus, 20) for onus in (SHOWN_ONUS, 6)]
    return [InterferencePoint(onus, 200) for onus in (1, 2, SHOWN_ONUS, 4, 6, 8, 12)]


def measure(point: InterferencePoint, rng: np.random.Generator) -> PeaksByCase:
    """Take the peaks of the same captures without and with cancellation."""
    peaks: PeaksByCase = {"no SIC": [], "SIC": []}
    for _ in range(point.trials):
        senders, codes = crowd.crowd_of(point.onus, LEVEL_DB, rng)
        capture = bench.capture_of(senders, crowd.WINDOW_PS, rng)
        sent = {sender.code for sender in senders}
        for case, found in peaks.items():
            found.append(_peaks(capture, codes, sent, cancel=case == "SIC"))
    return peaks


def _peaks(capture: Block, codes: int, sent: set[int], *, cancel: bool) -> Peaks:
    """Take the sent codes one by one, the highest peak first, whatever its height."""
    detector = DifferentialDetector(ResidualCapture(capture), codes)
    waiting, others = set(sent), []
    right: list[float] = []
    while waiting:
        found = detector.correlate()
        if cancel or not right:  # without cancellation, later passes would repeat the first
            others += [one.peak for one in found if one.code not in sent]
        highest = max((found[code] for code in waiting), key=lambda one: one.peak)
        waiting.remove(highest.code)
        right.append(highest.peak)
        detector.take([highest], cancel=cancel)
    return Peaks(tuple(right), tuple(others))


def tabulate(results: Results[InterferencePoint, PeaksByCase]) -> Iterator[Row]:
    """Yield Pf and Pm against the number of ONUs, and how cancellation raises the peaks."""
    for point, (by_case,) in results.items():
        for case, trials in by_case.items():
            yield from error_rate_rows(RATES, point.onus, trials, case=f"{case}, ")
            for order in range(SHOWN_ONUS) if point.onus == SHOWN_ONUS else ():
                peaks = [trial.right[order] for trial in trials]
                yield Row(PEAK, order + 1, case=case, paper_method=mean(peaks))


def illustrate(figure: Figure, results: Results[InterferencePoint, PeaksByCase]) -> None:
    """Draw the distributions of three ONUs' peaks, without and with cancellation."""
    (by_case,) = next(one for point, one in results.items() if point.onus == SHOWN_ONUS)
    for axes, (case, trials) in zip(panels(figure, 2), by_case.items(), strict=True):
        by_order = zip(*(trial.right for trial in trials), strict=True)
        draw_peaks(axes, trials, {f"Right, {n}": peaks for n, peaks in enumerate(by_order, 1)})
        axes.set_title(f"{SHOWN_ONUS} ONUs, {case}")


STUDY = Study(
    name="registration-interference",
    title="The paper's detector among overlapping ONUs (Xu, Fig. 9)",
    method=(
        "On the bench, ONUs at −15 dB on distinct codes of 16 arrive within 10 ns and 10 MHz of "
        "each other. The paper does not give their level. The sent codes are taken in order of "
        "their peaks, and with SIC each is cancelled before the next is measured. Pf and Pm take "
        "Eq. 12's threshold from the very peaks that they judge, as the paper does. They are "
        "counted, and also read off fitted Gaussians; fitted rates below 1e-30 are left out."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
