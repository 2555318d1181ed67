"""Razmtouz's Fig. 3: timing advance and EVM while one fibre is cooled and heated again."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phy.dsp import Reals
from phy.fibre import THERMAL_DELAY_PS_PER_KM_K
from phy.ofdma.grid import TIMING_TOLERANCE_PS
from phy.units import NS
from ponemu.experiments.figures import COLOURS, panels
from ponemu.experiments.studies import (
    Estimate,
    Quantity,
    Results,
    Row,
    Study,
    largest,
    mean,
    percentage,
    rms,
)
from ponemu.experiments.studies.ofdma.recorder import BurstRecorder, DataBurst
from ponemu.scenario import load_scenario
from ponemu.scenario.events import TemperatureEvent
from ponemu.scripting.running import run_scenario

SCENARIO = "ofdma-thermal"
HEATED = "heated"
STRETCH_MINUTES = 15
MINUTE_MS = 60_000
PAPER_SAMPLE_NS = 0.1

PAPER_PERIOD = "every 45 s"
PERIODS_S = {PAPER_PERIOD: 45.0, "every 2.5 s": 2.5}
DEFAULT = "on demand"

ADVANCE = Quantity("Others' advance against the heated ONU (0.1 ns)", against="Minutes")
EVM = Quantity("Heated ONU's EVM (%)", against="Minutes")
ERROR_RMS = Quantity("Heated ONU's timing error, rms (ns)", against="Measured", log=True)
ERROR = Quantity("Its largest timing error (ns)", against="Measured", log=True)
WITHIN = Quantity("Its bursts within the prefix (%)", against="Measured")
RUN_EVM = Quantity("Its EVM over the run (%)", against="Measured")

RowKey: TypeAlias = tuple[Quantity, float | str, str]
Bursts: TypeAlias = dict[str, list[DataBurst]]


@dataclass(frozen=True)
class ThermalPoint:
    """One run of the thermal scenario: how often it measures, and whether it predicts or holds."""

    measured: str
    predicts: bool
    minutes: float


def plan(quick: bool) -> list[ThermalPoint]:
    """List holding and predicting at each period, and the OLT's default."""
    minutes = 0.3 if quick else 135.0
    periodic = [ThermalPoint(one, way, minutes) for one in PERIODS_S for way in (False, True)]
    return [*periodic, ThermalPoint(DEFAULT, True, minutes)]


def measure(point: ThermalPoint, rng: np.random.Generator) -> Bursts:
    """Run the scenario, and return each ONU's data bursts."""
    recorder = BurstRecorder()
    overrides: dict[str, float] = {"duration_ms": point.minutes * MINUTE_MS}
    if point.measured in PERIODS_S:
        overrides["olt.tracking_period_ms"] = 1000 * PERIODS_S[point.measured]
        overrides["olt.tracking_predicts"] = point.predicts
    run_scenario(SCENARIO, overrides, seed=int(rng.integers(2**31)), observers=[recorder])
    return dict(recorder.bursts)


def _column(bursts: list[DataBurst], name: str) -> Reals:
    return np.array([getattr(burst, name) for burst in bursts])


def _advance_ns(bursts: list[DataBurst], minutes: Reals) -> Reals:
    """The change of the one-way delay since the start, as the OLT last estimated it."""
    heard = [burst for burst in bursts if not np.isnan(burst.round_trip_ns)]
    round_trips_ns = _column(heard, "round_trip_ns")
    latest = np.searchsorted(_column(heard, "minutes"), minutes, side="right") - 1
    advance_ns: Reals = (round_trips_ns[np.maximum(latest, 0)] - round_trips_ns[0]) / 2
    return advance_ns


def _relative_advance(bursts: Bursts, name: str, minutes: Reals) -> Reals:
    """Return an ONU's timing advance against the heated one's, in the paper's samples.

    The paper's ONUs share one clock, so it sees the delay one way only.
    """
    advance_ns = _advance_ns(bursts[name], minutes) - _advance_ns(bursts[HEATED], minutes)
    return advance_ns / PAPER_SAMPLE_NS


def _true_relative_advance(minutes: float) -> float:
    scenario = load_scenario(SCENARIO)
    drop_km = next(onu.drop_km for onu in scenario.onus if onu.name == HEATED)
    change_k = sum(
        -event.change_k * np.expm1(-waited_ms / (1000 * event.time_constant_s))
        for event in scenario.events
        if isinstance(event, TemperatureEvent)
        and (waited_ms := minutes * MINUTE_MS - event.at_ms) > 0
    )
    return -float(change_k) * drop_km * THERMAL_DELAY_PS_PER_KM_K / NS / PAPER_SAMPLE_NS


def _evm_pct(bursts: Iterable[DataBurst]) -> Estimate | None:
    return mean([burst.evm_pct for burst in bursts if not np.isnan(burst.evm_pct)])


def _figures(bursts: Bursts, point: ThermalPoint) -> dict[RowKey, Estimate | None]:
    heated, others = bursts[HEATED], [name for name in bursts if name != HEATED]
    errors_ns = abs(_column(heated, "late_ns"))
    within = int(np.sum(errors_ns <= TIMING_TOLERANCE_PS / NS))
    figures: dict[RowKey, Estimate | None] = {
        (ERROR_RMS, point.measured, ""): rms(errors_ns),
        (ERROR, point.measured, ""): largest(errors_ns),
        (WITHIN, point.measured, ""): percentage(within, errors_ns.size),
        (RUN_EVM, point.measured, ""): _evm_pct(heated),
    }
    starts = range(0, math.ceil(point.minutes), STRETCH_MINUTES)
    for start, end in pairwise([*starts, point.minutes]):
        inside = [burst for burst in heated if start <= burst.minutes < end]
        figures[EVM, end, point.measured] = _evm_pct(inside)
        if not point.predicts and point.measured == PAPER_PERIOD:
            corrected = [burst for burst in inside if burst.is_corrected]
            figures[EVM, end, "just after a correction"] = _evm_pct(corrected)
        if point.measured == DEFAULT:
            advances = [_relative_advance(bursts, name, np.array([end])) for name in others]
            figures[ADVANCE, end, ""] = mean(advances)
    return figures


def tabulate(results: Results[ThermalPoint, Bursts]) -> Iterator[Row]:
    """Yield the timing error and the EVM of holding and of predicting, at each period."""
    held: dict[RowKey, Estimate | None] = {}
    predicted: dict[RowKey, Estimate | None] = {}
    for point, (bursts,) in results.items():
        (predicted if point.predicts else held).update(_figures(bursts, point))
    for key in held | predicted:
        quantity, setting, case = key
        bound = TIMING_TOLERANCE_PS / NS if quantity is ERROR else None
        if quantity is ADVANCE:
            bound = _true_relative_advance(float(setting))
        theirs, ours = held.get(key), predicted.get(key)
        yield Row(quantity, setting, case=case, paper_method=theirs, ours=ours, bound=bound)


def illustrate(figure: Figure, results: Results[ThermalPoint, Bursts]) -> None:
    """Draw the paper's two panels, and the timing errors at each period."""
    runs = {(point.measured, point.predicts): bursts for point, (bursts,) in results.items()}
    advance, evm, *errors = panels(figure, 2 + len(PERIODS_S))
    for name, colour in zip(sorted(runs[DEFAULT, True].keys() - {HEATED}), COLOURS, strict=False):
        minutes = _column(runs[DEFAULT, True][name], "minutes")
        samples = _relative_advance(runs[DEFAULT, True], name, minutes)
        advance.plot(minutes, samples, color=colour, label=name)
    advance.set_ylabel(ADVANCE.name)

    def draw(axes: Axes, bursts: list[DataBurst], field: str, label: str, colour: str) -> None:
        values = _column(bursts, "minutes"), _column(bursts, field)
        axes.plot(*values, ".", markersize=2, color=colour, label=label)

    papers = runs[PAPER_PERIOD, False][HEATED]
    corrected = [burst for burst in papers if burst.is_corrected]
    draw(evm, papers, "evm_pct", "held for 45 s, all bursts", COLOURS[1])
    draw(evm, corrected, "evm_pct", "just after a correction", COLOURS[6])
    evm.set_ylabel(EVM.name)
    for axes, period in zip(errors, PERIODS_S, strict=True):
        draw(axes, runs[period, False][HEATED], "late_ns", "held (the paper's)", COLOURS[1])
        draw(axes, runs[period, True][HEATED], "late_ns", "predicted (ours)", COLOURS[0])
        axes.set_ylabel(f"Timing error, measured {period} (ns)")
    for axes in figure.axes:
        axes.set_xlabel("Minutes")
        axes.legend(markerscale=4)


STUDY = Study(
    name="ofdma-thermal",
    title="OFDMA: timing advance and EVM through 135 minutes of thermal drift (Razmtouz, Fig. 3)",
    method="""
The scenario `ofdma-thermal` runs in closed loop: one of four ONUs has 21.5 km of fibre that goes
from 50 °C to 0 °C and, 70 minutes later, back. Its time constant of 10 minutes is assumed. Its
delay per kelvin is the paper's 40 ns divided out, so the size of the advance is an input. Timing
errors are those of a round trip, twice what the paper's ONUs see. The paper's method holds each
measurement, and ours predicts from the same measurements. The OLT's default measures on demand:
every 2.5 s, or sooner in a steep drift. Every run has a burst each 2.5 s, so the first after a
correction is 2.5 s old. A lost burst has no EVM. The bounds are the fibre's true delay, and half
the cyclic prefix. Trials are the bursts of one run, which are not independent, so these intervals
are too narrow.
""",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
