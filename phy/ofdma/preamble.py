"""The ranging preamble [Z·PN, Z, Z·PN, Z], interpolated so that it fills the ranging tones.

Z is a Zadoff-Chu sequence that all codes share, and PN is a code's own pseudo-noise sequence.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import Reals, root_raised_cosine
from phy.ofdma.grid import GROUP_TONES, RANGING_BANDWIDTH_HZ, RANGING_TONES
from phy.ofdma.sequences import pseudo_noise, zadoff_chu
from phy.units import SECOND, to_db

MAX_CODES = 512
SEQUENCE_CHIPS = 512
CHIP_RATE_HZ = RANGING_BANDWIDTH_HZ
ROLL_OFF = 0.1
TAIL_CHIPS = 26
"""The room for the pulse at each end. It also makes the length a fast one for an FFT."""

SAMPLES_PER_CHIP = 2
PREAMBLE_RATE_HZ = SAMPLES_PER_CHIP * CHIP_RATE_HZ
SEQUENCE_SAMPLES = SAMPLES_PER_CHIP * SEQUENCE_CHIPS
LEAD_SAMPLES = SAMPLES_PER_CHIP * TAIL_CHIPS
PREAMBLE_SAMPLES = 4 * SEQUENCE_SAMPLES + 2 * LEAD_SAMPLES

LEAD_PS = round(LEAD_SAMPLES * SECOND / PREAMBLE_RATE_HZ)
"""The time from the first sample to the centre of the first chip."""

PREAMBLE_PS = round(PREAMBLE_SAMPLES * SECOND / PREAMBLE_RATE_HZ)

EQUAL_DENSITY_DB = to_db(RANGING_TONES / GROUP_TONES)
"""The power, relative to a group of data tones, at which a preamble is as dense as they are."""

COMMON = zadoff_chu(SEQUENCE_CHIPS)
"""The second and fourth quarter of every preamble."""


def signature(code: int) -> NDArray[np.complex64]:
    """Return the first and third quarter, which alone tell one code from another."""
    if not 0 <= code < MAX_CODES:
        raise ValueError(f"a ranging code is 0 to {MAX_CODES - 1}, not {code}")
    return COMMON * pseudo_noise(f"ranging {code}", SEQUENCE_CHIPS)


def pulse(frequency_hz: Reals) -> NDArray[np.float32]:
    """Return the spectrum of the interpolation filter, which is its own matched filter."""
    return root_raised_cosine(frequency_hz, CHIP_RATE_HZ, ROLL_OFF)


def shaped_spectrum(chips: NDArray[np.complex64], size: int, lead: int = 0) -> Samples:
    """Return the FFT of chips interpolated at their own mean power, the first at sample `lead`."""
    impulses = np.zeros(size, np.complex64)
    impulses[lead : lead + SAMPLES_PER_CHIP * chips.size : SAMPLES_PER_CHIP] = chips
    response = SAMPLES_PER_CHIP * pulse(fft.fftfreq(size, 1 / PREAMBLE_RATE_HZ))
    return np.asarray(fft.fft(impulses) * response, np.complex64)


@lru_cache(maxsize=64)
def preamble_spectrum(code: int) -> NDArray[np.complex64]:
    """Return the FFT of a code's whole preamble, in one polarisation."""
    chips = np.tile(np.concatenate([signature(code), COMMON]), 2)
    return shaped_spectrum(chips, PREAMBLE_SAMPLES, LEAD_SAMPLES)


def preamble_waveform(code: int) -> Samples:
    """Return a code's preamble at `PREAMBLE_RATE_HZ`, of unit power between its tails.

    X and Y are the same.
    """
    one = fft.ifft(preamble_spectrum(code)) * np.float32(math.sqrt(0.5))
    return np.stack([one, one]).astype(np.complex64)
