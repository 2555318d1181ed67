"""The plain renderer: the whole line, sampled whole, one stage after another.

It shares no signal processing with the plant. IQ impairments act on I and Q as their definitions
say, and the fibre is worked out from its data-sheet figures.
"""

from fractions import Fraction

import numpy as np
from scipy import fft

LIGHT_M_PER_S = 299_792_458
DELAY_S_PER_KM = 1e3 * 1.4682 / LIGHT_M_PER_S
BETA2_S2_PER_KM = -17e-3 * 1550e-9**2 / (2 * np.pi * LIGHT_M_PER_S)


def converter(frequency_hz, rate_hz):
    edge = np.clip((np.abs(frequency_hz) / rate_hz - 0.4) / 0.1, 0, 1)
    return (1 + np.cos(np.pi * edge)) / 2


def gaussian(frequency_hz, bandwidth_hz):
    return 0.5 ** ((frequency_hz / bandwidth_hz) ** 2 / 2)


class DenseLine:
    """Periodic fields of `duration_ps`, each sampled from its own origin on the plant's clock."""

    def __init__(self, duration_ps, rate_hz=80e9, dtype=np.complex128):
        self.duration_ps, self.rate_hz, self.dtype = duration_ps, rate_hz, dtype
        self.count = round(duration_ps * rate_hz / 1e12)
        self.time_s = np.arange(self.count) / rate_hz
        self.frequency_hz = fft.fftfreq(self.count, 1 / rate_hz)

    def tone(self, frequency_hz, origin_ps):
        turns = float(Fraction(frequency_hz) * origin_ps / 10**12 % 1)
        return np.exp(2j * np.pi * (turns + frequency_hz * self.time_s)).astype(self.dtype)

    def filtered(self, field, response):
        return fft.ifft(fft.fft(field) * response.astype(self.dtype))

    def converted(self, block, origin_ps, epoch_ps):
        """A block, with its start on the plant's clock, as the node's converter makes it."""
        size = round(self.duration_ps * block.rate_hz / 1e12)
        frequency_hz = fft.fftfreq(size, 1 / block.rate_hz)
        late_s = (block.start_ps - origin_ps) / 1e12
        response = converter(frequency_hz, block.rate_hz) * np.exp(
            -2j * np.pi * frequency_hz * late_s
        )
        bins = np.zeros((2, self.count), self.dtype)
        index = np.rint(frequency_hz * self.duration_ps / 1e12).astype(int)
        bins[:, index] = fft.fft(block.samples.astype(self.dtype), size) * response / size
        return fft.ifft(bins, norm="forward") * self.tone(block.centre_hz, origin_ps + epoch_ps)

    def _q_branch(self, signal, iq):
        response = 10 ** (iq.imbalance_db / 20) * np.exp(
            2j * np.pi * self.frequency_hz * iq.skew_ps / 1e12
        )
        if iq.ripple is not None:
            angle = 2 * np.pi * self.frequency_hz / iq.ripple.period_hz
            response *= 10 ** (iq.ripple.gain_db * np.cos(angle) / 20)
            response *= np.exp(1j * np.radians(iq.ripple.phase_deg) * np.sin(angle))
        return self.filtered(signal, response).real

    def transmitted(self, blocks, optics, origin_ps, epoch_ps=0):
        given = sum(self.converted(block, origin_ps, epoch_ps) for block in blocks)
        field = given.copy()
        if optics.tx_bandwidth_hz:
            field = self.filtered(field, gaussian(self.frequency_hz, optics.tx_bandwidth_hz))
        for row, iq in zip(field, optics.tx_iq, strict=True):
            turn = np.exp(1j * np.radians(iq.phase_deg))
            row[:] = row.real + 1j * turn * self._q_branch(row.imag, iq)
        return field * float(np.linalg.norm(given) / np.linalg.norm(field))

    def through_fibre(self, field, length_km, jones, skipped_ps):
        """The result's origin is `skipped_ps` later than the field's."""
        delay_s = length_km * DELAY_S_PER_KM - skipped_ps / 1e12
        omega = 2 * np.pi * self.frequency_hz
        phase = omega * delay_s + BETA2_S2_PER_KM / 2 * omega**2 * length_km
        return jones @ self.filtered(field, np.exp(-1j * phase))

    def received(self, field, optics):
        if optics.rx_bandwidth_hz:
            field = self.filtered(field, gaussian(self.frequency_hz, optics.rx_bandwidth_hz))
        result = np.empty_like(field)
        for row, light, iq in zip(result, field, optics.rx_iq, strict=True):
            angle = np.radians(iq.phase_deg)
            mixed = light.imag * np.cos(angle) - light.real * np.sin(angle)
            row[:] = light.real + 1j * self._q_branch(mixed, iq)
        return result

    def sampled(self, field, origin_ps, band, start_ps, count, epoch_ps=0):
        bins = fft.fft(field * self.tone(-band.centre_hz, origin_ps + epoch_ps), norm="forward")
        size = round(self.duration_ps * band.rate_hz / 1e12)
        frequency_hz = fft.fftfreq(size, 1 / band.rate_hz)
        index = np.rint(frequency_hz * self.duration_ps / 1e12).astype(int)
        advance = np.exp(2j * np.pi * frequency_hz * (start_ps - origin_ps) / 1e12)
        bins = bins[:, index] * converter(frequency_hz, band.rate_hz) * advance
        return fft.ifft(bins, norm="forward")[:, :count]
