"""Xu's Fig. 6 and 7: one ONU in a 0.5 µs window, against its level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chndtr, ndtr

from phy.registration import bounds, detect
from phy.registration.detection import Method
from phy.registration.differential import DifferentialDetector, optimal_threshold
from phy.registration.residual import MAX_OFFSET_HZ, ResidualCapture
from phy.units import NS
from ponemu.experiments.figures import COLOURS, panels
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, proportion, rms
from ponemu.experiments.studies.registration import bench
from ponemu.experiments.studies.registration.bench import PAPER_CODES, PAPER_WINDOW_PS

LEVEL = "Level (dB)"
FOUND = Quantity("Share found", LEVEL)
DELAY = Quantity("Delay error rms (ns)", LEVEL, log=True)
OFFSET = Quantity("Offset error rms (MHz)", LEVEL)
GHOSTS = Quantity("False alarms a window", "Windows", log=True)
FALSE_ALARM = Quantity("Pf of a wrong code, at Eq. 12's threshold", LEVEL, log=True)
MISS = Quantity("Pm, at Eq. 12's threshold", LEVEL, log=True)

PAPER_LEVELS_DB = (-15, -20, -25, -30)
_PAPER_RATES = {(FALSE_ALARM, -25): 3.44e-15, (MISS, -25): 9.57e-15}
_BATCH = 10
_OUR_TRIALS = {-15: 200, -20: 200, -25: 400, -30: 120, -32: 300, -34: 40, None: 60}
_PAPER_TRIALS = 200
_EVIDENT_DB = -25
_FEWEST_ERRORS = 5
_SMALLEST_RATE = 1e-30


@dataclass(frozen=True)
class LevelPoint:
    """A batch of trials with one detector at one signal level."""

    method: Method
    level_db: int | None
    """The ONU's level, or None for an empty window."""
    trials: int = _BATCH


@dataclass(frozen=True)
class LevelTrial:
    """One window's score, and the paper's detector's peaks for the right code and the others."""

    score: bench.DetectionScore
    right_peaks: tuple[float, ...] = ()
    other_peaks: tuple[float, ...] = ()


def plan(quick: bool) -> list[LevelPoint]:
    """List the batches of each detector at each level."""
    if quick:
        ours = [
            LevelPoint("coherent", level, trials)
            for level, trials in ((-15, 8), (-25, 8), (-32, 2))
        ]
        return ours + [LevelPoint("differential", level) for level in PAPER_LEVELS_DB]
    points = []
    for level_db, trials in _OUR_TRIALS.items():
        points += [LevelPoint("coherent", level_db)] * (trials // _BATCH)
        points += [LevelPoint("differential", level_db)] * (_PAPER_TRIALS // _BATCH)
    return points


def measure(point: LevelPoint, rng: np.random.Generator) -> list[LevelTrial]:
    """Search a batch of windows that each hold one ONU, or none."""
    return [_trial(point, rng) for _ in range(point.trials)]


def _trial(point: LevelPoint, rng: np.random.Generator) -> LevelTrial:
    levels_db = [] if point.level_db is None else [point.level_db]
    senders = [bench.random_sender(rng, PAPER_CODES, PAPER_WINDOW_PS, db) for db in levels_db]
    capture = bench.capture_of(senders, PAPER_WINDOW_PS, rng)
    found = detect(capture, PAPER_CODES, method=point.method, search=_search(point))
    score = bench.score(senders, found)
    if point.method == "coherent" or point.level_db not in PAPER_LEVELS_DB:
        return LevelTrial(score)
    peaks = [
        one.peak for one in DifferentialDetector(ResidualCapture(capture), PAPER_CODES).correlate()
    ]
    right = peaks.pop(senders[0].code)
    return LevelTrial(score, (right,), tuple(peaks))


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
        if theirs and level_db in PAPER_LEVELS_DB:
            yield from _error_rates(level_db, theirs)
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


def _peaks(trials: Sequence[LevelTrial]) -> tuple[list[float], list[float]]:
    right = [peak for trial in trials for peak in trial.right_peaks]
    return right, [peak for trial in trials for peak in trial.other_peaks]


def _error_rates(level_db: int, trials: Sequence[LevelTrial]) -> Iterator[Row]:
    right, others = _peaks(trials)
    right_fit, others_fit = NormalDist.from_samples(right), NormalDist.from_samples(others)
    threshold = optimal_threshold(right_fit, others_fit)
    for quantity, peaks, fit, sign in (
        (FALSE_ALARM, others, others_fit, 1),
        (MISS, right, right_fit, -1),
    ):
        counted = proportion(sum(sign * (peak - threshold) > 0 for peak in peaks), len(peaks))
        yield Row(quantity, level_db, case="counted", paper_method=counted)
        tail = float(ndtr(-sign * fit.zscore(threshold)))
        fitted = Estimate(tail, len(peaks)) if tail > _SMALLEST_RATE else None
        paper = _PAPER_RATES.get((quantity, level_db))
        if fitted or paper:
            yield Row(quantity, level_db, case="Gaussian fit", paper=paper, paper_method=fitted)


def illustrate(figure: Figure, results: Results[LevelPoint, list[LevelTrial]]) -> None:
    """Draw histograms of the paper's detector's peaks, with Eq. 12's threshold."""
    for axes, level_db in zip(panels(figure, 4), PAPER_LEVELS_DB, strict=True):
        right, others = _peaks(_trials(results, "differential", level_db))
        bins = np.arange(2, 23, 0.2).tolist()
        for peaks, label, colour in ((others, "Others", COLOURS[1]), (right, "Right", COLOURS[0])):
            axes.hist(peaks, bins, density=True, label=label, color=colour, alpha=0.7)
        threshold = optimal_threshold(*map(NormalDist.from_samples, (right, others)))
        axes.axvline(threshold, color="black", linestyle=":", label="Eq. 12")
        axes.set(xlabel="Peak of the paper's detector, over its noise", ylabel="Density")
        axes.set(title=f"Level {level_db} dB", yscale="log")
        axes.legend()


STUDY = Study(
    name="registration-sensitivity",
    title="One ONU against its level (Xu, Fig. 6 and 7)",
    method=(
        "One of 16 codes, anywhere in 0.5 µs and ±500 MHz, with 100 kHz lasers, beside data at "
        "Es/N0 = 7.33 dB. An ONU counts as found within 1.5 ns and 3 MHz. The bounds are those of "
        "a steady carrier at our threshold, Cramér-Rao's, and for the offset the phase noise. "
        "Ours searches exhaustively, except from −25 dB up, where the quick search is used and "
        "false alarms are not counted. Pf and Pm take Eq. 12's threshold from the very peaks they "
        "judge, as the paper does; fitted rates below 1e-30 are left out."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
