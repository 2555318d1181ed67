"""A plain, dense link for the tests: real I and Q waveforms at the line's full width.

It follows the textbook formulas in the time domain, and shares no code with `phy.iq`.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from phy.block import Block
from phy.iq.model import IDEAL_IQ, IqImpairment

OVERSAMPLING = 8
"""Samples per symbol on the line."""


def random_iq(rng, ripple=None):
    """Over the whole range: ±15 ps, ±3 dB, ±5°."""
    return tuple(IqImpairment(*rng.uniform(-1, 1, 3) * [15, 3, 5], ripple) for _ in range(2))


def values(iq):
    return np.array([[one.skew_ps, one.imbalance_db, one.phase_deg] for one in iq])


def paper_tfit(baud_hz, centre_hz, blocks, rate_hz):
    t = np.arange(round(2048 * blocks * rate_hz / baud_hz)) / rate_hz
    slot = np.floor(t * baud_hz / 512 + 1e-9).astype(int) % 4
    carrier = 2 * np.cos(2 * np.pi * abs(centre_hz) * t + np.pi / 4) if centre_hz else 1
    half, quarter = (np.cos(2 * np.pi * baud_hz / n * t) * carrier for n in (2, 4))
    lit = np.where(slot % 2 == 0, half + 1j * quarter, quarter + 1j * half) / np.sqrt(2)
    return np.stack([lit * (slot < 2), lit * (slot >= 2)])


def q_filter(branch, one, rate_hz):
    """g·branch(t + τ), with the echo's ripple."""
    f = fft.rfftfreq(branch.size, 1 / rate_hz)
    response = 10 ** (one.imbalance_db / 20) * np.exp(2j * np.pi * f * one.skew_ps * 1e-12)
    if echo := one.ripple:
        angle = 2 * np.pi * f / echo.period_hz
        response *= 10 ** (echo.gain_db * np.cos(angle) / 20)
        response *= np.exp(1j * np.radians(echo.phase_deg) * np.sin(angle))
    return fft.irfft(fft.rfft(branch) * response, branch.size)


def through_transmitter(signal, iq, rate_hz):
    return np.array(
        [
            s.real + 1j * np.exp(1j * np.radians(one.phase_deg)) * q_filter(s.imag, one, rate_hz)
            for s, one in zip(signal, iq, strict=True)
        ]
    )


def through_receiver(signal, iq, rate_hz):
    result = []
    for s, one in zip(signal, iq, strict=True):
        angle = np.radians(one.phase_deg)
        mixed = s.imag * np.cos(angle) - s.real * np.sin(angle)
        result.append(s.real + 1j * q_filter(mixed, one, rate_hz))
    return np.array(result)


def resampled(signal, count):
    """Band-limited, to `count` samples of the same duration."""
    spectrum, half = fft.fft(signal), min(count, signal.shape[1]) // 2
    result = np.zeros((2, count), complex)
    result[:, :half], result[:, -half:] = spectrum[:, :half], spectrum[:, -half:]
    return fft.ifft(result) * count / signal.shape[1]


def dense(blocks, rate_hz):
    """The field of some blocks, from their common start on."""
    total = 0
    for block in blocks:
        padded = np.pad(block.samples, ((0, 0), (256, 256)))
        factor = round(rate_hz / block.rate_hz)
        fine = resampled(padded, padded.shape[1] * factor)[:, 256 * factor : -256 * factor]
        t = block.start_ps * 1e-12 + np.arange(fine.shape[1]) / rate_hz
        total = total + fine * np.exp(2j * np.pi * block.centre_hz * t)
    return total


@dataclass
class Bench:
    """By default the reference point: 8 GBd, Es/N0 12.9 dB, 100 km, two 100 kHz lasers."""

    seed: int = 0
    baud_hz: float = 8e9
    centre_hz: float = 13.2e9
    tx: tuple = IDEAL_IQ
    rx: tuple = IDEAL_IQ
    snr_db: float = 12.9
    offset_hz: float = 180e6
    length_km: float = 100.0
    linewidth_hz: float = 100e3
    lead_symbols: int = 300
    jones: np.ndarray | None = None
    rng: np.random.Generator = field(init=False)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.rate_hz = self.baud_hz * (OVERSAMPLING if abs(self.centre_hz) < 25e9 else 10)

    def tones(self, blocks=3, centres_hz=None, clock_ppm=0.0):
        rate_hz = self.rate_hz * (1 + clock_ppm * 1e-6)
        return sum(
            paper_tfit(self.baud_hz, hz, blocks, rate_hz) for hz in centres_hz or [self.centre_hz]
        )

    def at_onu(self, signal):
        """What a receiver tuned to the subcarrier samples."""
        light = self._light(signal, self.offset_hz - self.centre_hz)
        narrow = self._noisy(self._band(light, 0), 2 * self.baud_hz)
        return [self._block(0.0, through_receiver(narrow, self.rx, 2 * self.baud_hz))]

    def wideband(self, signal):
        """The subcarrier and its mirror, from a receiver tuned to the laser."""
        light = self._noisy(self._light(signal, self.offset_hz), self.rate_hz)
        heard = through_receiver(light, self.rx, self.rate_hz)
        return [self._block(hz, self._band(heard, hz)) for hz in (self.centre_hz, -self.centre_hz)]

    def _block(self, centre_hz, samples):
        return Block(0, 2 * self.baud_hz, centre_hz, samples.astype(np.complex64))

    def _band(self, signal, centre_hz):
        count = round(signal.shape[1] * 2 * self.baud_hz / self.rate_hz)
        return resampled(self._shifted(signal, -centre_hz), count)

    def _shifted(self, signal, by_hz):
        return signal * np.exp(2j * np.pi * by_hz / self.rate_hz * np.arange(signal.shape[1]))

    def _walk(self, count):
        step = np.sqrt(2 * np.pi * self.linewidth_hz / self.rate_hz)
        return np.exp(1j * np.cumsum(self.rng.normal(0, step, count)))

    def _light(self, signal, shift_hz):
        per_symbol = round(self.rate_hz / self.baud_hz)
        lead = self.lead_symbols * per_symbol
        count = 512 * per_symbol * ((signal.shape[1] + lead) // (512 * per_symbol) + 2)
        padded = np.pad(signal, ((0, 0), (lead, count - lead - signal.shape[1])))
        sent = through_transmitter(padded, self.tx, self.rate_hz) * self._walk(count)
        beta2_s2_per_km = -21.68e-24
        omega = 2 * np.pi * fft.fftfreq(count, 1 / self.rate_hz)
        spread = fft.ifft(
            fft.fft(sent) * np.exp(-0.5j * beta2_s2_per_km * self.length_km * omega**2)
        )
        jones = self.jones
        if jones is None:
            jones, _ = np.linalg.qr(self.rng.normal(size=(2, 2, 2)) @ [1, 1j])
        return self._shifted(jones @ spread * self._walk(count), shift_hz)

    def _noisy(self, signal, rate_hz):
        variance = 0.5 * 10 ** (-self.snr_db / 10) * rate_hz / self.baud_hz
        return signal + self.rng.normal(0, np.sqrt(variance / 2), (*signal.shape, 2)) @ [1, 1j]
