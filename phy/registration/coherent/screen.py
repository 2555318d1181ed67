"""A cheap search of 1.15 µs × 500 MHz, for signals that are neither very faint nor in a crowd."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import power
from phy.registration.coherent.baseband import MARGIN_CHIPS, covariance, matched_spectrum, whitener
from phy.registration.coherent.peaks import STEP_SAMPLES, CorrelationPeak
from phy.registration.residual import CHIP_SAMPLES, ResidualCapture
from phy.registration.waveform import CHIP_RATE_HZ, CHIPS, MAX_CODES, registration_chips

_SCREEN_CHIPS = 1152
_SCREEN_DELAYS = _SCREEN_CHIPS - CHIPS - 2 * MARGIN_CHIPS
_LAGS_CHIPS = (3, 8, 14, 21)
_WEAKER_AXIS_WEIGHT = 0.4
_LEVELLED_SAMPLES, _LOUDEST = 64, 2.0
_SHORTLIST = 16
_CODES_AT_ONCE = 32


def screened_peaks(
    residual: ResidualCapture, codes: int, delay: int, centre_hz: float, level: float
) -> Iterator[list[CorrelationPeak]]:
    """Yield the peaks above `level` within ±576 ns of a delay: evident ones, then fainter ones.

    The product of the signal with itself a few chips later has lost its offset, so one correlation
    a code covers all frequencies. The best places of that are then correlated coherently.
    """
    first_delay = delay - _SCREEN_DELAYS // 2 * CHIP_SAMPLES
    start = first_delay - MARGIN_CHIPS * CHIP_SAMPLES
    spectrum, centre_hz = matched_spectrum(residual, start, _SCREEN_CHIPS, centre_hz)
    filtered = fft.ifft(spectrum)
    middle = filtered[:, _SCREEN_CHIPS - CHIPS : _SCREEN_CHIPS + CHIPS]
    white = np.roll(_levelled(whitener(covariance(middle)) @ filtered), -2 * MARGIN_CHIPS, axis=1)

    scores = np.zeros((codes, 2, _SCREEN_DELAYS), np.float32)
    for lag in _LAGS_CHIPS:
        weaker, stronger = white.conj() * np.roll(white, -2 * lag, axis=1)
        products = fft.fft((stronger + _WEAKER_AXIS_WEIGHT * weaker).reshape(-1, 2).T)
        for first in range(0, codes, _CODES_AT_ONCE):
            templates = _lag_templates(first, lag)[: codes - first]
            correlation = fft.ifft(templates[:, None] * products, overwrite_x=True)
            scores[first : first + _CODES_AT_ONCE] += power(correlation[..., :_SCREEN_DELAYS])
        if lag in (_LAGS_CHIPS[0], _LAGS_CHIPS[-1]):
            yield [
                CorrelationPeak(
                    code, first_delay + step * STEP_SAMPLES, centre_hz + offset_hz, statistic
                )
                for code, step, offset_hz, statistic in _correlate_best(white, scores)
                if statistic > level
            ]


def _levelled(white: Samples) -> Samples:
    """Turns down stretches that are louder than the middle, such as the end of another burst."""
    blocks = white.reshape(2, -1, _LEVELLED_SAMPLES)
    loudness = np.maximum(power(blocks).mean(axis=2, keepdims=True) / _LOUDEST, 1)
    levelled: Samples = (blocks / loudness).reshape(2, -1)
    return levelled


@lru_cache(maxsize=64)
def _lag_templates(first_code: int, lag: int) -> Samples:
    chips = registration_chips(np.arange(MAX_CODES)[first_code:][:_CODES_AT_ONCE])
    spectra: Samples = fft.fft(chips[:, :-lag].conj() * chips[:, lag:], _SCREEN_CHIPS).conj()
    return spectra


def _correlate_best(
    white: Samples, scores: NDArray[np.float32]
) -> Iterator[tuple[int, int, float, float]]:
    """Code, step, offset and statistic of the shortlist."""
    rows = scores.reshape(-1, _SCREEN_DELAYS)
    kept = np.argsort(rows.max(axis=1))[-_SHORTLIST:]
    best = np.argpartition(rows[kept].ravel(), -_SHORTLIST)[-_SHORTLIST:]
    row, chip = np.divmod(best, _SCREEN_DELAYS)
    code, half = np.divmod(kept[row], 2)
    step = 2 * chip + half
    chips = white[:, step[:, None] + 2 * np.arange(CHIPS)]
    energy = np.maximum(power(chips).sum(axis=2, keepdims=True), CHIPS)
    lines = (power(fft.fft(chips * registration_chips(code).conj(), 1024)) / energy).sum(axis=0)
    offset_hz = fft.fftfreq(1024, 1 / CHIP_RATE_HZ)[lines.argmax(axis=1)]
    columns = (code, step, offset_hz, lines.max(axis=1))
    return zip(*(column.tolist() for column in columns), strict=True)
