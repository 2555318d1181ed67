"""The peaks of Xu's detector for right and wrong codes, and the error rates that follow."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.special import log_ndtr

from phy.dsp import Reals
from phy.registration.differential import optimal_threshold
from ponemu.experiments.figures import COLOURS
from ponemu.experiments.studies import Quantity, Row, proportion, resampled

_SMALLEST_RATE = 1e-30


class Peaks(NamedTuple):
    """One capture's peaks: of the codes that were sent, and of the others."""

    right: tuple[float, ...]
    others: tuple[float, ...]


def pooled(trials: Sequence[Peaks]) -> tuple[Reals, Reals]:
    """Return the right peaks of all trials, and the other peaks."""
    right, others = (np.concatenate(some) for some in zip(*trials, strict=True))
    return right, others


def _threshold(right: Reals, others: Reals) -> float:
    return optimal_threshold(*(NormalDist(one.mean(), one.std(ddof=1)) for one in (right, others)))


def _excesses(trials: Sequence[Peaks]) -> tuple[Reals, Reals]:
    """Return how far each peak lies on the wrong side of Eq. 12's threshold: others, then right."""
    right, others = pooled(trials)
    threshold = _threshold(right, others)
    return others - threshold, threshold - right


def error_rate_rows(
    quantities: tuple[Quantity, Quantity],
    setting: float,
    trials: Sequence[Peaks],
    *,
    case: str = "",
    papers: tuple[float | None, float | None] = (None, None),
) -> Iterator[Row]:
    """Yield Pf and Pm at Eq. 12's threshold, as counted and as the paper fits them."""
    for kind, (quantity, excess) in enumerate(zip(quantities, _excesses(trials), strict=True)):

        def log_tail(some: Sequence[Peaks], kind: int = kind) -> float:
            excess = _excesses(some)[kind]
            return float(log_ndtr(excess.mean() / excess.std(ddof=1)))

        counted = proportion(int(np.sum(excess > 0)), excess.size)
        yield Row(quantity, setting, case=f"{case}counted", paper_method=counted)
        fitted = resampled(log_tail, trials).map(np.exp)
        if fitted.value > _SMALLEST_RATE:
            yield Row(
                quantity, setting, case=f"{case}fitted", paper=papers[kind], paper_method=fitted
            )


def draw_peaks(axes: Axes, trials: Sequence[Peaks], right: Mapping[str, Sequence[float]]) -> None:
    """Draw histograms of the other codes' peaks and of these right ones, with the threshold."""
    bins, (all_right, others) = np.arange(2, 23, 0.2).tolist(), pooled(trials)
    axes.hist(others, bins, density=True, label="Others", color=COLOURS[1], alpha=0.7)
    for (label, peaks), colour in zip(right.items(), (COLOURS[0], *COLOURS[2:]), strict=False):
        axes.hist(peaks, bins, density=True, label=label, color=colour, alpha=0.7)
    axes.axvline(_threshold(all_right, others), color="black", linestyle=":", label="Eq. 12")
    axes.set(xlabel="Peak of the paper's detector, over its noise", ylabel="Density", yscale="log")
    axes.legend()
