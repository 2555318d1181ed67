"""An OFDM burst on one group of tones: frames of 10 training and up to 170 data symbols.

The first data symbol holds the burst's length. Two tones of each data symbol are phase pilots.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.crc import with_crc
from phy.ofdma.grid import FFT_SIZE, GROUP_CENTRES_HZ, GROUP_TONES, PREFIX_SAMPLES, SYMBOL_PS
from phy.ofdma.sequences import pseudo_noise

Tones = NDArray[np.complex64]
"""Tones of the shape (2, OFDM symbols, tones): X then Y, with unit energy in each."""

TRAINING_SYMBOLS = 10
DATA_SYMBOLS = 170
FRAME_SYMBOLS = TRAINING_SYMBOLS + DATA_SYMBOLS

TONE_NUMBERS = np.arange(GROUP_TONES) - GROUP_TONES // 2
PILOT_TONES = np.array([12, 37])
DATA_TONES = np.setdiff1d(np.arange(GROUP_TONES), PILOT_TONES)

_LENGTH_BITS = 32
_EIGHTH_TURN = np.complex64((1 + 1j) / math.sqrt(2))


def ofdm_symbol_count(symbol_count: int) -> int:
    """Return the OFDM symbols of a burst that carries this many symbols in each polarisation."""
    data_symbols = 1 + math.ceil(symbol_count / DATA_TONES.size)
    return data_symbols + TRAINING_SYMBOLS * math.ceil(data_symbols / DATA_SYMBOLS)


def burst_duration_ps(symbol_count: int) -> int:
    """Return the duration of a burst that carries this many symbols in each polarisation."""
    return ofdm_symbol_count(symbol_count) * SYMBOL_PS


def is_training(count: int) -> NDArray[np.bool_]:
    """Return which of a burst's first `count` OFDM symbols are training."""
    return np.arange(count) % FRAME_SYMBOLS < TRAINING_SYMBOLS


_KNOWN_FRAMES = [
    pseudo_noise(f"frame {group}", 2, FRAME_SYMBOLS, GROUP_TONES)
    for group in range(len(GROUP_CENTRES_HZ))
]


def known_tones(group: int, count: int) -> Tones:
    """Return a burst before its data is put in: its training, its pilots and its padding."""
    return _KNOWN_FRAMES[group][:, np.arange(count) % FRAME_SYMBOLS]


def scrambler(known: Tones) -> Tones:
    """Return the data cells' quarter turns, without which equal symbols make a tall pulse."""
    return known[:, ~is_training(known.shape[1])][..., DATA_TONES] / _EIGHTH_TURN


def burst_waveform(symbols: Samples, group: int) -> Samples:
    """Return the burst of these symbols at `RATE_HZ` and unit power, around the group's centre."""
    count = ofdm_symbol_count(symbols.shape[1])
    tones = known_tones(group, count)
    turns = scrambler(tones)
    data = np.full((2, turns[0].size), _EIGHTH_TURN)
    data[:, : DATA_TONES.size] = _length_field(symbols.shape[1])
    data[:, DATA_TONES.size :][:, : symbols.shape[1]] = symbols
    data_symbols = np.flatnonzero(~is_training(count))
    tones[:, data_symbols[:, None], DATA_TONES] = data.reshape(turns.shape) * turns
    return waveform_of(tones)


def waveform_of(tones: Tones) -> Samples:
    """Return the samples of OFDM symbols: the inverse FFT of each, after its cyclic prefix."""
    bins = np.zeros((*tones.shape[:2], FFT_SIZE), np.complex64)
    bins[..., TONE_NUMBERS] = tones / np.float32(math.sqrt(2 * GROUP_TONES))
    bodies = fft.ifft(bins, norm="forward", overwrite_x=True)
    return np.concatenate([bodies[..., -PREFIX_SAMPLES:], bodies], axis=2).reshape(2, -1)


def _length_word(symbol_count: int) -> bytes:
    """Three bytes, and the low byte of their CRC-32."""
    return with_crc(symbol_count.to_bytes(3), 1)


def _length_field(symbol_count: int) -> Samples:
    """The word six times over, a bit in each quadrature."""
    signs = 1 - 2 * np.unpackbits(np.frombuffer(_length_word(symbol_count), np.uint8)).astype("f4")
    points = signs.view(np.complex64) / np.float32(math.sqrt(2))
    return np.resize(points, (2, DATA_TONES.size))


def read_length(field: Samples) -> int | None:
    """Decode the burst's length from the first data symbol's tones; None if its check fails."""
    points = field.reshape(-1, _LENGTH_BITS // 2).sum(axis=0)
    word = np.packbits(points.astype(np.complex64).view(np.float32) < 0).tobytes()
    symbol_count = int.from_bytes(word[:3])
    return symbol_count if word == _length_word(symbol_count) else None
