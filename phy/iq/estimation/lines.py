"""The amplitudes of spectral lines in each TFIT slot.

Frequencies are in bins of a TFIT slot's DFT.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from phy.block import Samples
from phy.dsp import Complexes, Reals, excerpt, parabola_peak, power, turns_phasor
from phy.iq.tfit import SLOT_SAMPLES, SLOT_SYMBOLS, Tfit

TAPER_SAMPLES = 32
"""The length of the taper at a TFIT slot's ends, which forgives its timing and mutes far lines."""

RIDGE = 1e-5
"""The regularisation that keeps the fit finite when two lines coincide."""

FOREIGN_PROMINENCE = 8.0
MOST_FOREIGN_LINES = 32


class LineFit(NamedTuple):
    """The fitted amplitudes of some spectral lines."""

    amplitudes: Complexes
    """The amplitudes by (receive polarisation, TFIT slot, line), with phases from each one's start.
    """
    noise_gains: Reals
    """For each line, the variance of its amplitude over that of a sample."""


def bin_hz(tfit: Tfit) -> float:
    """Return the width of one bin, which is 1 over a TFIT slot's duration."""
    return tfit.baud_hz / SLOT_SYMBOLS


def line_bins(tfit: Tfit) -> Reals:
    """Return the frequencies of a TFIT's lines in bins, from the subcarrier's centre."""
    return tfit.lines().offsets_hz / bin_hz(tfit)


def cut_slots(samples: Samples, start: int, slots: int) -> Samples:
    """Cut samples from `start` on into the shape (receive polarisation, TFIT slot, sample)."""
    return excerpt(samples, start, slots * SLOT_SAMPLES).reshape(2, slots, SLOT_SAMPLES)


def probes(bins: Reals, count: int, step: int = 1) -> Complexes:
    """Return the tones exp(−j2π·k·n·step/N) that bring each line to 0 Hz, by (sample n, line).

    k is the line's frequency in bins, and N the number of samples in a TFIT slot.
    """
    return turns_phasor(np.outer(np.arange(count) * (-step / SLOT_SAMPLES), bins))


class LineFitter:
    """A least-squares fit of lines at known frequencies, in which none leaks into another."""

    def __init__(self, bins: Reals) -> None:
        ramp = np.sin(np.pi / 2 * (np.arange(TAPER_SAMPLES) + 0.5) / TAPER_SAMPLES) ** 2
        taper = np.concatenate([ramp, np.ones(SLOT_SAMPLES - 2 * TAPER_SAMPLES), ramp[::-1]])
        basis = probes(bins, SLOT_SAMPLES)
        weighted = basis * (taper / taper.sum())[:, np.newaxis]
        gram = basis.conj().T @ weighted + RIDGE * np.eye(bins.size)
        self._solver = (weighted @ np.linalg.inv(gram)).astype(np.complex64)

    def fit(self, slots: Samples) -> LineFit:
        """Return the amplitude of each line in each TFIT slot."""
        amplitudes = (slots @ self._solver).astype(np.complex128)
        return LineFit(amplitudes, power(self._solver).sum(axis=0))


def spectrogram(segments: Samples) -> Reals:
    """Return the power by (segment, bin), X and Y added. White noise reads twice its variance."""
    window = np.hanning(segments.shape[-1]).astype(np.float32)
    spectra = fft.fft(segments * (window / np.linalg.norm(window)), overwrite_x=True)
    result: Reals = power(spectra).sum(axis=0)
    return result


def peak_shift(below: float, peak: float, above: float) -> float:
    """Return where a peak lies, in bins from the middle one. A Hann lobe is nearly a Gaussian."""
    return float(parabola_peak(*np.log(np.maximum([below, peak, above], 1e-30))))


def noise_variance(spectrum: Reals) -> float:
    """Return one polarisation's noise variance per sample, from the floor between the lines."""
    inside = spectrum[np.arange(-SLOT_SYMBOLS // 2, SLOT_SYMBOLS // 2)]
    return max(float(np.median(inside)) / 2, 1e-12 * float(inside.max()))


def foreign_bins(spectrum: Reals, own_bins: Reals) -> Reals:
    """Return the strongest other lines, such as a neighbour's tones, that would leak in."""
    size = spectrum.size
    around = sliding_window_view(np.concatenate([spectrum[-8:], spectrum, spectrum[:8]]), 17)
    is_peak = (spectrum > around[:, 7]) & (spectrum >= around[:, 9])
    peaks = np.flatnonzero(is_peak & (spectrum > 1e-4 * spectrum.max()))
    peaks = peaks[spectrum[peaks] > FOREIGN_PROMINENCE * np.median(around[peaks], axis=1)]
    peaks = peaks[np.argsort(-spectrum[peaks])]
    bins = np.array([k + peak_shift(*around[k, 7:10]) for k in peaks])
    bins = (bins + size / 2) % size - size / 2
    gaps = np.abs(bins[:, np.newaxis] - own_bins).min(axis=1)
    result: Reals = bins[gaps > 1][:MOST_FOREIGN_LINES]
    return result
