"""What a study is, and how its points are run."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

import numpy as np

from phy.randomness import keyed_rng
from ponemu.errors import RunAbortedError
from ponemu.experiments.parallel import Executor, Failure
from ponemu.experiments.studies.table import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Point = TypeVar("Point", bound=Hashable)
Measurement = TypeVar("Measurement")

Results: TypeAlias = Mapping[Point, Sequence[Measurement]]
"""The measurements of each distinct point, in planned order: one for each time it was planned."""


@dataclass(frozen=True, kw_only=True)
class Study(Generic[Point, Measurement]):
    """An experiment, split into independent points.

    A point is a frozen dataclass of plain values. Its random stream is keyed by the seed, the
    study's name and its own repr, so it measures the same wherever and whenever it runs. A point
    that is planned several times gets a new stream each time: that splits its trials into batches.
    """

    name: str
    """The name that `ponemu reproduce` takes, in the form SUBJECT-TOPIC."""
    title: str
    method: str
    """A paragraph on what is measured and how, which heads the tables."""
    plan: Callable[[bool], Sequence[Point]]
    """The function that lists the points, given whether the quick size is wanted."""
    measure: Callable[[Point, np.random.Generator], Measurement]
    """The function that measures a point. It must be module-level, to run in another process."""
    tabulate: Callable[[Results[Point, Measurement]], Iterable[Row]]
    illustrate: Callable[["Figure", Results[Point, Measurement]], None] | None = None
    """Draws a second figure, for what rows cannot show, such as constellations."""

    def run(
        self,
        points: Sequence[Point],
        seed: int = 0,
        executor: Executor | None = None,
        advance: Callable[[], None] = lambda: None,
    ) -> Results[Point, Measurement]:
        """Measures the points; without an executor in this process, as tests and debuggers want."""
        batches: Counter[Point] = Counter()
        tasks = []
        for point in points:
            tasks.append((point, keyed_rng(seed, self.name, _stream_key(point), batches[point])))
            batches[point] += 1
        measure = partial(_measure, self.measure)
        outcomes = executor.map(measure, tasks) if executor else enumerate(map(measure, tasks))
        measurements: dict[int, Measurement] = {}
        for index, outcome in outcomes:
            if isinstance(outcome, Failure):
                raise RunAbortedError(f"{self.name} failed at {points[index]}: {outcome.reason}")
            measurements[index] = outcome
            advance()
        results: dict[Point, list[Measurement]] = {point: [] for point in points}
        for index, point in enumerate(points):
            results[point].append(measurements[index])
        return results


def _stream_key(point: Hashable) -> str:
    """Return the text that keys a point's random stream, which is its repr.

    A bundled study's `…Point` class is keyed as plain `Point`, so that its published figures do
    not depend on what the class is called. They do depend on the names of its fields.
    """
    is_bundled = type(point).__module__.startswith(f"{__package__}.")
    return re.sub(r"^\w+Point\(", "Point(", repr(point)) if is_bundled else repr(point)


def _measure(
    measure: Callable[[Point, np.random.Generator], Measurement],
    task: tuple[Point, np.random.Generator],
) -> Measurement:
    return measure(*task)
