"""Xu's data receiver: dispersion, CMA, frequency offset and carrier phase, all without pilots.

The paper names the stages. Their sizes here are the usual ones.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from phy.block import Block, Samples
from phy.dsp import Reals, phasor, power, root_raised_cosine, tone, turns_phasor
from phy.fibre import dispersion_turns
from phy.modem import Modulation
from phy.modem.burst.framing import layout_of
from phy.modem.pulse import ROLL_OFF
from ponemu.experiments.studies.modem.bench import polarisation_bers

TAPS = 15
UPDATE_SYMBOLS = 64
PHASE_WINDOW_SYMBOLS = 101
_CONVERGENCE_SYMBOLS = 8192
_CONVERGENCE_STEPS = (2e-3, 1e-3, 3e-4)
_TRACKING_STEP = 5e-5


def receive(capture: Block, baud_hz: float, length_km: float) -> Samples:
    """Recover QPSK symbols blindly.

    The order of the polarisations is unknown, and so are each one's delay and quadrant.
    """
    samples = _matched(capture, baud_hz, length_km)
    windows = sliding_window_view(samples, TAPS, axis=1)[:, ::2].swapaxes(0, 1)
    return _without_carrier(_equalised(windows.reshape(-1, 2 * TAPS)))


def bers(symbols: Samples, sent: Samples) -> Reals:
    """Return the BER of a burst on X and on Y, after one choice of order, delay and quadrant.

    A phase slip within the burst therefore counts as errors.
    """
    layout = layout_of(sent.shape[1], Modulation.QPSK)
    framed = layout.frame(sent)
    size = fft.next_fast_len(symbols.shape[1])
    echoes = fft.ifft(fft.fft(symbols, size)[:, None] * fft.fft(framed, size).conj())
    peaks = np.abs(echoes).max(axis=-1)
    outputs = (0, 1) if peaks[0, 0] + peaks[1, 1] >= peaks[0, 1] + peaks[1, 0] else (1, 0)
    for side, output in enumerate(outputs):
        lag = int(np.abs(echoes[output, side]).argmax())
        quadrant = round(np.angle(echoes[output, side, lag]) / (np.pi / 2))
        framed[side] = np.roll(symbols[output], -lag)[: layout.length] * (-1j) ** quadrant
    return polarisation_bers(layout.unframe(framed), sent, Modulation.QPSK)


def _matched(capture: Block, baud_hz: float, length_km: float) -> Samples:
    """Return the matched filter's output at two samples a symbol, unit power and no dispersion."""
    size = 4 * fft.next_fast_len(-(-capture.samples.shape[1] // 4), real=True)
    frequency_hz = fft.fftfreq(size, 1 / capture.rate_hz)
    spectra = fft.fft(capture.samples, size) * root_raised_cosine(frequency_hz, baud_hz, ROLL_OFF)
    spectra *= turns_phasor(-dispersion_turns(length_km, frequency_hz))
    gap = np.zeros((2, round(size * 2 * baud_hz / capture.rate_hz) - size), np.complex64)
    samples = fft.ifft(np.hstack([spectra[:, : size // 2], gap, spectra[:, size // 2 :]]))
    kept = samples[:, : round(capture.samples.shape[1] * 2 * baud_hz / capture.rate_hz)]
    return np.asarray(kept / np.sqrt(power(kept).mean()), np.complex64)


def _equalised(windows: Samples) -> Samples:
    """Equalise by CMA, after the taps have converged on the capture's head, as is usual offline."""
    weights = np.zeros((2 * TAPS, 2), np.complex64)
    weights[TAPS // 2, 0] = 1
    head = windows[:_CONVERGENCE_SYMBOLS]
    for _ in range(2):
        _adapt(weights, head, _CONVERGENCE_STEPS[0])
    # Y starts as X's orthogonal partner, or both might settle on the same polarisation.
    weights[:, 1] = weights[::-1, 0].conj() * np.repeat([-1, 1], TAPS)
    for step in _CONVERGENCE_STEPS:
        _adapt(weights, head, step)
    return _adapt(weights, windows, _TRACKING_STEP)


def _adapt(weights: Samples, windows: Samples, step: float) -> Samples:
    """Filter while adapting by CMA: w ← w + step·x*·y·(1 − |y|²), for inputs x and output y."""
    outputs = np.empty((windows.shape[0], 2), np.complex64)
    for start in range(0, windows.shape[0], UPDATE_SYMBOLS):
        block = windows[start : start + UPDATE_SYMBOLS]
        output = outputs[start : start + UPDATE_SYMBOLS] = block @ weights
        weights += block.conj().T @ (output * (step * (1 - power(output))))
    return outputs.T


def _without_carrier(symbols: Samples) -> Samples:
    """Remove the carrier: the fourth power's line gives its offset, and its mean the phase."""
    size = fft.next_fast_len(2 * symbols.shape[1])
    line = int(power(fft.fft(symbols**4, size)).sum(axis=0).argmax())
    symbols = symbols * tone(-fft.fftfreq(size)[line] / 4, 1.0, symbols.shape[1])
    fourth = uniform_filter1d(-(symbols**4) / (power(symbols) + 1e-12), PHASE_WINDOW_SYMBOLS)
    return symbols * phasor(-np.unwrap(np.angle(fourth)) / 4)
