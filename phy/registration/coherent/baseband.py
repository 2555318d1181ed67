"""One band of the residual after the matched filter, and its polarisation covariance."""

import cmath
import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import power, root_raised_cosine
from phy.registration.residual import CHIP_SAMPLES, ResidualCapture
from phy.registration.waveform import CHIP_RATE_HZ, RATE_HZ, ROLL_OFF

MARGIN_CHIPS = 34
"""The margin at a stretch's ends, within which the matched filter's ringing dies away."""

_GROUP_BINS = 16
_TOLERATED_PEAK = 3.0
_LOADING = 3e-3
_TINY = 1e-24


@cache
def bin_frequencies_hz(chips: int, samples_per_chip: int) -> NDArray[np.float64]:
    """Return the frequency of each FFT bin of a stretch of this many chips."""
    return np.asarray(fft.fftfreq(chips * samples_per_chip, 1 / (CHIP_RATE_HZ * samples_per_chip)))


@cache
def pulse_spectrum(chips: int, samples_per_chip: int) -> NDArray[np.float32]:
    """Return the root-raised-cosine pulse's spectrum at `bin_frequencies_hz`."""
    return root_raised_cosine(bin_frequencies_hz(chips, samples_per_chip), CHIP_RATE_HZ, ROLL_OFF)


def spectral_weights(spectrum: Samples, centre_hz: float) -> NDArray[np.float32]:
    """Return each bin's weight: 1, or less where a spur or data towers over the signal's band."""
    groups = power(spectrum).sum(axis=0).reshape(-1, _GROUP_BINS).sum(axis=1)
    width = groups.size // CHIP_SAMPLES
    lowest = round(centre_hz / RATE_HZ * groups.size - width / 2)
    band = np.sort(groups.take(lowest + np.arange(width), mode="wrap"))
    ceiling = _TOLERATED_PEAK * band[width // 2] + np.float32(_TINY)
    return np.repeat(ceiling / np.maximum(groups, ceiling), _GROUP_BINS)


def matched_spectrum(
    residual: ResidualCapture, start: int, chips: int, centre_hz: float
) -> tuple[Samples, float]:
    """Return a stretch's weighted and matched-filtered spectrum, and its exact centre.

    It has two samples a chip. White noise keeps its variance per sample through the inverse
    transform.
    """
    bin_hz = CHIP_RATE_HZ / chips
    shift = round(centre_hz / bin_hz)
    whole = fft.fft(residual.read(start, chips * CHIP_SAMPLES), overwrite_x=True)
    whole *= spectral_weights(whole, centre_hz)
    band = whole.take(_signed_bins(2 * chips) + shift, axis=1, mode="wrap")
    return band * pulse_spectrum(chips, 2), shift * bin_hz


@cache
def _signed_bins(count: int) -> NDArray[np.intp]:
    return np.rint(fft.fftfreq(count, 1 / count)).astype(np.intp)


def covariance(samples: Samples) -> NDArray[np.complex128]:
    """Return the 2 × 2 polarisation covariance R·Rᴴ/n of the n samples R."""
    return np.asarray(samples @ samples.conj().T / samples.shape[1], np.complex128)


def whitener(matrix: NDArray[np.complex128]) -> NDArray[np.complex64]:
    """Return the matrix that whitens this covariance to unit variance, the weaker axis first.

    The weaker counts as at most 25 dB below the other, so one polarisation may be empty.
    """
    (x, cross), (_, y) = matrix.tolist()
    mean, half_difference = (x + y).real / 2, (x - y).real / 2
    spread = math.hypot(half_difference, abs(cross))
    angle = math.atan2(abs(cross), half_difference) / 2
    cos, sin, turn = math.cos(angle), math.sin(angle), cmath.rect(1, cmath.phase(cross))
    stronger = max(mean + spread, _TINY)
    high, low = stronger**-0.5, max(mean - spread, _LOADING * stronger) ** -0.5
    return np.array([[-sin * low, cos * turn * low], [cos * high, sin * turn * high]], np.complex64)
