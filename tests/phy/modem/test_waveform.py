"""The burst on the line, against the format as docs/modem.md words it."""

import hashlib
import zlib

import numpy as np
import pytest

from phy.block import Block
from phy.modem import BurstModem, Modulation, SpreadModem
from phy.modem.coding import encode_codeword

MODEM = BurstModem(10e9)


def turns(name, *shape):
    data = hashlib.shake_128(name.encode()).digest(int(np.prod(shape)))
    return np.array([1j ** (byte % 4) for byte in data]).reshape(shape)


def plain_slots(symbols, form):
    diagonal, count = np.exp(1j * np.pi / 4), symbols.shape[1]
    chirp = np.exp(1j * np.pi * (np.arange(128) - 63.5) ** 2 / 128)
    training = turns("training", 128) * diagonal
    parts = [[chirp, chirp.conj()], [training, training * (-1) ** np.arange(128)]]
    word = (form << 22 | count).to_bytes(3)
    rows = turns("descriptor", 256, 2, 16) * diagonal
    parts += [rows[byte] for byte in word + (zlib.crc32(word) & 0xFFFFFF).to_bytes(3)]
    scrambler, pilots = turns("scrambler", 2, 4096), turns("pilots", 2, 256) * diagonal
    for row, first in enumerate(range(0, count, 15)):
        index = np.arange(first, first + 15)
        parts += [symbols[:, index % count] * scrambler[:, index % 4096], pilots[:, [row % 256]]]
    return np.concatenate(parts, axis=1)


def plain_waveform(symbols, sample_index, samples_per_symbol):
    """The closed form of the root-raised-cosine pulse, summed symbol by symbol."""
    t = sample_index[:, None] / samples_per_symbol - 20 - np.arange(symbols.shape[1]) + 1e-7
    pulse = (np.sin(0.9 * np.pi * t) + 0.4 * t * np.cos(1.1 * np.pi * t)) / (
        np.pi * t * (1 - (0.4 * t) ** 2)
    )
    return symbols @ pulse.T / np.sqrt(2)


def error_db(samples, expected):
    return 10 * np.log10(np.mean(abs(samples - expected) ** 2) / np.mean(abs(expected) ** 2))


@pytest.mark.parametrize(("form", "count"), [(0, 7), (1, 1000), (0, 5001), (1, 21_000)])
def test_a_burst_is_the_documented_slots_under_the_textbook_pulse(form, count):
    modulation, rng = list(Modulation)[form], np.random.default_rng(count)
    symbols = modulation.map(rng.integers(0, 2, 2 * count * modulation.bits_per_symbol, np.uint8))
    samples = MODEM.modulate(symbols, modulation)
    index = rng.integers(0, samples.shape[1], 200)
    assert error_db(samples[:, index], plain_waveform(plain_slots(symbols, form), index, 1.6)) < -55
    assert samples.dtype == np.complex64
    assert Block(0, MODEM.rate_hz, 0, samples).duration_ps == MODEM.duration_ps(count)


def test_the_spread_signal_is_the_documented_chips_under_the_textbook_pulse():
    modem, data = SpreadModem(), bytes(range(48))
    chips = np.repeat(encode_codeword(data).T.ravel(), 12)
    chips[1::3] = 1
    chips = np.tile(chips * turns("spread 77", chips.size), (2, 1))
    samples = modem.modulate(data, 77)
    index = np.arange(0, samples.shape[1], 67)
    assert error_db(samples[:, index], plain_waveform(chips, index, 4)) < -55
    assert Block(0, modem.rate_hz, 0, samples).duration_ps == modem.duration_ps(48)


def test_constant_data_still_fills_its_band_evenly_at_unit_power():
    samples = MODEM.modulate(Modulation.QPSK.map(np.zeros(4 * 20_000, np.uint8)))
    assert np.mean(abs(samples) ** 2) * 2 == pytest.approx(1, abs=0.01)
    spectrum = (abs(np.fft.fft(samples)) ** 2).sum(axis=0)
    frequency = np.fft.fftfreq(spectrum.size, 1 / 1.6)
    assert spectrum[abs(frequency) > 0.56].sum() < 1e-5 * spectrum.sum()
    shares = np.histogram(frequency, 9, (-0.45, 0.45), weights=spectrum)[0] / spectrum.sum()
    assert shares == pytest.approx(0.1, rel=0.15)
