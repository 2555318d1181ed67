"""A plain upstream line at 10 GS/s, in double precision, that shares no code with the plant."""

import numpy as np
from scipy import fft

from phy.block import Block
from phy.modem import Modulation
from phy.ofdma import (
    GROUP_CENTRES_HZ,
    PREAMBLE_RATE_HZ,
    RANGING_CENTRE_HZ,
    RATE_HZ,
    burst_waveform,
    preamble_waveform,
)
from phy.randomness import random_rotation

SPACING_HZ = 5e9 / 256
PERIOD_PS = 102_400
"""Every centre frequency makes whole turns in this time."""


class Line:
    """Es/N0 is that of a unit-power group of 50 tones. Times wrap around at the line's end."""

    def __init__(self, rng, duration_ps, snr_db=15.0, linewidth_hz=20e3, rate_hz=10e9):
        self.rng, self.linewidth_hz = rng, linewidth_hz
        self.seconds = fft.next_fast_len(-(-duration_ps // PERIOD_PS)) * PERIOD_PS * 1e-12
        count = round(self.seconds * rate_hz)
        density = 10 ** (-snr_db / 10) / (2 * 50 * SPACING_HZ)
        noise = rng.standard_normal((2, count, 2)).view(complex)[..., 0]
        self.spectrum = noise * np.sqrt(density / self.seconds / 2)

    def _bins(self, rate_hz, centre_hz):
        count = round(self.seconds * rate_hz)
        own = np.rint(fft.fftfreq(count) * count).astype(int)
        centre = round((centre_hz - RANGING_CENTRE_HZ) * self.seconds)
        response = np.sin(np.pi / 2 * np.clip((0.5 - abs(own) / count) / 0.1, 0, 1)) ** 2
        return own, own + centre, response

    def add(self, samples, rate_hz, centre_hz, start_ps, level_db=0.0, offset_hz=0.0):
        steps = self.rng.standard_normal(samples.shape[1])
        steps = steps * np.sqrt(2 * np.pi * self.linewidth_hz / rate_hz)
        phases = np.cumsum(steps + 2 * np.pi * offset_hz / rate_hz)
        light = random_rotation(self.rng) @ samples * np.exp(1j * phases) * 10 ** (level_db / 20)
        own, bins, response = self._bins(rate_hz, centre_hz)
        delay = np.exp(-2j * np.pi * own * start_ps * 1e-12 / self.seconds)
        self.spectrum[:, bins] += fft.fft(light, own.size, norm="forward") * response * delay

    def add_preamble(self, code, start_ps, density_db=-10.0, offset_hz=0.0):
        level_db = density_db + 10 * np.log10(32 / 50)
        waveform = preamble_waveform(code)
        self.add(waveform, PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ, start_ps, level_db, offset_hz)

    def add_burst(self, group, start_ps, count, **light):
        symbols = Modulation.QPSK.map(self.rng.integers(2, size=4 * count, dtype=np.uint8))
        waveform = burst_waveform(symbols, group)
        self.add(waveform, RATE_HZ, GROUP_CENTRES_HZ[group], start_ps, **light)
        return symbols

    def capture(self, rate_hz, centre_hz):
        _, bins, response = self._bins(rate_hz, centre_hz)
        samples = fft.ifft(self.spectrum[:, bins] * response, norm="forward")
        return Block(0, rate_hz, centre_hz, samples.astype(np.complex64))

    def ranging(self):
        return self.capture(PREAMBLE_RATE_HZ, RANGING_CENTRE_HZ)

    def group(self, group):
        return self.capture(RATE_HZ, GROUP_CENTRES_HZ[group])


def leaks(late_ps):
    """The interference that a mistimed group causes on its own tones and on the next group's.

    Each FFT window holds `stray` samples of another symbol, and lacks as many of its own.
    """
    stray = (abs(late_ps) - 400) / 200
    distance = abs(np.subtract.outer(np.arange(100), np.arange(50)))
    by_tone = (2 * (stray / 256 * np.sinc(distance * stray / 256)) ** 2).sum(axis=1)
    return by_tone.reshape(2, 50).mean(axis=1)


def evm_pct(received, sent):
    return 100 * np.sqrt(np.mean(abs(received - sent) ** 2))
