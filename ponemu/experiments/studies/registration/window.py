"""One ONU anywhere in the 200 µs that 20 km of reach leave open."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phy.registration import detect
from phy.registration.detection import Method, Search
from phy.units import US
from ponemu.experiments.studies import Quantity, Results, Row, Study
from ponemu.experiments.studies.registration import bench
from ponemu.experiments.studies.registration.bench import PAPER_CODES, DetectionScore

FOUND = Quantity("Share found", "Level (dB)")
GHOSTS = Quantity("False alarms a window", "Search", log=True)

WINDOW_PS = 200 * US
_BATCH = 5
_TRIALS = {-24: 40, -27: 40, -29: 200, -30: 60, -31: 60, -32: 60}
_DETECTORS: tuple[tuple[Method, Search], ...] = (
    ("coherent", "gated"),
    ("coherent", "quick"),
    ("differential", "exhaustive"),
)

ScoresByDetector = dict[tuple[Method, Search], DetectionScore]


@dataclass(frozen=True)
class WindowPoint:
    """A batch of long windows with one ONU at one level."""

    level_db: int
    trials: int = _BATCH


def plan(quick: bool) -> list[WindowPoint]:
    """List the batches at each level."""
    if quick:
        return [WindowPoint(-24, 1), WindowPoint(-29, 2)]
    return [
        WindowPoint(level_db)
        for level_db, trials in _TRIALS.items()
        for _ in range(trials // _BATCH)
    ]


def measure(point: WindowPoint, rng: np.random.Generator) -> list[ScoresByDetector]:
    """Score every detector on the same captures."""
    trials = []
    for _ in range(point.trials):
        senders = [bench.random_sender(rng, PAPER_CODES, WINDOW_PS, point.level_db)]
        capture = bench.capture_of(senders, WINDOW_PS, rng)
        trial: ScoresByDetector = {}
        for method, search in _DETECTORS:
            found = detect(capture, PAPER_CODES, method=method, search=search)
            trial[method, search] = bench.score(senders, found)
        trials.append(trial)
    return trials


def tabulate(results: Results[WindowPoint, list[ScoresByDetector]]) -> Iterator[Row]:
    """Yield the share found and the false alarms, for each kind of search."""
    by_level = {
        point.level_db: [trial for batch in batches for trial in batch]
        for point, batches in results.items()
    }
    every = [trial for trials in by_level.values() for trial in trials]
    for _, search in _DETECTORS:
        for level_db, trials in by_level.items():
            theirs, ours = map(bench.found_share, _scores(trials, search))
            yield Row(FOUND, level_db, case=search, paper_method=theirs, ours=ours)
        theirs, ours = map(bench.ghosts_per_trial, _scores(every, search))
        yield Row(GHOSTS, search, paper_method=theirs, ours=ours)


def _scores(trials: list[ScoresByDetector], search: Search) -> list[list[DetectionScore]]:
    methods: tuple[Method, ...] = ("differential", "coherent")
    return [[t[method, search] for t in trials if (method, search) in t] for method in methods]


STUDY = Study(
    name="registration-window",
    title="One ONU in a 200 µs window",
    method=(
        "On the bench, one of 16 codes lies anywhere in 200 µs and ±500 MHz, with 100 kHz lasers, "
        "beside data at Es/N0 = 7.33 dB. Ours uses each of the OLT's two searches. The paper "
        "searches only 0.5 µs; here its detector searches every such stretch of the window. All "
        "thresholds are set for 2e-4 false alarms a window."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
