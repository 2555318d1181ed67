"""Burst acquisition: coarse timing and frequency from the preamble's two chirps.

A frequency offset makes the rising chirp look early and the falling one late.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from phy.block import Samples
from phy.dsp import excerpt, turns_phasor
from phy.modem.burst.framing import CHIRP_SYMBOLS, CHIRPS, OVERSAMPLING, PREAMBLE_SYMBOLS
from phy.modem.capture import peak_offset
from phy.modem.pulse import Spectra

SEARCH_RANGE = 0.15
"""How far the search reaches from the hint, in units of the baud rate."""

_WINDOW = 1024
_LAGS = 800
_SAMPLES_PER_OFFSET = CHIRP_SYMBOLS * OVERSAMPLING.ratio
_SPREAD = round(2 * SEARCH_RANGE * _SAMPLES_PER_OFFSET) + 2
_HOP = _LAGS - _SPREAD
_THRESHOLD = 6.0
"""The least peak over the mean. It only saves time: the descriptor's check rejects noise."""


class CoarseSync(NamedTuple):
    """A coarse estimate of a possible burst's timing, frequency offset and dispersion."""

    centre: float
    """The centre of the first symbol, in samples from the start of the capture."""
    offset: float
    """The frequency offset, in units of the baud rate."""
    dispersion: float
    """The fibre's phase, in turns, at one baud rate from the centre."""


def acquire(
    samples: Samples, level: float, hint: float, dispersions: Sequence[float]
) -> Iterator[CoarseSync]:
    """Yield each place where a burst may begin, earliest first, with its best dispersion."""
    hint_bins = round(hint * _WINDOW / OVERSAMPLING.ratio)
    matchers = _matchers(hint_bins, tuple(round(turns * 2) / 2 for turns in dispersions))
    for start in range(0, samples.shape[1] - OVERSAMPLING.sample_count(PREAMBLE_SYMBOLS), _HOP):
        spectra = fft.fft(excerpt(samples, start, _WINDOW) * np.float32(1 / level))
        echoes = np.abs(fft.ifft(matchers * spectra, overwrite_x=True))
        echoes *= echoes
        tried = echoes[:, :, 0] + echoes[:, :, 1]
        best, early = divmod(int(tried[:, 0, : _LAGS + _SPREAD].argmax()), _LAGS + _SPREAD)
        if early >= _LAGS:
            continue  # the next window holds all of it
        rising, falling = powers = tried[best]
        first = max(early - _SPREAD, 0)
        late = first + int(falling[first : early + _SPREAD].argmax())
        if rising[early] + falling[late] > _THRESHOLD * powers.sum() / _WINDOW:
            up = early + peak_offset(rising[early - 1], rising[early], rising[early + 1])
            down = late + peak_offset(falling[late - 1], falling[late], falling[late + 1])
            offset = (down - up) / (2 * _SAMPLES_PER_OFFSET)
            # Matchers centred beside the burst see its delay at their own centre frequency.
            centre = start + (up + down) / 2 - 2 * dispersions[best] * offset * OVERSAMPLING.ratio
            offset += hint_bins * OVERSAMPLING.ratio / _WINDOW
            yield CoarseSync(centre, offset, dispersions[best])


@lru_cache(maxsize=512)
def _matchers(hint_bins: int, dispersions: tuple[float, ...]) -> Spectra:
    """Return the chirps' matched filters, by dispersion, chirp, polarisation and bin."""
    grid = OVERSAMPLING.grid(round(_WINDOW / OVERSAMPLING.ratio))
    spectra = fft.fft(grid.to_samples(excerpt(CHIRPS, 0, grid.symbols)))
    turns = np.outer(dispersions, fft.fftfreq(_WINDOW, 1 / OVERSAMPLING.ratio) ** 2)
    dispersed = spectra[:, None] * turns_phasor(turns)[:, None, None]
    matchers: Spectra = np.roll(dispersed.conj(), hint_bins, axis=-1)
    return matchers
