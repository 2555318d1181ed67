"""The shape in time and frequency of each kind of burst that can be described."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from phy.cdm.modem import TRAINING_CHIPS
from phy.dsp import Reals, root_raised_cosine
from phy.modem.burst.framing import PREAMBLE_SYMBOLS
from phy.modem.pulse import ROLL_OFF, TAIL_SYMBOLS
from phy.ofdma import frames, grid

BURST, OFDM, SPREAD = "burst", "ofdm", "spread"

OFDM_SYMBOL = grid.GROUP_TONES * grid.SYMBOL_SAMPLES / grid.FFT_SIZE
"""The length of an OFDM symbol, in periods of its group's bandwidth."""

_OFDM_REACH = 0.4 * grid.RATE_HZ / grid.GROUP_BANDWIDTH_HZ


class Waveform(NamedTuple):
    """Times are in periods of the baud rate, and frequencies in baud rates."""

    preamble: float
    """The time from its start to its first data symbol."""
    tail: float
    """The time at each end that a capture may lack."""
    reach: float
    """How far its spectrum reaches from its centre."""
    density: Callable[[Reals], Reals]
    """Its power spectral density, which is about 1 at the centre."""
    timing_exponent: float = 0.0
    """The power of the length by which the timing error of a very long burst changes."""


def _raised_cosine(frequency: Reals) -> Reals:
    return np.asarray(root_raised_cosine(frequency, 1.0, ROLL_OFF), np.float64) ** 2


@cache
def _ofdm_table() -> tuple[Reals, Reals]:
    """Each tone is switched with every symbol, and so has the spectrum sinc²."""
    frequency = np.linspace(-_OFDM_REACH, _OFDM_REACH, 2048)
    apart = frequency[:, np.newaxis] - frames.TONE_NUMBERS / grid.GROUP_TONES
    tones = np.sinc(apart * OFDM_SYMBOL) ** 2
    return frequency, tones.sum(axis=1) * OFDM_SYMBOL / grid.GROUP_TONES


def _ofdm_density(frequency: Reals) -> Reals:
    return np.interp(frequency, *_ofdm_table(), left=0.0, right=0.0)


_PULSE_REACH = (1 + ROLL_OFF) / 2
WAVEFORMS = {
    BURST: Waveform(TAIL_SYMBOLS + PREAMBLE_SYMBOLS, TAIL_SYMBOLS, _PULSE_REACH, _raised_cosine),
    OFDM: Waveform(frames.ofdm_symbol_count(0) * OFDM_SYMBOL, 0, _OFDM_REACH, _ofdm_density, -0.5),
    SPREAD: Waveform(TAIL_SYMBOLS + TRAINING_CHIPS, 0, _PULSE_REACH, _raised_cosine),
}
