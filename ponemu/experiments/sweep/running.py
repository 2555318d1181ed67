"""Runs the points that a sweep still lacks, and writes its tables and plot."""

import pickle
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ponemu.experiments.parallel import Executor, Failure
from ponemu.experiments.parallel.progress import show_progress
from ponemu.experiments.sweep.grid import SweepPoint
from ponemu.experiments.sweep.metrics import SweepMetric
from ponemu.experiments.sweep.plot import plot_sweep
from ponemu.experiments.sweep.store import PLOT, RUNS, SUMMARY, SweepStore
from ponemu.experiments.sweep.summary import PointOutcome, SweepSummary
from ponemu.experiments.tables import write_csv
from ponemu.results.model import Result
from ponemu.scripting.running import run_scenario


def run_points(
    points: Sequence[SweepPoint],
    metrics: Sequence[SweepMetric],
    store: SweepStore,
    executor: Executor,
    packed_factories: bytes,
) -> list[PointOutcome]:
    """Runs the points that the store lacks, and returns the outcomes of all, in order.

    An error is not stored, so a resumed sweep retries it.
    """
    runs: dict[int, PointOutcome] = {}
    waiting: dict[int, Mapping[str, Any]] = {}
    for index, point in enumerate(points):
        if point.scenario is None:
            runs[index] = PointOutcome.error(point, point.refusal)
        elif stored := store.load(point):
            runs[index] = PointOutcome.from_result(point, *stored, metrics)
        else:
            waiting[index] = point.scenario
    if resumed := sum(run.point.scenario is not None for run in runs.values()):
        print(f"Resuming: {resumed} of {len(points)} points are done.", file=sys.stderr)
    indices = list(waiting)
    with show_progress("sweep", len(points), len(runs)) as advance:
        for task, outcome in executor.map(
            partial(_run_point, packed_factories), list(waiting.values())
        ):
            index = indices[task]
            if isinstance(outcome, Failure):
                runs[index] = PointOutcome.error(points[index], outcome.reason)
            else:
                store.save(points[index], outcome)
                runs[index] = PointOutcome.from_result(
                    points[index], outcome, store.version, metrics
                )
            advance()
    return [runs[index] for index in range(len(points))]


def _run_point(packed_factories: bytes, scenario: Mapping[str, Any]) -> Result:
    """Each run unpacks its own, so that none sees what another has left in a factory's state."""
    return run_scenario(scenario, factories=pickle.loads(packed_factories))


def write_summary(folder: Path, title: str, summary: SweepSummary) -> None:
    """Writes a sweep's two tables and its plot."""
    write_csv(folder / RUNS, summary.run_records())
    write_csv(folder / SUMMARY, summary.setting_records())
    plot_sweep(folder / PLOT, title, summary)
