"""Xu's Fig. 6 and 7: one ONU in a 0.5 µs window, against its level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chndtr

from phy.registration import bounds, detect
from phy.registration.detection import Method
from phy.registration.differential import DifferentialDetector
from phy.registration.residual import MAX_OFFSET_HZ, ResidualCapture
from phy.units import NS
from ponemu.experiments.figures import COLOURS
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, proportion, rms
from ponemu.experiments.studies.registration import bench
from ponemu.experiments.studies.registration.bench import PAPER_CODES, PAPER_WINDOW_PS
from ponemu.experiments.studies.registration.peaks import Peaks, draw_peaks, error_rate_rows, pooled

LEVEL = "Level (dB)"
FOUND = Quantity("Share found", LEVEL)
DELAY = Quantity("Delay error rms (ns)", LEVEL, log=True)
OFFSET = Quantity("Offset error rms (MHz)", LEVEL)
WITHIN = Quantity("Share of those found within ±1 ns and ±1 MHz", LEVEL)
BY_OFFSET = Quantity("Share found at −25 dB", "Size of the offset (MHz)")
GHOSTS = Quantity("False alarms a window", "Windows", log=True)
FALSE_ALARM = Quantity("Pf of a wrong code, at Eq. 12's threshold", LEVEL, log=True)
MISS = Quantity("Pm, at Eq. 12's threshold", LEVEL, log=True)

PAPER_LEVELS_DB = (-15, -20, -25, -30)
_CLAIMED_DB, _CLAIMED_RATES = -25, (3.44e-15, 9.57e-15)
_BATCH = 10
_TRIALS = {-9: 200, -12: 200, -15: 200, -20: 200, -25: 600, -30: 200, -32: 300, -34: 60, None: 500}
_OFFSET_EDGES_MHZ = (0, 125, 250, 375, 500)
_EVIDENT_DB = -25
_FEWEST_ERRORS = 5


@dataclass(frozen=True)
class LevelPoint:
    """A batch of trials with one detector at one signal level."""

    method: Method
    level_db: int | None
    """The ONU's level, or None for an empty window."""
    trials: int = _BATCH


@dataclass(frozen=True)
class LevelTrial:
    """One window's score, its ONU's offset, and the peaks of the paper's detector."""

    score: bench.DetectionScore
    offset_hz: float | None = None
    peaks: Peaks | None = None


def plan(quick: bool) -> list[LevelPoint]:
    """List the batches of each detector at each level."""
    if quick:
        ours = [
            LevelPoint("coherent", level, trials)
            for level, trials in ((-15, 8), (-25, 8), (-32, 2))
        ]
        return ours + [LevelPoint("differential", level) for level in PAPER_LEVELS_DB]
    return [
        LevelPoint(method, level_db)
        for level_db, trials in _TRIALS.items()
        for method in get_args(Method)
        for _ in range(trials // _BATCH)
    ]


def measure(point: LevelPoint, rng: np.random.Generator) -> list[LevelTrial]:
    """Search a batch of windows that each hold one ONU, or none."""
    return [_trial(point, rng) for _ in range(point.trials)]


def _trial(point: LevelPoint, rng: np.random.Generator) -> LevelTrial:
    levels_db = [] if point.level_db is None else [point.level_db]
    senders = [bench.random_sender(rng, PAPER_CODES, PAPER_WINDOW_PS, db) for db in levels_db]
    capture = bench.capture_of(senders, PAPER_WINDOW_PS, rng)
    found = detect(capture, PAPER_CODES, method=point.method, search=_search(point))
    score = bench.score(senders, found)
    if not senders:
        return LevelTrial(score)
    if point.method == "coherent":
        return LevelTrial(score, senders[0].offset_hz)
    detector = DifferentialDetector(ResidualCapture(capture), PAPER_CODES)
    others = [one.peak for one in detector.correlate()]
    right = others.pop(senders[0].code)
    return LevelTrial(score, senders[0].offset_hz, Peaks((right,), tuple(others)))


def _search(point: LevelPoint) -> Literal["quick", "exhaustive"]:
    is_evident = point.level_db is not None and point.level_db >= _EVIDENT_DB
    return "quick" if is_evident and point.method == "coherent" else "exhaustive"


def _trials(
    results: Results[LevelPoint, list[LevelTrial]], method: Method, level_db: int
) -> list[LevelTrial]:
    return [
        trial
        for point, batches in results.items()
        if (point.method, point.level_db) == (method, level_db)
        for batch in batches
        for trial in batch
    ]


def tabulate(results: Results[LevelPoint, list[LevelTrial]]) -> Iterator[Row]:
    """Yield the share found, the errors, the paper's error rates and the false alarms."""
    for level_db in sorted({p.level_db for p in results if p.level_db is not None}, reverse=True):
        theirs = _trials(results, "differential", level_db)
        ours = _trials(results, "coherent", level_db)
        yield from _accuracy(level_db, [t.score for t in theirs], [t.score for t in ours])
        if theirs and level_db >= min(PAPER_LEVELS_DB):
            papers = _CLAIMED_RATES if level_db == _CLAIMED_DB else (None, None)
            yield from error_rate_rows((FALSE_ALARM, MISS), level_db, _peaks(theirs), papers=papers)
        if level_db == _CLAIMED_DB:
            yield from _by_offset(theirs, ours)
    for name, is_empty in (("empty", True), ("with one ONU", False)):
        scores: dict[Method, list[bench.DetectionScore]] = {"differential": [], "coherent": []}
        for point, batches in results.items():
            if (point.level_db is None) == is_empty and _search(point) == "exhaustive":
                scores[point.method] += [trial.score for batch in batches for trial in batch]
        by_theirs, by_ours = map(bench.ghosts_per_trial, scores.values())
        yield Row(
            GHOSTS, name, paper_method=by_theirs, ours=by_ours, bound=bounds.FALSE_ALARMS_PER_WINDOW
        )


def _accuracy(
    level_db: int, theirs: Sequence[bench.DetectionScore], ours: Sequence[bench.DetectionScore]
) -> Iterator[Row]:
    snr = bench.burst_snr(level_db)
    threshold = bounds.detection_threshold(PAPER_CODES, PAPER_WINDOW_PS, 2 * MAX_OFFSET_HZ)
    yield Row(
        FOUND,
        level_db,
        paper_method=bench.found_share(theirs),
        ours=bench.found_share(ours),
        bound=1 - float(chndtr(2 * threshold, 4, 2 * snr)),
    )
    limits = bounds.delay_bound_ps(snr), bounds.offset_bound_hz(snr, 2 * bench.LASER_LINEWIDTH_HZ)
    for axis, (quantity, unit) in enumerate(((DELAY, NS), (OFFSET, 1e6))):
        samples = ([e[axis] / unit for one in some for e in one.errors] for some in (theirs, ours))
        by_theirs, by_ours = (rms(one) if len(one) >= _FEWEST_ERRORS else None for one in samples)
        paper = "within ±1" if level_db in PAPER_LEVELS_DB else None
        bound = limits[axis] / unit
        yield Row(
            quantity, level_db, paper=paper, paper_method=by_theirs, ours=by_ours, bound=bound
        )
    by_theirs, by_ours = map(_share_within, (theirs, ours))
    paper_share = 1 if level_db in PAPER_LEVELS_DB else None
    yield Row(WITHIN, level_db, paper=paper_share, paper_method=by_theirs, ours=by_ours)


def _share_within(scores: Sequence[bench.DetectionScore]) -> Estimate | None:
    errors = [error for score in scores for error in score.errors]
    return proportion(sum(abs(ps) <= NS and abs(hz) <= 1e6 for ps, hz in errors), len(errors))


def _by_offset(*methods: Sequence[LevelTrial]) -> Iterator[Row]:
    for low, high in pairwise(_OFFSET_EDGES_MHZ):
        theirs, ours = (
            bench.found_share([t.score for t in trials if low <= _offset_mhz(t) < high])
            for trials in methods
        )
        yield Row(BY_OFFSET, f"{low}–{high}", paper_method=theirs, ours=ours)


def _offset_mhz(trial: LevelTrial) -> float:
    return abs(trial.offset_hz or 0.0) / 1e6


def _peaks(trials: Sequence[LevelTrial]) -> list[Peaks]:
    return [trial.peaks for trial in trials if trial.peaks]


def illustrate(figure: Figure, results: Results[LevelPoint, list[LevelTrial]]) -> None:
    """Draw the peaks of the paper's detector at each level, and below them both errors."""
    figure.set_size_inches(17, 9.5)
    for (top, *below), level_db in zip(figure.subplots(3, 4).T, PAPER_LEVELS_DB, strict=True):
        trials = _trials(results, "differential", level_db)
        draw_peaks(top, _peaks(trials), {"Right": pooled(_peaks(trials))[0].tolist()})
        top.set_title(f"Level {level_db} dB")
        missed_mhz = [_offset_mhz(trial) for trial in trials if not trial.score.errors]
        found = [(_offset_mhz(t), *error) for t in trials for error in t.score.errors]
        offsets_mhz, *errors = np.reshape(found, (-1, 3)).T / [[1], [NS], [1e6]]
        labels = ("Delay error (ns)", "Offset error (MHz)")
        for axes, values, label in zip(below, errors, labels, strict=True):
            axes.axhspan(-1, 1, color=COLOURS[2], alpha=0.12, label="Paper's claim")
            axes.plot(offsets_mhz, values, ".", color=COLOURS[0], label="Found")
            axes.plot(missed_mhz, [-1.7] * len(missed_mhz), "x", color=COLOURS[1], label="Missed")
            axes.set(xlabel=BY_OFFSET.against, ylabel=label, ylim=(-2, 2))
        below[0].legend(loc="upper center", ncols=3)


STUDY = Study(
    name="registration-sensitivity",
    title="One ONU against its level (Xu, Fig. 6 and 7)",
    method=(
        "On the bench, one of 16 codes lies anywhere in 0.5 µs and ±500 MHz, with 100 kHz lasers, "
        "beside data at Es/N0 = 7.33 dB. An ONU counts as found within 1.5 ns and 3 MHz. The "
        "bounds are those of a steady carrier at our threshold, Cramér-Rao's, and for the offset "
        "the phase noise. Both thresholds are set for 2e-4 false alarms a window. Ours searches "
        "exhaustively, except from −25 dB up, where the quick search is used and false alarms are "
        "not counted. Pf and Pm take Eq. 12's threshold from the very peaks they judge, as the "
        "paper does; fitted rates below 1e-30 are left out."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
