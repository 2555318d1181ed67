"""A plain, dense link for the modems' tests, in double precision and from the definitions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from phy.block import Block
from phy.iq.model import IDEAL_IQ, receiver, transmitter
from phy.randomness import complex_noise, random_rotation

BETA2_S2_PER_KM = -21.68e-24


def qpsk_ber(snr_db):
    return math.erfc(math.sqrt(10 ** (snr_db / 10) / 2)) / 2


def qam16_ber(snr_db):
    x = math.sqrt(10 ** (snr_db / 10) / 10)
    return (3 * math.erfc(x) + 2 * math.erfc(3 * x) - math.erfc(5 * x)) / 8


@dataclass
class Link:
    """`snr_db` is Es/N0 per polarisation for a signal of unit power at `baud_hz`."""

    rate_hz: float
    baud_hz: float
    snr_db: float
    delay_ps: float = 7_321.0
    after_ps: float = 5_000.0
    offset_hz: float = 0.0
    linewidth_hz: float = 200e3
    length_km: float = 0.0
    subcarrier_hz: float = 6.25e9
    tx_iq: tuple = IDEAL_IQ
    rx_iq: tuple = IDEAL_IQ
    neighbours_hz: tuple = ()
    neighbour_baud_hz: float = 10e9
    neighbour_power: float = 1.0
    gain: float = 0.03

    def __call__(self, samples, rng):
        count = samples.shape[1] + math.ceil((self.delay_ps + self.after_ps) * self.rate_hz / 1e12)
        size = fft.next_fast_len(count)
        frequency_hz = fft.fftfreq(size, 1 / self.rate_hz)
        spectra = fft.fft(samples.astype(complex), size)
        for side, iq in enumerate(self.tx_iq):  # what goes to the mirror subcarrier is lost
            direct, image = transmitter(iq, frequency_hz + self.subcarrier_hz)
            spectra[side] *= direct / np.sqrt(abs(direct) ** 2 + abs(image) ** 2)
        spectra *= np.exp(
            -2j * np.pi * frequency_hz * self.delay_ps / 1e12
            - 2j * np.pi**2 * BETA2_S2_PER_KM * self.length_km * frequency_hz**2
        )
        steps = rng.normal(0, math.sqrt(2 * np.pi * self.linewidth_hz / self.rate_hz), size)
        carrier = np.exp(1j * np.cumsum(steps + 2 * np.pi * self.offset_hz / self.rate_hz))
        spectra = fft.fft(random_rotation(rng) @ fft.ifft(spectra) * carrier)

        density = np.full(size, 10 ** (-self.snr_db / 10) / self.baud_hz)
        for centre_hz in self.neighbours_hz:
            into_edge = abs(frequency_hz - centre_hz) / self.neighbour_baud_hz - 0.45
            shape = np.cos(np.pi / 2 * np.clip(into_edge / 0.1, 0, 1)) ** 2
            density += shape * self.neighbour_power / self.neighbour_baud_hz
        spectra += complex_noise(rng, (2, size)) * np.sqrt(density * size * self.rate_hz / 2)
        spectra *= np.cos(np.pi / 2 * np.clip(abs(frequency_hz) / self.rate_hz * 10 - 4, 0, 1)) ** 2
        for side, iq in enumerate(self.rx_iq):
            direct, image = receiver(iq, frequency_hz)
            spectra[side] = direct * spectra[side] + image * np.roll(spectra[side, ::-1], 1).conj()
        heard = self.gain * fft.ifft(spectra)[:, :count]
        return Block(0, self.rate_hz, 0.0, heard.astype(np.complex64))
