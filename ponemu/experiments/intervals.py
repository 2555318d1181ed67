"""Measured values with their 95 % confidence intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtri, stdtrit

_UPPER_QUANTILE = 0.975
_RESAMPLINGS = 400

Trial = TypeVar("Trial")


@dataclass(frozen=True)
class Estimate:
    """A value from `trials` trials. It has no interval where they cannot give one."""

    value: float
    trials: int
    interval: tuple[float, float] | None = None

    def map(self, monotonic: Callable[[float], float]) -> "Estimate":
        """Convert the estimate and its interval to another unit, as in `.map(to_db)`."""
        if self.interval is None:
            return Estimate(monotonic(self.value), self.trials)
        low, high = sorted(monotonic(end) for end in self.interval)
        return Estimate(monotonic(self.value), self.trials, (low, high))


def proportion(successes: float, trials: int) -> Estimate | None:
    """Return a share with Wilson's interval, or None without trials.

    For k successes in n trials the interval is (k + z²/2 ± z·√(k·(1 − k/n) + z²/4)) / (n + z²),
    where z is the normal 97.5 % quantile. It holds at shares of 0 and 1 too.
    """
    if trials == 0:
        return None
    successes, trials = float(successes), int(trials)
    z = float(ndtri(_UPPER_QUANTILE))
    share = successes / trials
    centre = (successes + z**2 / 2) / (trials + z**2)
    half = z * math.sqrt(successes * (1 - share) + z**2 / 4) / (trials + z**2)
    low = 0.0 if successes == 0 else centre - half
    high = 1.0 if successes == trials else centre + half
    return Estimate(share, trials, (low, high))


def percentage(successes: float, trials: int) -> Estimate | None:
    """Return `proportion` in per cent."""
    share = proportion(successes, trials)
    return share and share.map(lambda value: 100 * value)


def count_rate(count: int, trials: int) -> Estimate | None:
    """Return the events in a trial with the exact Poisson interval, which holds at zero too."""
    if trials == 0:
        return None
    low = float(gammaincinv(count, 1 - _UPPER_QUANTILE)) if count else 0.0
    high = float(gammaincinv(count + 1, _UPPER_QUANTILE))
    return Estimate(count / trials, trials, (low / trials, high / trials))


def resampled(statistic: Callable[[Sequence[Trial]], float], trials: Sequence[Trial]) -> Estimate:
    """Return any statistic of independent trials, with the bootstrap's percentile interval."""
    draws = np.random.default_rng(0).integers(len(trials), size=(_RESAMPLINGS, len(trials)))
    values = [statistic([trials[index] for index in draw]) for draw in draws]
    low, high = np.quantile(values, [1 - _UPPER_QUANTILE, _UPPER_QUANTILE]).tolist()
    return Estimate(statistic(trials), len(trials), (low, high))


def largest(values: ArrayLike) -> Estimate | None:
    """Return the largest value, or None without values. A maximum has no interval."""
    sample = np.asarray(values, dtype=np.float64)
    return Estimate(float(sample.max()), sample.size) if sample.size else None


def mean(values: ArrayLike) -> Estimate | None:
    """Return the mean with Student's interval, or None without values.

    The interval is ± t·s/√n, for n values of standard deviation s, where t is the 97.5 % quantile
    at n − 1 degrees of freedom. Values that are all the same say nothing of their spread, and get
    no interval.
    """
    sample = np.asarray(values, dtype=np.float64).ravel()
    if sample.size == 0:
        return None
    if np.all(sample == sample[0]) or sample.size == 1:
        return Estimate(float(sample[0]), sample.size)
    centre = float(sample.mean())
    standard_error = float(sample.std(ddof=1)) / math.sqrt(sample.size)
    half = float(stdtrit(sample.size - 1, _UPPER_QUANTILE)) * standard_error
    return Estimate(centre, sample.size, (centre - half, centre + half))


def rms(errors: ArrayLike) -> Estimate | None:
    """Return the root mean square with its interval, or None without errors.

    The interval is that of the mean square, taken on a log scale so that it stays positive.
    Unlike the χ² interval it does not assume Gaussian errors, so outliers widen it.
    """
    square = mean(np.square(np.asarray(errors, dtype=np.float64)))
    if square is None:
        return None
    if square.interval is not None and square.value > 0:
        factor = math.exp(square.interval[1] / square.value - 1)
        square = replace(square, interval=(square.value / factor, square.value * factor))
    return square.map(math.sqrt)


def format_entry(entry: Estimate | float | str | None) -> str:
    """Format a table's entry for people, as in "0.312 [0.298, 0.327] n=400"."""
    if entry is None:
        return "–"
    if isinstance(entry, str):
        return entry
    if not isinstance(entry, Estimate):
        return f"{entry:.4g}" if abs(entry) < 1000 else f"{entry:.0f}"
    if entry.interval is None:
        return f"{format_entry(entry.value)} n={entry.trials}"
    low, high = entry.interval
    digits = _significant_digits(entry.value, high - low)
    value_text, low_text, high_text = (_rounded(end, digits) for end in (entry.value, low, high))
    return f"{value_text} [{low_text}, {high_text}] n={entry.trials}"


def _significant_digits(value: float, width: float) -> int:
    """Return three digits, or as many as tell the ends of a narrow interval apart."""
    if not 0 < width < abs(value):
        return 3
    return min(max(3, math.ceil(math.log10(abs(value) / width)) + 1), 7)


def _rounded(value: float, digits: int) -> str:
    return f"{value:.{digits}g}" if abs(value) < 10**digits - 1 else f"{value:.0f}"
