"""Reads every sample once before any is used: for missing values, clipping and the peak."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError
from ponemu.lab.captures.stored import FileContents, Traces
from ponemu.wording import counted

_TOP_LEVELS = 5
_PILE_UP = 4
"""Clipping piles up this many times the samples of the next levels. A sine piles up under 3."""
_LEAST_CLIPPED, _LEAST_CLIPPED_SHARE = 8, 1e-3


class Levels(NamedTuple):
    """The power of two that gives the samples a peak of 0.5 to 1, and each channel's zero."""

    scale: float
    zeros: NDArray[Any]


class _Rail:
    """Counts the samples at the highest few levels of one real signal."""

    def __init__(self) -> None:
        self._top: list[tuple[float, int]] = []

    def add(self, values: NDArray[Any]) -> None:
        lowest = self._top[-1][0] if len(self._top) == _TOP_LEVELS else -math.inf
        levels, counts = np.unique(values[values >= lowest], return_counts=True)
        new = zip(levels[-_TOP_LEVELS:].tolist(), counts[-_TOP_LEVELS:].tolist(), strict=True)
        merged = Counter(dict(self._top)) + Counter(dict(new))
        self._top = sorted(merged.items(), reverse=True)[:_TOP_LEVELS]

    def clipped(self) -> int:
        """Return the number of samples at the highest level, if clipping has put them there."""
        if len(self._top) < _TOP_LEVELS:  # a constant, or a few exact levels
            return 0
        highest, *below = (count for _, count in self._top)
        return highest if highest >= max(_PILE_UP * max(below), _LEAST_CLIPPED) else 0


def screen(
    contents: FileContents, used: Sequence[int], salvage: bool, warn: Callable[[str], None]
) -> Levels:
    """Check every sample of the used channels, and return their levels.

    Unsigned counts sit around their mean, since a converter need not fill its data type.
    """
    traces, peak, broken = contents.traces, 0.0, 0
    zeros = _means(traces) if traces.is_unsigned else np.zeros(traces.channels)
    parts = (np.real, np.imag)[: 1 + traces.is_complex]
    rails = {(at, part, sign): _Rail() for at in used for part in parts for sign in (1.0, -1.0)}
    for start, values in traces.scan():
        is_broken = ~np.isfinite(values[used])
        for gap in contents.gaps if is_broken.any() else ():
            is_broken[:, max(gap.start - start, 0) : max(gap.stop - start, 0)] = False
        if is_broken.any() and not salvage:
            sample, index = np.argwhere(is_broken.T)[0]
            raise InputError(
                f"it holds NaN or infinity, first at sample {start + sample} of channel "
                f"{used[index] + 1}; add --salvage to read such samples as zero"
            )
        broken += int(is_broken.sum())
        finite = {at: values[at][np.isfinite(values[at])] for at in used}
        for at, own in finite.items():
            peak = max(peak, np.abs(own - zeros[at]).max(initial=0))
        for (at, part, sign), rail in rails.items():
            rail.add(sign * part(finite[at]))
    if broken:
        warn(f"{counted(broken, 'missing value', ',')} counted as zero")
    _warn_of_clipping(rails, traces.count * len(parts), warn)
    return Levels(math.ldexp(1.0, min(-math.frexp(peak)[1], 1000)), zeros)


def _means(traces: Traces) -> NDArray[Any]:
    sums = counts = 0
    for _, values in traces.scan():
        sums += np.nansum(values, axis=1, dtype=complex if traces.is_complex else float)
        counts += np.isfinite(values).sum(axis=1)
    return np.asarray(sums / np.maximum(counts, 1))


def _warn_of_clipping(rails: dict[Any, _Rail], values: int, warn: Callable[[str], None]) -> None:
    shares: dict[int, float] = {}
    for (channel, *_), rail in rails.items():
        shares[channel] = shares.get(channel, 0.0) + rail.clipped() / values
    clipped = {at + 1: share for at, share in shares.items() if share >= _LEAST_CLIPPED_SHARE}
    if clipped:
        listing = ", ".join(f"{100 * share:.2g} % of channel {at}" for at, share in clipped.items())
        warn(
            f"it is clipped: {listing} lie at the converter's limits. Clipping falsifies IQ "
            "figures beyond their standard errors; record again with a wider range"
        )
