"""A fitted signal, rebuilt as it stands in the capture so that it can be subtracted."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import Reals, power, turns_phasor
from phy.registration.coherent.baseband import bin_frequencies_hz, pulse_spectrum, spectral_weights
from phy.registration.coherent.fit import SPAN_CHIPS, SignalFit, span_start
from phy.registration.residual import BURST_SAMPLES, CHIP_SAMPLES, ResidualCapture
from phy.registration.waveform import CHIP_RATE_HZ, CHIPS, RATE_HZ, registration_chips

_SPAN_SAMPLES = SPAN_CHIPS * CHIP_SAMPLES
_DETAILED_SNR = 100.0
"""The SNR below which a signal's images and distortions are lost in the noise."""
_SIGNIFICANT = 3.0
_SLOW_TERMS = 6
_SLICE_HZ = 25e6


def replica(residual: ResidualCapture, fit: SignalFit) -> Samples:
    """Return the signal from `span_start(fit.delay)` on, with least-squares gains on X and Y."""
    start = span_start(fit.delay)
    stretch = fft.fft(residual.read(start, _SPAN_SAMPLES), norm="ortho")
    shapes = _shapes(fit, start, residual.flat_hz) * residual.recorded(start, _SPAN_SAMPLES)
    spectra = fft.fft(shapes, norm="ortho")
    adjoint = (spectra.conj() * spectral_weights(stretch, fit.offset_hz) ** 2).T
    gram = np.asarray(spectra @ adjoint, np.complex128)
    gram += 1e-6 * gram[0, 0] * np.eye(len(gram))
    projections = stretch @ adjoint
    inverse = np.linalg.inv(gram)
    explained = power(projections @ inverse).sum(axis=0) / inverse.diagonal().real
    wanted = explained > _SIGNIFICANT * fit.noise
    wanted[0] = True
    gains = projections[:, wanted] @ np.linalg.inv(gram[wanted][:, wanted])
    rebuilt: Samples = np.dot(gains.astype(np.complex64), shapes[wanted])
    return rebuilt


def _shapes(fit: SignalFit, start: int, flat_hz: float) -> Samples:
    """The ideal signal first, then each way in which a real one departs from it."""
    frequency_hz = bin_frequencies_hz(SPAN_CHIPS, CHIP_SAMPLES)
    first = fit.delay - start
    spectrum = np.tile(fft.fft(registration_chips(fit.code), SPAN_CHIPS), CHIP_SAMPLES)
    spectrum *= pulse_spectrum(SPAN_CHIPS, CHIP_SAMPLES)
    spectrum *= turns_phasor(frequency_hz * (-first / RATE_HZ))
    time = np.arange(_SPAN_SAMPLES) - first
    phase_rad = np.interp(time, np.arange(CHIPS) * CHIP_SAMPLES, fit.phase_rad)
    carrier = turns_phasor(time * (fit.offset_hz / RATE_HZ) + phase_rad / (2 * np.pi))
    pulses = fft.ifft(spectrum)
    ideal: Samples = (pulses * carrier)[None]
    if fit.snr < _DETAILED_SNR:
        return ideal
    filtered = fft.ifft(spectrum * _responses(frequency_hz, fit.offset_hz, flat_hz)) * carrier
    sent_image = (pulses.conj() * carrier)[None]
    received_images = ideal.conj(), sent_image.conj()
    return np.concatenate([ideal, filtered, sent_image, *received_images, ideal * _slow_gains()])


def _responses(frequency_hz: Reals, offset_hz: float, flat_hz: float) -> NDArray[np.float32]:
    """A slope for skew, and a free response wherever the receiver's is not flat."""
    responses = [frequency_hz / CHIP_RATE_HZ]
    beyond_hz = np.abs(frequency_hz + offset_hz) - flat_hz
    reach_hz = abs(offset_hz) + 0.55 * CHIP_RATE_HZ - flat_hz
    for knee_hz in np.arange(0, reach_hz, _SLICE_HZ):
        responses.append(np.clip((beyond_hz - knee_hz) / _SLICE_HZ, 0, 1))
    return np.array(responses, np.float32)


@cache
def _slow_gains() -> NDArray[np.float32]:
    """Two ONUs on one code and in one place add up to a signal whose polarisation wanders."""
    progress = np.clip((np.arange(_SPAN_SAMPLES) + span_start(0)) / BURST_SAMPLES, 0, 1)
    return np.cos(np.pi * np.outer(np.arange(1, _SLOW_TERMS + 1), progress)).astype(np.float32)
