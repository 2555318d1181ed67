"""Resampling: a spectrum taken at one sample rate is turned into samples at another."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.fourier import samples_of

SIZE_QUANTUM = 256
"""The step between FFT sizes. It is coarse, so that listeners at any distance share a spectrum."""


@lru_cache(maxsize=256)
def _denominator(rate_ratio: float) -> int:
    """Return the ratio's denominator as a fraction of small numbers, or 1 if it is not one."""
    fraction = Fraction(rate_ratio).limit_denominator(2048)
    return fraction.denominator if math.isclose(fraction, rate_ratio, rel_tol=1e-13) else 1


def transform_size(least: float, rate_ratio: float = 1.0) -> int:
    """Return a fast FFT size of `least` or more.

    Where possible, size × `rate_ratio` is whole too.
    """
    quantum = _denominator(rate_ratio)
    while 2 * quantum <= SIZE_QUANTUM:
        quantum *= 2
    return quantum * fft.next_fast_len(math.ceil(least / quantum), real=True)


def synthesise(
    bins: NDArray[np.complex64], period: float, first: float, count: int
) -> NDArray[np.complex64]:
    """Return the inverse DFT x[m] = Σₖ bins[k]·exp(j2πkm/period) along the last axis.

    m takes `count` values from `first` on, which lie within one period. Neither `period` nor
    `first` need be whole. `bins` may be overwritten.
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
