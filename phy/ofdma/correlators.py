"""The correlator bank, and the one correlator that tells it where to look.

Samples come at two a chip. A lag is the sample at the centre of a preamble's first chip.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import Reals, power
from phy.ofdma.preamble import (
    COMMON,
    LEAD_SAMPLES,
    SAMPLES_PER_CHIP,
    SEQUENCE_CHIPS,
    SEQUENCE_SAMPLES,
    shaped_spectrum,
    signature,
)

GATE_THRESHOLD = 12.0
"""The threshold for both common quarters together. Noise scores 2, and passes 1 lag in 10⁷."""

SAME_PEAK_SAMPLES = 4 * SAMPLES_PER_CHIP
"""The distance within which a second peak of one code may be a sidelobe of the pulse."""

_OVERLAP_SAMPLES = np.arange(-3, 4)
_BLOCK_SAMPLES = 8192
_HOP_SAMPLES = _BLOCK_SAMPLES - SEQUENCE_SAMPLES - 256
_BLOCKS_AT_ONCE = 2  # so few stay in the cache, which halves the time
_CELL_SAMPLES = 256
_LAGS_AT_ONCE = 256
_DYNAMIC_RANGE = 1e-9
_COMMON_FILTER = shaped_spectrum(COMMON, _BLOCK_SAMPLES, LEAD_SAMPLES).conj()


class RangingPeak(NamedTuple):
    """A peak of the correlator bank: its score, its code and its lag in samples."""

    score: float
    code: int
    lag: int


def suspicious_lags(samples: Samples) -> NDArray[np.intp]:
    """Return the lags at which the half that all codes share may lie, whichever code it is."""
    lag_count = samples.shape[1] - 4 * SEQUENCE_SAMPLES + 1
    if lag_count <= 0:
        return np.empty(0, np.intp)
    heard = _common_power(samples)
    heard /= _local_mean(heard)
    both = heard[SEQUENCE_SAMPLES:][:lag_count] + heard[3 * SEQUENCE_SAMPLES :][:lag_count]
    return np.flatnonzero(both > GATE_THRESHOLD)


def _common_power(samples: Samples) -> Reals:
    """|correlation with Z|² at each sample, summed over polarisations, by overlap and save."""
    count = samples.shape[1]
    blocks = -(-count // _HOP_SAMPLES)
    after = (blocks - 1) * _HOP_SAMPLES + _BLOCK_SAMPLES - LEAD_SAMPLES - count
    padded = np.pad(samples, ((0, 0), (LEAD_SAMPLES, after)))
    windows = sliding_window_view(padded, _BLOCK_SAMPLES, axis=1)[:, ::_HOP_SAMPLES]
    result = np.empty((blocks, _HOP_SAMPLES), np.float32)
    for at in range(0, blocks, _BLOCKS_AT_ONCE):
        spectra = fft.fft(windows[:, at : at + _BLOCKS_AT_ONCE])
        spectra *= _COMMON_FILTER
        x, y = np.abs(fft.ifft(spectra, overwrite_x=True)[..., :_HOP_SAMPLES]) ** 2
        np.add(x, y, out=result[at : at + _BLOCKS_AT_ONCE])
    return result.ravel()


def _local_mean(values: Reals) -> Reals:
    """Z is all-pass, so the mean of its correlator's output is the power in the band."""
    cells = values.reshape(-1, _CELL_SAMPLES).mean(axis=1)
    means = np.convolve(cells, np.full(5, 0.2, np.float32), "same")
    return np.repeat(means + _DYNAMIC_RANGE * means.max() + 1e-30, _CELL_SAMPLES)


@lru_cache(maxsize=4)
def _bank(codes: int) -> NDArray[np.complex64]:
    return np.stack([signature(code) for code in range(codes)], axis=1).conj()


def scores(filtered: Samples, lags: NDArray[np.intp], codes: int) -> Reals:
    """Return min(q(d), q(d + 2N)) for each lag d and code, with q = |Σ r·A*|² / Σ|r|².

    r is the received chips from d on, A the code's signature, and N its length in chips. Both sums
    run over those chips, and X's and Y's powers are added. Noise scores about 1, and a preamble
    alone up to N. Taking the lesser keeps a signature from being found a half early.
    """
    chips = sliding_window_view(filtered, SEQUENCE_SAMPLES, axis=1)[..., ::SAMPLES_PER_CHIP]
    result = np.empty((lags.size, codes), np.float32)
    for at in range(0, lags.size, _LAGS_AT_ONCE):
        some = lags[at : at + _LAGS_AT_ONCE]
        windows = chips[:, np.stack([some, some + 2 * SEQUENCE_SAMPLES])]
        sums = windows.reshape(-1, SEQUENCE_CHIPS) @ _bank(codes)
        matched = power(sums).reshape(2, 2, some.size, codes).sum(axis=0)
        energy = power(windows).sum(axis=(0, 3))[..., None]
        result[at : at + some.size] = (matched / (energy + 1e-30)).min(axis=0)
    return result


def find_peaks(
    filtered: Samples, codes: int, threshold: float, cancelled_lags: Sequence[float] = ()
) -> list[RangingPeak]:
    """Return the bank's peaks in matched-filtered samples, strongest first.

    Cancelling a preamble also takes the common half of any other that lies on top of it, so the
    bank looks around `cancelled_lags` as well as where the gate sends it.
    """
    around = np.add.outer(np.rint(cancelled_lags).astype(np.intp), _OVERLAP_SAMPLES)
    lags = np.union1d(suspicious_lags(filtered), around)
    lags = lags[(lags >= 0) & (lags <= filtered.shape[1] - 4 * SEQUENCE_SAMPLES)]
    table = scores(filtered, lags, codes)
    above = (
        RangingPeak(float(table[row, code]), int(code), int(lags[row]))
        for row, code in np.argwhere(table > threshold)
    )
    peaks: list[RangingPeak] = []
    for peak in sorted(above, reverse=True):
        if not any(is_same_peak(peak, other.code, other.lag) for other in peaks):
            peaks.append(peak)
    return peaks


def is_same_peak(peak: RangingPeak, code: int, lag: float) -> bool:
    """Return whether a peak has this code, and lies within `SAME_PEAK_SAMPLES` of this lag."""
    return peak.code == code and abs(peak.lag - lag) <= SAME_PEAK_SAMPLES
