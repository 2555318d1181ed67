"""How closely the OLT follows a drifting laser while it skips idle time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ponemu.experiments.studies import Quantity, Results, Row, Study, mean
from ponemu.scripting.running import run_scenario

MHZ_PER_S = 10.0
ERROR = Quantity("Largest frequency error of a run (MHz)", "Longest skip (ms)", log=True)


@dataclass(frozen=True)
class DriftPoint:
    """One polling interval, and whether the drift is there before the ONU joins."""

    idle_poll_ms: int
    starts_in_skip: bool


def plan(quick: bool) -> list[DriftPoint]:
    """List the polling intervals, with each start of the drift."""
    points = [DriftPoint(ms, in_skip) for in_skip in (False, True) for ms in (100, 1000)]
    return points[-2:] if quick else points * 10


def measure(point: DriftPoint, rng: np.random.Generator) -> float:
    """Return the largest frequency error of any burst in one run."""
    onset_ms = rng.uniform(10, 1010) if point.starts_in_skip else 0.0
    scenario = {
        "duration_ms": 2500,
        "olt": {"idle_poll_ms": point.idle_poll_ms, "reach_km": [19, 21]},
        "onus": [{"name": "home", "drop_km": 20}],
        "events": [
            {"at_ms": onset_ms, "action": "laser_drift", "onu": "home", "mhz_per_s": MHZ_PER_S}
        ],
    }
    result = run_scenario(scenario, seed=int(rng.integers(2**31)))
    return result["onus"]["home"]["residual"]["frequency_max_mhz"] or np.nan


def tabulate(results: Results[DriftPoint, float]) -> Iterator[Row]:
    """Yield the mean of the runs' largest errors."""
    for point, errors_mhz in results.items():
        case = "starts during a skip" if point.starts_in_skip else "starts before the ONU joins"
        yield Row(ERROR, point.idle_poll_ms, case=case, ours=mean(errors_mhz))


STUDY = Study(
    name="protocol-drift",
    title="A drifting laser on an idle line",
    method=(
        "One ONU runs for 2.5 s in `dscm-6x10`, and its laser drifts by 10 MHz/s: from the start, "
        "or from a random time in the first second, while the OLT skips. Trials are runs."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
