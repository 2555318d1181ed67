"""Razmtouz's Fig. 3: timing advance and EVM while one fibre is cooled and heated again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure

from phy.dsp import Reals
from phy.fibre import THERMAL_DELAY_PS_PER_KM_K
from phy.ofdma.grid import TIMING_TOLERANCE_PS
from phy.units import NS
from ponemu.experiments.figures import COLOURS, panels
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, mean, proportion
from ponemu.experiments.studies.ofdma.recorder import BurstRecorder, DataBurst
from ponemu.scenario import load_scenario
from ponemu.scenario.events import TemperatureEvent
from ponemu.scripting.running import run_scenario

SCENARIO = "ofdma-thermal"
HEATED = "heated"
STRETCH_MINUTES = 15
MINUTE_MS = 60_000
PAPER_SAMPLE_NS = 0.1

POLICIES: dict[str, dict[str, float]] = {
    # Polled between its updates too, since a live network's data does not wait for them.
    "45 s updates": {"olt.tracking_period_ms": 45_000, "olt.idle_poll_ms": 15_000},
    "ours": {},
}

ADVANCE = Quantity("Others' advance against the heated ONU (0.1 ns)", against="Minutes")
ERROR = Quantity("Largest timing error (ns)", against="Minutes", log=True)
WITHIN = Quantity("Heated ONU's bursts within the prefix (%)", against="Minutes")
EVM = Quantity("Heated ONU's EVM (%)", against="Minutes")

Bursts: TypeAlias = dict[str, list[DataBurst]]


@dataclass(frozen=True)
class ThermalPoint:
    """One run of the thermal scenario under one tracking policy."""

    policy: str
    minutes: float


def plan(quick: bool) -> list[ThermalPoint]:
    """List the paper's tracking policy and ours."""
    return [ThermalPoint(policy, 0.3 if quick else 135.0) for policy in POLICIES]


def measure(point: ThermalPoint, rng: np.random.Generator) -> Bursts:
    """Run the scenario, and return each ONU's data bursts."""
    recorder = BurstRecorder()
    overrides = POLICIES[point.policy] | {"duration_ms": point.minutes * MINUTE_MS}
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


def _stretch(bursts: Bursts, start: float, end: float) -> dict[Quantity, Estimate | None]:
    inside = {name: [b for b in own if start <= b.minutes < end] for name, own in bursts.items()}
    errors_ns = [abs(burst.late_ns) for own in inside.values() for burst in own]
    evms_pct = _column(inside[HEATED], "evm_pct")
    is_within = abs(_column(inside[HEATED], "late_ns")) <= TIMING_TOLERANCE_PS / NS
    within = proportion(int(is_within.sum()), is_within.size)
    others = [name for name in bursts if name != HEATED]
    return {
        ADVANCE: mean([_relative_advance(bursts, name, np.array([end])) for name in others]),
        ERROR: Estimate(max(errors_ns), len(errors_ns)) if errors_ns else None,
        WITHIN: within and within.map(lambda share: 100 * share),
        EVM: mean(evms_pct[~np.isnan(evms_pct)]),
    }


def tabulate(results: Results[ThermalPoint, Bursts]) -> Iterator[Row]:
    """Yield both policies' timing advance, timing error and EVM for each stretch of time."""
    (point, (papers,)), (_, (ours,)) = results.items()
    for start, end in pairwise(
        [*range(0, math.ceil(point.minutes), STRETCH_MINUTES), point.minutes]
    ):
        by_paper, by_us = _stretch(papers, start, end), _stretch(ours, start, end)
        bounds = {ADVANCE: _true_relative_advance(end), ERROR: TIMING_TOLERANCE_PS / NS}
        for quantity in by_us:
            yield Row(
                quantity,
                end,
                paper=400 if quantity is ADVANCE and end == 60 else None,
                paper_method=by_paper[quantity],
                ours=by_us[quantity],
                bound=bounds.get(quantity),
            )


def illustrate(figure: Figure, results: Results[ThermalPoint, Bursts]) -> None:
    """Draw each burst's timing advance, timing error and EVM over the run."""

    def recorded(field: str) -> Callable[[Bursts, str, Reals], Reals]:
        return lambda bursts, name, _: _column(bursts[name], field)

    curves: dict[str, Callable[[Bursts, str, Reals], Reals]] = {
        "Timing advance, one way (ns)": lambda bursts, name, at: _advance_ns(bursts[name], at),
        "Advance against the heated ONU (0.1 ns)": _relative_advance,
        "Timing error (ns)": recorded("late_ns"),
        "EVM (%)": recorded("evm_pct"),
    }
    (_, (papers,)), (_, (ours,)) = results.items()
    for axes, (label, curve) in zip(panels(figure, len(curves)), curves.items(), strict=True):
        axes.set(xlabel="Minutes", ylabel=label)
        for name, colour in zip(sorted(ours, key=HEATED.__eq__), COLOURS, strict=False):
            minutes = _column(ours[name], "minutes")
            axes.plot(minutes, curve(ours, name, minutes), color=colour, label=f"ours, {name}")
        # In the relative panel the heated ONU is the reference, so another shows the drift.
        name = min(set(papers) - {HEATED}) if curve is _relative_advance else HEATED
        minutes = _column(papers[name], "minutes")
        dots = curve(papers, name, minutes)
        axes.plot(minutes, dots, "k.", markersize=1.5, label=f"45 s updates, {name}")
        axes.legend()


STUDY = Study(
    name="ofdma-thermal",
    title="OFDMA: timing advance and EVM through 135 minutes of thermal drift",
    method="""
The scenario `ofdma-thermal` runs in closed loop: one of four ONUs has 21.5 km of fibre that goes
from 50 °C to 0 °C and, 70 minutes later, back, with a time constant of 10 minutes. The paper's
method holds one measurement for 45 s, and is sampled every 15 s; ours predicts the drift, and polls
every 2.5 s or faster. Each row covers the stretch that ends at its time. The bounds are the fibre's
true delay, and half the cyclic prefix.
""",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
