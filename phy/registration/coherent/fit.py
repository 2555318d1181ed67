"""The fit of one signal's delay, offset and phase noise, from a first guess near them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import Complexes, Reals, phasor, power, root_raised_cosine, turns_phasor
from phy.registration.bounds import RMS_BANDWIDTH_HZ
from phy.registration.coherent.baseband import (
    MARGIN_CHIPS,
    bin_frequencies_hz,
    covariance,
    matched_spectrum,
    whitener,
)
from phy.registration.residual import CHIP_SAMPLES, ResidualCapture
from phy.registration.waveform import CHIP_RATE_HZ, CHIPS, RATE_HZ, registration_chips

SPAN_CHIPS = CHIPS + 2 * MARGIN_CHIPS

_BURST_S = CHIPS / CHIP_RATE_HZ
_LINE_STEP_HZ = 0.25e6
_LINES_HZ = np.arange(-36, 37) * _LINE_STEP_HZ
_NEAR_LINES = slice(28, 45)
_TRACKED = root_raised_cosine(_LINES_HZ, 14e6, 2 / 7) ** 2
"""The phase tracker's response. It ends at 9 MHz, to leave alone another ONU on the same code."""
_LINEWIDTHS_HZ = np.array([[0.2e6], [0.8e6], [2.5e6]])
_LINEWIDTH_LOG_PRIOR = np.array([0.0, -2.0, -4.0])

_CURVATURE = (2 * math.pi * RMS_BANDWIDTH_HZ / RATE_HZ) ** 2
_LONGEST_STEP = 1.2
_SETTLED_STEP = 0.1
_MAX_STEPS = 5


@dataclass(frozen=True, eq=False)
class SignalFit:
    """One fitted registration signal.

    Its delay is in samples, and its energies are in the residual's units.
    """

    code: int
    delay: float
    offset_hz: float
    phase_rad: Reals
    """The lasers' phase at each chip, without the offset."""
    statistic: float
    """The log-likelihood ratio of a signal of steady phase, in noise of unknown covariance."""
    snr: float
    energy: float
    noise: float
    """The variance per chip of all else in the band, summed over both polarisations."""


def span_start(delay: float) -> int:
    """Return the first sample of the stretch on which a burst is fitted and cancelled."""
    return round(delay) - MARGIN_CHIPS * CHIP_SAMPLES


def fit_signal(
    residual: ResidualCapture, code: int, delay: float, offset_hz: float, level: float = 0.0
) -> SignalFit | None:
    """Fit a signal by climbing to the nearest peak.

    It returns None as soon as it shows that the peak stays below `level`.
    """
    start = span_start(delay)
    spectrum, centre_hz = matched_spectrum(residual, start, SPAN_CHIPS, offset_hz)
    to_offset = phasor(np.arange(CHIPS) * (2 * math.pi * (centre_hz - offset_hz) / CHIP_RATE_HZ))
    despreader = registration_chips(code).conj() * to_offset
    for _ in range(_MAX_STEPS):
        chips, slopes, bends = chips_at(spectrum, delay - start) * despreader
        total = covariance(chips)
        white = whitener(total)
        lines = white @ chips @ _line_basis()
        line, height = _highest(power(lines[:, _NEAR_LINES]).sum(axis=0))
        if height <= 0.6 * level:
            return None
        combiner = lines[:, _NEAR_LINES][:, line].conj() @ white
        phase_rad = _track_phase(combiner @ chips, float(_LINES_HZ[_NEAR_LINES][line]))
        derotator = phasor(-phase_rad)
        step = _newton_step(
            *(complex(combiner @ one @ derotator) for one in (chips, slopes, bends))
        )
        delay += step
        if abs(step) < _SETTLED_STEP:
            break
    statistic = -CHIPS * math.log(max(1 - height / CHIPS, 1e-6))
    if statistic <= level:
        return None

    recorded = _recorded_chips(residual, delay)
    if recorded.size < CHIPS // 4:
        return None
    chips, derotator = chips[:, recorded], derotator[recorded]
    gain = chips @ derotator / np.float32(recorded.size)
    rest = covariance(chips - gain[:, None] * derotator.conj())
    slope_rad = float(phase_rad[recorded[-1]] - phase_rad[recorded[0]]) / (recorded.size - 1)
    return SignalFit(
        code=code,
        delay=delay,
        offset_hz=offset_hz + slope_rad * CHIP_RATE_HZ / (2 * math.pi),
        phase_rad=phase_rad - slope_rad * np.arange(CHIPS),
        statistic=statistic,
        snr=recorded.size * float(power(whitener(rest) @ gain).sum()),
        energy=recorded.size * float(power(gain).sum()),
        noise=float(rest.trace().real),
    )


def _recorded_chips(residual: ResidualCapture, delay: float) -> NDArray[np.intp]:
    """All of them, unless the burst overhangs an end of the capture."""
    places = delay + CHIP_SAMPLES * np.arange(CHIPS)
    return np.flatnonzero((places > -1) & (places < residual.count))


@cache
def _line_basis() -> Samples:
    turns = np.outer(np.arange(CHIPS), -_LINES_HZ / CHIP_RATE_HZ)
    return turns_phasor(turns) / np.float32(math.sqrt(CHIPS))


@cache
def _derivatives() -> NDArray[np.complex64]:
    """What turns a spectrum into that of the signal, its slope and its bend, per sample."""
    slope = 2j * np.pi * bin_frequencies_hz(SPAN_CHIPS, 2) / RATE_HZ
    return np.array([np.ones_like(slope), slope, slope**2], np.complex64)[:, None] / np.float32(2)


def chips_at(spectrum: Samples, first: float) -> Samples:
    """Return the matched filter's output and two derivatives, at each chip from sample `first`."""
    advanced = spectrum * turns_phasor(bin_frequencies_hz(SPAN_CHIPS, 2) * (first / RATE_HZ))
    spectra = _derivatives() * advanced
    folded = spectra[..., :SPAN_CHIPS] + spectra[..., SPAN_CHIPS:]
    chips: Samples = fft.ifft(folded, overwrite_x=True)[..., :CHIPS]
    return chips


def _highest(heights: Reals) -> tuple[int, float]:
    """The highest line, and the summit of the parabola through it and its neighbours."""
    line = int(heights.argmax())
    if not 0 < line < heights.size - 1:
        return line, float(heights[line])
    before, top, after = heights[line - 1 : line + 2].tolist()
    return line, top + (after - before) ** 2 / (8 * (2 * top - before - after))


def _newton_step(value: complex, slope: complex, bend: complex) -> float:
    """Towards the summit of |correlation|², in samples."""
    relative = slope / value
    curvature = max(-(bend / value).real - abs(relative) ** 2, 0.2 * _CURVATURE)
    return min(max(relative.real / curvature, -_LONGEST_STEP), _LONGEST_STEP)


def _track_phase(despread: Complexes, line_hz: float) -> Reals:
    """The unwrapped phase after a Wiener filter for the likeliest of a few linewidths."""
    lines = despread @ _line_basis()
    heights = power(lines)
    lines_per_bin = 1 / (_LINE_STEP_HZ * _BURST_S)
    near, total = float(heights.sum()) / lines_per_bin, float(power(despread).sum())
    near_bins = heights.size / lines_per_bin
    noise = max(total - near, 1e-4 * total) / (CHIPS - near_bins)
    snr = max(near / noise - near_bins, 10.0)

    expected = 1 + snr * _line_shape(line_hz, _LINEWIDTHS_HZ / 2 + 1 / (2 * np.pi * _BURST_S))
    misfit = (np.log(expected) + heights / noise / expected).sum(axis=1) / lines_per_bin
    # Only the half of the noise that is in quadrature disturbs a phase.
    signal = (
        2 * snr * _line_shape(line_hz, _LINEWIDTHS_HZ[np.argmin(misfit - _LINEWIDTH_LOG_PRIOR)] / 2)
    )
    kept = lines * (_TRACKED * signal / (signal + 1)).astype(np.float32)
    smooth = (_line_basis() @ kept.conj()).conj()
    return np.concatenate([[0.0], np.cumsum(np.angle(smooth[1:] * smooth[:-1].conj()))])


def _line_shape(line_hz: float, half_width_hz: Reals) -> Reals:
    """A Lorentzian, as the share of a burst's energy that falls into one bin."""
    shape: Reals = half_width_hz / ((_LINES_HZ - line_hz) ** 2 + half_width_hz**2)
    return shape / (np.pi * _BURST_S)
