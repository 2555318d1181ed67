"""Registration beside the traffic, against the conventional quiet window."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ponemu.experiments.studies import Quantity, Results, Row, Study, count_rate, mean
from ponemu.experiments.studies.protocol.draws import ANY_DISTANCE, IMPAIRMENTS
from ponemu.scripting.running import run_scenario

JOIN_MS = 5.0
"""When the other ONUs are powered on. By then the resident is in operation, by either method."""

QUIET_WINDOW_US = 250.0

ADDED_LATENCY = Quantity("Growth of the resident's worst latency (µs)", against="ONUs joining")
LOST = Quantity("Packets that the resident lost in a run", against="ONUs joining")
JOIN_TIME = Quantity("Time until the last has joined (ms)", against="ONUs joining")
QUIET = Quantity("Time with all grants withheld (µs)", against="ONUs joining")


@dataclass(frozen=True)
class JoinPoint:
    """A number of ONUs that join at once."""

    joiners: int


class JoinTrial(NamedTuple):
    """The resident's worst latency and its losses in one run, the time to join and the
    quiet time.
    """

    worst_latency_us: float
    packets_lost: int
    join_ms: float
    quiet_us: float


def join_beside_traffic(activation: str, joiners: int, seed: int) -> JoinTrial:
    """Run a resident ONU that sends a packet every frame, while others join."""
    resident = {
        "name": "resident",
        "drop_km": 10,
        "traffic": {"packet_bytes": 256, "interval_us": 125},
    }
    group = {
        "name": "joiner",
        "count": joiners,
        **ANY_DISTANCE,
        **IMPAIRMENTS,
        "power_on_ms": JOIN_MS,
    }
    scenario = {
        "duration_ms": JOIN_MS + (40 if joiners else 2),
        "stop_when": "all_operating" if joiners else None,
        "measure_from_ms": JOIN_MS,
        "olt": {"activation": activation},
        "onus": [resident, group] if joiners else [resident],
    }
    result = run_scenario(scenario, seed=seed)
    upstream = result["onus"].pop("resident")["upstream"]
    return JoinTrial(
        upstream["latency_us"]["max"] or np.nan,
        upstream["packets_lost"],
        max((onu["activation_ms"] or np.inf for onu in result["onus"].values()), default=0.0),
        result["quiet_time_us"],
    )


def plan(quick: bool) -> list[JoinPoint]:
    """List the numbers of joining ONUs."""
    return [JoinPoint(2)] if quick else [JoinPoint(joiners) for joiners in (1, 4, 16, 64)] * 5


def measure(point: JoinPoint, rng: np.random.Generator) -> dict[str, JoinTrial]:
    """Run both activation methods, and give latency as its growth over a run with no joiner."""
    seed = int(rng.integers(2**31))
    alone_us = join_beside_traffic("overlay", 0, seed).worst_latency_us
    ways = ("overlay", "quiet_window")
    trials = {way: join_beside_traffic(way, point.joiners, seed) for way in ways}
    return {
        way: trial._replace(worst_latency_us=trial.worst_latency_us - alone_us)
        for way, trial in trials.items()
    }


def tabulate(results: Results[JoinPoint, dict[str, JoinTrial]]) -> Iterator[Row]:
    """Yield the added latency, lost packets, joining time and quiet time of each method."""
    for point, trials in results.items():
        for way in trials[0]:
            columns = zip(*(trial[way] for trial in trials), strict=True)
            for quantity, values in zip(
                (ADDED_LATENCY, LOST, JOIN_TIME, QUIET), columns, strict=True
            ):
                is_quiet_latency = quantity is ADDED_LATENCY and way == "quiet_window"
                paper = QUIET_WINDOW_US if is_quiet_latency else None
                found = count_rate(sum(values), len(values)) if quantity is LOST else mean(values)
                yield Row(quantity, point.joiners, case=way, paper=paper, ours=found)


STUDY = Study(
    name="protocol-activation",
    title="Joining beside the traffic, against quiet windows",
    method=(
        "A resident ONU at 10 km sends a packet every 125 µs. At 5 ms others are powered on "
        "together, at 0–20 km with random impairments. Its worst latency from then on is set "
        "against that of the same run with nobody joining and no quiet window. The quiet time "
        "counts from the start of the run."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
