"""Latency against load, for each class of the bandwidth allocation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mac.timing import FRAME_PS
from onu.grants import HEADROOM_PS
from phy.fibre import DELAY_PS_PER_KM
from phy.node import PROCESSING_LATENCY_PS
from phy.units import US
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean
from ponemu.results.model import FlowResult
from ponemu.scenario import load_scenario
from ponemu.scenario.admission import LineCapacity
from ponemu.scripting.running import run_scenario

LENGTH_KM, SETTLING_MS = 20.0, 8.0
REPORT_FRAMES = 3
"""The frames from a report to its grant at that length, if the fixed grant comes before it."""

CLASSES: dict[str, tuple[float, dict[str, float], str]] = {
    "fixed": (0.1, {"fixed_mbps": 0.15}, "none"),
    "assured": (0.2, {"assured_mbps": 0.3}, "none"),
    "non-assured": (0.3, {"assured_mbps": 0.1}, "non_assured"),
    "best effort": (0.4, {}, "best_effort"),
}
"""Each class's share of the load, its rates as shares of the capacity, and its `surplus`."""

AGAINST = "Offered load (% of a subcarrier)"
MEAN = Quantity("Mean latency (µs)", against=AGAINST, log=True)
TAIL = Quantity("Latency, 99th percentile (µs)", against=AGAINST, log=True)
CARRIED = Quantity("Delivered (% of what was offered)", against=AGAINST)


@dataclass(frozen=True)
class ClassPoint:
    """The load of all four classes together, and for how long it is measured."""

    load_pct: float
    measured_ms: float


def plan(quick: bool) -> list[ClassPoint]:
    """List the loads, each with several runs."""
    if quick:
        return [ClassPoint(load_pct, 3) for load_pct in (20, 120)]
    return [ClassPoint(pct, 24) for pct in (10, 30, 50, 70, 80, 90, 95, 100, 120, 140)] * 4


def measure(point: ClassPoint, rng: np.random.Generator) -> dict[str, FlowResult]:
    """Run a flow of each class on one subcarrier."""
    line = LineCapacity(load_scenario({"onus": []}), "upstream")
    capacity_mbps = 1000 * line.capacity_gbps / line.subcarriers
    flows: list[dict[str, Any]] = [
        {"name": name, "arrivals": "poisson", "surplus": surplus}
        | {"rate_mbps": share * point.load_pct / 100 * capacity_mbps}
        | {key: rate * capacity_mbps for key, rate in rates.items()}
        for name, (share, rates, surplus) in CLASSES.items()
    ]
    scenario = {
        "duration_ms": SETTLING_MS + point.measured_ms,
        "measure_from_ms": SETTLING_MS,
        "onus": [{"name": "onu", "drop_km": LENGTH_KM, "flows": flows}],
    }
    result = run_scenario(scenario, seed=int(rng.integers(2**31)), fidelity="abstract")
    return result["onus"]["onu"]["flows"]


def tabulate(results: Results[ClassPoint, dict[str, FlowResult]]) -> Iterator[Row]:
    """Yield each class's figures. A class that delivers nothing in time has no latency."""
    way_ps = PROCESSING_LATENCY_PS + HEADROOM_PS + LENGTH_KM * DELAY_PS_PER_KM
    for name in CLASSES:
        wait_frames = 0.5 + (name != "fixed") * REPORT_FRAMES
        for point, runs in results.items():
            flows, load_pct = [run[name] for run in runs], point.load_pct
            means_us = [us for flow in flows if (us := flow["latency_us"]["mean"])]
            tails_us = [us for flow in flows if (us := flow["latency_us"]["p99"])]
            rates = [(flow["throughput_mbps"], flow["offered_mbps"]) for flow in flows]
            carried = [100 * (out or 0.0) / offered for out, offered in rates if offered]
            least_us = (way_ps + wait_frames * FRAME_PS) / US
            yield Row(MEAN, load_pct, case=name, ours=mean(means_us), bound=least_us)
            yield Row(TAIL, load_pct, case=name, ours=mean(tails_us))
            yield Row(CARRIED, load_pct, case=name, ours=mean(carried))


STUDY = Study(
    name="protocol-classes",
    title="Latency against load, for each class of flow",
    method=(
        "An ONU at 20 km sends four Poisson flows of 1,500-byte packets on one subcarrier, in the "
        "abstract fidelity. The fixed flow has 10 % of the load, and is granted 15 % of the "
        "capacity. The assured one has 20 %, and is assured 30 %. The non-assured one has 30 %, "
        "and is assured 10 %. Best effort has the rest. The bound is the fibre's delay, the "
        "ONU's 11 µs, half a frame of waiting and, except for the fixed flow, three frames from a "
        "report to its grant. A trial is one run, which is measured from 8 ms on."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
