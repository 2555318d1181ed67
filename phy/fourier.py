"""Fourier transforms along the last axis, quick for the two rows of a dual-polarisation signal.

scipy transforms four rows at once in vector registers, and fewer rows one by one, which takes
longer. So two long rows are split into their even and odd samples, and joined by one butterfly.
"""

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.dsp import tone

Rows: TypeAlias = NDArray[np.complex64]
Norm: TypeAlias = Literal["backward", "forward"]

SPLIT_SIZES = range(1536, 2**16 + 1, 2)
"""The FFT sizes that are split.

Below these the butterfly costs what it saves. Above them its factors are too many to keep.
"""


def spectrum_of(samples: Rows) -> Rows:
    """Return the DFT Σₙ samples[n]·exp(−j2πkn/N) of N samples. `samples` may be overwritten."""
    if not _is_worth_splitting(samples):
        return fft.fft(samples, overwrite_x=True)
    return _joined(fft.fft(_halves(samples)), -1).reshape(samples.shape)


def samples_of(bins: Rows, norm: Norm = "backward") -> Rows:
    """Return the inverse DFT Σₖ bins[k]·exp(j2πkn/N) of N bins, which may be overwritten.

    It is divided by N unless `norm` is "forward".
    """
    if not _is_worth_splitting(bins):
        return fft.ifft(bins, norm=norm, overwrite_x=True)
    samples = _joined(fft.ifft(_halves(bins), norm=norm), 1).reshape(bins.shape)
    if norm == "backward":
        samples *= 0.5
    return samples


def _is_worth_splitting(rows: Rows) -> bool:
    return rows.size == 2 * rows.shape[-1] and rows.shape[-1] in SPLIT_SIZES


def _halves(rows: Rows) -> Rows:
    return rows.reshape(2, -1, 2).swapaxes(1, 2)


def _joined(halves: Rows, sign: int) -> Rows:
    even, odd = halves[:, 0], halves[:, 1]
    turned = odd * _twiddles(halves.shape[-1], sign)
    np.subtract(even, turned, out=odd)
    even += turned
    return halves


@lru_cache(maxsize=32)
def _twiddles(count: int, sign: int) -> Rows:
    return tone(sign, 2 * count, count)
