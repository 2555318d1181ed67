"""Joining while every subcarrier is busy, and what that costs the ONUs that are running."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from odn import Arrival
from phy.node import Action
from phy.units import MS
from ponemu.experiments.studies import Quantity, Results, Row, Study, count_rate, mean
from ponemu.experiments.studies.protocol.draws import (
    ANY_DISTANCE,
    IMPAIRMENTS,
    LINE,
    loaded_traffic,
)
from ponemu.run.observer import Observer
from ponemu.run.turn import Turn
from ponemu.scripting.running import run_scenario

JOINERS, SNR_DB = 4, 11.0

JOIN_MS, END_MS = 2.0, 4.0
"""The residents have settled by the first time, and the others have joined by the second."""

IMPAIRED = ANY_DISTANCE | IMPAIRMENTS

AGAINST = "Load (% of each subcarrier)"
LIT = Quantity("Time that the darkest subcarrier is lit (%)", against=AGAINST)
BER = Quantity("BER of the residents", against=AGAINST, log=True)
LOST = Quantity("Packets that the residents lost in a run", against=AGAINST)
LATENCY = Quantity("Worst latency of any resident (µs)", against=AGAINST)
ADDED_LATENCY = Quantity("Largest growth of a resident's worst latency (µs)", against=AGAINST)
JOIN_TIME = Quantity("Time until the last has joined (ms)", against=AGAINST)


@dataclass(frozen=True)
class LoadPoint:
    """The share of each subcarrier's time that its resident's packets fill."""

    load_pct: float


class LoadTrial(NamedTuple):
    """One run, from the time at which the joiners are due. Each resident has a worst latency."""

    lit_pct: float
    ber: float
    packets_lost: int
    latencies_us: list[float]
    join_ms: float


class DataLight(Observer):
    """Adds up how long data bursts light each subcarrier at the OLT, by the plant's truth."""

    def __init__(self) -> None:
        self.lit_ps: Counter[int | None] = Counter()

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Count the part of each data burst that lies in the measured time."""
        for burst in arrivals:
            if burst.label.kind == "data":
                ends_ps = np.clip([burst.arrival_ps, burst.end_ps], JOIN_MS * MS, END_MS * MS)
                self.lit_ps[burst.label.subcarrier] += int(ends_ps[1] - ends_ps[0])


def run_line(load_pct: float, has_joiners: bool, seed: int) -> LoadTrial:
    """Run a resident on each subcarrier, with or without the ONUs that join."""
    residents: dict[str, Any] = {"name": "resident", "count": LINE.subcarriers, "snr_db": SNR_DB}
    if load_pct:
        residents["traffic"] = loaded_traffic(load_pct)
    joiners = {"name": "joiner", "count": JOINERS, "power_on_ms": JOIN_MS if has_joiners else None}
    scenario = {
        "duration_ms": END_MS,
        "measure_from_ms": JOIN_MS,
        "onus": [residents | IMPAIRED, joiners | IMPAIRED],
    }
    light = DataLight()
    onus = list(run_scenario(scenario, seed=seed, observers=[light])["onus"].values())
    running = [onu["upstream"] for onu in onus[:-JOINERS]]
    return LoadTrial(
        100 * min(light.lit_ps[k] for k in range(LINE.subcarriers)) / ((END_MS - JOIN_MS) * MS),
        float(np.mean([np.nan if one["ber"] is None else one["ber"] for one in running])),
        sum(one["packets_lost"] for one in running),
        [one["latency_us"]["max"] or np.nan for one in running],
        max(onu["activation_ms"] or np.inf for onu in onus[-JOINERS:]),
    )


def plan(quick: bool) -> list[LoadPoint]:
    """List the loads. A full line takes minutes, so the quick run has a nearly dark one."""
    return [LoadPoint(1)] if quick else [LoadPoint(80)] * 4


def measure(point: LoadPoint, rng: np.random.Generator) -> tuple[LoadTrial, LoadTrial, LoadTrial]:
    """Run the loaded line without and with the joiners, and the idle line with them."""
    load_pct, seed = point.load_pct, int(rng.integers(2**31))
    return run_line(load_pct, False, seed), run_line(load_pct, True, seed), run_line(0, True, seed)


def tabulate(results: Results[LoadPoint, tuple[LoadTrial, LoadTrial, LoadTrial]]) -> Iterator[Row]:
    """Yield the residents' figures without and with the joiners, and the time to join."""
    for point, trials in results.items():
        alone, joined, idle = zip(*trials, strict=True)
        for case, runs in ("nobody joins", alone), ("four join", joined):
            for quantity, values in (
                (LIT, [run.lit_pct for run in runs]),
                (BER, [run.ber for run in runs]),
                (LATENCY, [max(run.latencies_us) for run in runs]),
            ):
                yield Row(quantity, point.load_pct, case=case, ours=mean(values))
            lost = count_rate(sum(run.packets_lost for run in runs), len(runs))
            yield Row(LOST, point.load_pct, case=case, ours=lost)
        added_us = [np.subtract(two.latencies_us, one.latencies_us).max() for one, two, _ in trials]
        yield Row(ADDED_LATENCY, point.load_pct, ours=mean(added_us))
        for case, runs in ("idle line", idle), ("loaded line", joined):
            yield Row(JOIN_TIME, point.load_pct, case=case, ours=mean([r.join_ms for r in runs]))


STUDY = Study(
    name="protocol-load",
    title="Joining beneath a loaded line",
    method=(
        "Each of the six subcarriers has a resident at an Es/N0 of 11 dB, which sends packets of "
        "1,500 bytes. At 2 ms four more ONUs are powered on together. All lie at 0–20 km and have "
        "random impairments. The next 2 ms are set against the same run with nobody joining, and "
        "the time to join against the same run without traffic. Every burst is demodulated."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
