"""The full correlation of every code, over one tile of delay × frequency."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import power, tone
from phy.registration.coherent.baseband import MARGIN_CHIPS, covariance, matched_spectrum, whitener
from phy.registration.coherent.fit import SPAN_CHIPS, chips_at, span_start
from phy.registration.residual import CHIP_SAMPLES, ResidualCapture
from phy.registration.waveform import (
    CHIP_RATE_HZ,
    CHIPS,
    gold_codes,
    registration_chips,
    zadoff_chu_chips,
)

STEP_SAMPLES = CHIP_SAMPLES // 2
"""The step of a search in delay, which is half a chip."""
TILE_STEPS = 64
TILE_HZ = 125e6
STACKED_LEVEL = 8.0
"""The statistic at which a code stands out in a stack. Noise passes it for one code in 330."""

_TILE_CHIPS = 640
_TILE_TRANSFORM = 256
_TILE_LINES = _TILE_TRANSFORM // 2
_NEIGHBOURS = np.array([[-1], [0], [1]])
_PEAKS_PER_CODE = 4
_STEPS_AT_ONCE = 128


@dataclass(frozen=True)
class CorrelationPeak:
    """A correlation peak that is worth fitting. Noise gives statistics of mean 2."""

    code: int
    delay: float
    offset_hz: float
    statistic: float


class Correlator:
    """A correlator for tiles of a residual. It keeps its buffers, which are costly to allocate."""

    def __init__(self, residual: ResidualCapture, codes: int) -> None:
        self._residual, self._codes = residual, codes
        self._pairs = np.empty(4 * _TILE_TRANSFORM * 2 * TILE_STEPS, np.complex64)
        self._terms = np.empty(_TILE_TRANSFORM * 2 * _STEPS_AT_ONCE, np.complex64)

    def peaks(
        self, first_delay: int, steps: int, centre_hz: float, level: float
    ) -> list[CorrelationPeak]:
        """Return every peak above `level`, within `steps` half chips and ±62.5 MHz."""
        start = first_delay - MARGIN_CHIPS * CHIP_SAMPLES
        spectrum, centre_hz = matched_spectrum(self._residual, start, _TILE_CHIPS, centre_hz)
        filtered = fft.ifft(spectrum)[:, 2 * MARGIN_CHIPS :][:, : 2 * CHIPS + steps]
        pairs = self._chip_pairs(whitener(covariance(filtered) * CHIPS) @ filtered, steps)
        firsts = range(0, self._codes, _STEPS_AT_ONCE // steps)
        raised = [self._raised_lines(pairs, at, firsts.step, level / 2) for at in firsts]
        code, line, step, around = map(np.concatenate, zip(*raised, strict=True))

        # A peak halfway between two lines is 3.9 dB low on both, and 0.9 dB in their difference.
        halves = power(around[:, 1:] - around[:, :-1]).sum(axis=2) / 2
        finer = np.column_stack([halves[:, 0], power(around[:, 1]).sum(axis=1), halves[:, 1]])
        height, line = finer.max(axis=1), line + (finer.argmax(axis=1) - 1) / 2
        offset_hz = centre_hz + TILE_HZ * (line / _TILE_LINES - 0.5)
        columns = (code, first_delay + step * STEP_SAMPLES, offset_hz, height)
        high = zip(*(column[height > level].tolist() for column in columns), strict=True)
        return _summits([CorrelationPeak(*fields) for fields in high])

    def _chip_pairs(self, white: Samples, steps: int) -> Samples:
        """Sums of neighbouring chips, by [sign pattern and pair, polarisation, step].

        A tile is a quarter of the chip rate wide, so half as many terms describe it. A Gold code
        can give a pair only four sign patterns, and all codes choose among them.
        """
        pairs = self._pairs[: 4 * _TILE_TRANSFORM * 2 * steps].reshape(4, _TILE_TRANSFORM, 2, steps)
        for pattern, combine in enumerate((np.add, np.subtract)):
            windows = sliding_window_view(combine(white[:, :-2], white[:, 2:]), steps, axis=1)
            terms = windows[:, : 2 * CHIPS : 4].transpose(1, 0, 2)
            np.multiply(terms, _pair_despreader(), out=pairs[pattern, : CHIPS // 2])
            pairs[pattern, CHIPS // 2 :] = 0
            np.negative(pairs[pattern].view(np.float32), out=pairs[3 - pattern].view(np.float32))
        return pairs.reshape(-1, 2, steps)

    def _raised_lines(
        self, pairs: Samples, first_code: int, count: int, level: float
    ) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp], Samples]:
        """Code, line and step wherever some codes pass `level`, and the three lines around."""
        rows = _pair_rows()[first_code : min(first_code + count, self._codes)]
        terms = self._terms[: rows.size * pairs[0].size].reshape(*rows.shape, *pairs[0].shape)
        lines = fft.fft(pairs.take(rows, 0, terms, "clip"), axis=1, overwrite_x=True)
        heights = power(lines[:, : _TILE_LINES + 1])
        surface = heights[:, :, 0] + heights[:, :, 1]
        code, line, step = np.unravel_index(np.flatnonzero(surface > level), surface.shape)
        around = lines[code, line + _NEIGHBOURS, :, step].transpose(1, 0, 2)
        return first_code + code, line, step, around


def stacked_peaks(
    residual: ResidualCapture, codes: int, place: CorrelationPeak
) -> list[CorrelationPeak]:
    """Return the codes that stand out at one place, if far more do than noise would explain.

    ONUs with equal fibres and lasers hide each other, but give themselves away by their number.
    """
    start = span_start(place.delay)
    spectrum, centre_hz = matched_spectrum(residual, start, SPAN_CHIPS, place.offset_hz)
    chips = chips_at(spectrum, place.delay - start)[0]
    chips *= tone(centre_hz - place.offset_hz, CHIP_RATE_HZ, CHIPS)
    white = whitener(covariance(chips) * CHIPS) @ chips
    heights = power(registration_chips(np.arange(codes)) @ white.conj().T).sum(axis=1)
    standing = np.flatnonzero(heights > STACKED_LEVEL).tolist()
    if len(standing) < 4 + codes // 64:
        return []
    return [
        CorrelationPeak(code, place.delay, place.offset_hz, float(heights[code]))
        for code in standing
    ]


@cache
def _pair_despreader() -> Samples:
    """Removes the Zadoff-Chu sequence, and moves a tile's lowest offset to the first line."""
    shift = tone(TILE_HZ / 2, CHIP_RATE_HZ / 2, CHIPS // 2)
    despreader: Samples = (zadoff_chu_chips()[::2].conj() * shift)[:, None, None]
    return despreader


@cache
def _pair_rows() -> NDArray[np.intp]:
    negative = np.pad(gold_codes()[:, :CHIPS] < 0, ((0, 0), (0, 2 * _TILE_TRANSFORM - CHIPS)))
    patterns = 2 * negative[:, ::2] + negative[:, 1::2]
    return np.asarray(patterns * _TILE_TRANSFORM + np.arange(_TILE_TRANSFORM), np.intp)


def _summits(peaks: list[CorrelationPeak]) -> list[CorrelationPeak]:
    """The highest few of each code, without the flanks of any."""
    kept: dict[int, list[CorrelationPeak]] = {}
    for peak in sorted(peaks, key=lambda peak: -peak.statistic):
        rivals = kept.setdefault(peak.code, [])
        if len(rivals) < _PEAKS_PER_CODE and not any(
            abs(peak.delay - rival.delay) <= CHIP_SAMPLES
            and abs(peak.offset_hz - rival.offset_hz) < 2.5e6
            for rival in rivals
        ):
            rivals.append(peak)
    return [peak for rivals in kept.values() for peak in rivals]
