"""One preamble's delay and gains, fitted so closely that it can be subtracted."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import phasor, power
from phy.ofdma.preamble import (
    LEAD_SAMPLES,
    PREAMBLE_RATE_HZ,
    PREAMBLE_SAMPLES,
    ROLL_OFF,
    SEQUENCE_CHIPS,
    SEQUENCE_SAMPLES,
    preamble_spectrum,
    pulse,
)

PIECES = 8
"""The number of pieces of a preamble. Each has its own gain, which follows the phase noise."""

_PIECE_SAMPLES = 4 * SEQUENCE_SAMPLES // PIECES
_SIGNATURE_PIECES = [0, 1, 4, 5]
_PIECE_LENGTHS = np.full(PIECES, _PIECE_SAMPLES)
_PIECE_LENGTHS[[0, -1]] += LEAD_SAMPLES
_PIECE_STARTS = np.cumsum(_PIECE_LENGTHS) - _PIECE_LENGTHS
_RADIANS_PER_SAMPLE = (2 * np.pi * fft.fftfreq(PREAMBLE_SAMPLES)).astype(np.float32)
_MATCHED = pulse(fft.fftfreq(PREAMBLE_SAMPLES, 1 / PREAMBLE_RATE_HZ))
_LONGEST_STEP = 0.7


class Replica:
    """A model of one preamble in matched-filtered samples, which reach past both its tails."""

    def __init__(self, code: int, lag: int) -> None:
        self.code = code
        self.lag = float(lag)
        self._span = slice(lag - LEAD_SAMPLES, lag - LEAD_SAMPLES + PREAMBLE_SAMPLES)
        self._whole_lag = lag
        self._spectrum = preamble_spectrum(code) * _MATCHED
        self._gains = np.zeros((2, PIECES), np.complex64)
        self._shape, self._slope = self._interpolate()

    def fit(self, samples: Samples) -> float:
        """Take one Gauss-Newton step of the delay, fit the gains, and return the step in samples.

        Only the signatures time it. Z is a chirp, in which phase noise looks like a delay, and ONUs
        at one distance send it on top of each other.
        """
        heard = samples[:, self._span]
        self._gains = self._piece_gains(heard)
        errors = _per_piece((heard - self._waveform()) * self._slope.conj())
        pull = (errors * self._gains.conj()).real.sum(axis=0)
        stiffness = power(self._gains).sum(axis=0) * _per_piece(power(self._slope))
        step = pull[_SIGNATURE_PIECES].sum() / (stiffness[_SIGNATURE_PIECES].sum() + 1e-30)
        step = min(max(float(step), -_LONGEST_STEP), _LONGEST_STEP)
        self.lag += step
        self._shape, self._slope = self._interpolate()
        self._gains = self._piece_gains(heard)
        return step

    def subtract_from(self, samples: Samples) -> None:
        """Cancel the fitted preamble in these samples, in place."""
        samples[:, self._span] -= self._waveform()

    def add_to(self, samples: Samples) -> None:
        """Put the fitted preamble back into these samples, in place."""
        samples[:, self._span] += self._waveform()

    def score(self, residual: Samples) -> float:
        """Return what the bank would score, were this preamble alone put back into the residual."""
        heard = residual[:, self._span] + self._waveform()
        matched = _per_signature(heard * self._shape.conj())
        energies = _per_signature(power(heard).sum(axis=0)) * _per_signature(power(self._shape))
        return SEQUENCE_CHIPS * float(np.min(power(matched).sum(axis=0) / (energies + 1e-30)))

    def snr(self, residual: Samples) -> float:
        """Return its whole energy over the residual's density in one polarisation."""
        rest_mw = float(power(residual[:, self._span]).mean()) / (1 - ROLL_OFF / 4)
        return 4 * SEQUENCE_CHIPS * self.power_mw / (rest_mw + 1e-30)

    @property
    def power_mw(self) -> float:
        """The received power, from the gains of the signatures."""
        return float(power(self._gains[:, _SIGNATURE_PIECES]).sum(axis=0).mean())

    @property
    def offset_hz(self) -> float:
        """The frequency offset: coarse from each signature's two pieces, fine between the two."""
        gains = self._gains
        coarse = float(np.angle(np.vdot(gains[:, [0, 4]], gains[:, [1, 5]])))
        fine = float(np.angle(np.vdot(gains[:, :2], gains[:, 4:6])))
        per_piece = coarse + math.remainder(fine - 4 * coarse, math.tau) / 4
        return per_piece / math.tau * PREAMBLE_RATE_HZ / _PIECE_SAMPLES

    def _interpolate(self) -> NDArray[np.complex64]:
        """The preamble at its present delay, and its derivative by that delay."""
        delayed = self._spectrum * phasor((self._whole_lag - self.lag) * _RADIANS_PER_SAMPLE)
        both = np.stack([delayed, delayed * _RADIANS_PER_SAMPLE * -1j])
        return np.asarray(fft.ifft(both, overwrite_x=True), np.complex64)

    def _piece_gains(self, heard: Samples) -> Samples:
        gains: Samples = _per_piece(heard * self._shape.conj()) / _per_piece(power(self._shape))
        return gains

    def _waveform(self) -> Samples:
        waveform: Samples = np.repeat(self._gains, _PIECE_LENGTHS, axis=1) * self._shape
        return waveform


def _per_piece(values: NDArray[Any]) -> NDArray[Any]:
    return np.add.reduceat(values, _PIECE_STARTS, axis=-1)


def _per_signature(values: NDArray[Any]) -> NDArray[Any]:
    pieces = _per_piece(values)
    sums: NDArray[Any] = pieces[..., [0, 4]] + pieces[..., [1, 5]]
    return sums
