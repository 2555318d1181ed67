"""From a spectrum taken at one sample rate to samples at another."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.fourier import samples_of

SIZE_QUANTUM = 256
"""Sizes are coarse, so that listeners at different distances share a spectrum."""


@lru_cache(maxsize=256)
def _denominator(rate_ratio: float) -> int:
    """Of the ratio as a fraction of small numbers; 1 if it is no such fraction."""
    fraction = Fraction(rate_ratio).limit_denominator(2048)
    return fraction.denominator if math.isclose(fraction, rate_ratio, rel_tol=1e-13) else 1


def transform_size(least: float, rate_ratio: float = 1.0) -> int:
    """A fast size that, where possible, is a whole number of samples at the other rate too."""
    quantum = _denominator(rate_ratio)
    while 2 * quantum <= SIZE_QUANTUM:
        quantum *= 2
    return quantum * fft.next_fast_len(math.ceil(least / quantum), real=True)


def synthesise(
    bins: NDArray[np.complex64], period: float, first: float, count: int
) -> NDArray[np.complex64]:
    """Σₖ bins[k]·exp(j2πkm/period) along the last axis, for `count` values of m from `first` on.

    They lie within one period. `bins` may be overwritten.
    """
    size, index = round(period), round(first)
    if math.isclose(size, period, rel_tol=1e-12) and index == first:
        if bins.shape[-1] != size:
            return fft.ifft(bins, size, norm="forward")[..., index : index + count]
        return samples_of(bins, "forward")[..., index : index + count]
    from scipy.signal import czt  # slow to import, and only unrelated rates need it

    step = 2j * np.pi / period
    samples = czt(bins.astype(np.complex128), count, np.exp(step), np.exp(-step * first))
    return np.asarray(samples, np.complex64)
