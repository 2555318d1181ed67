"""The known sequences of the OFDMA upstream."""

import math

import numpy as np
from numpy.typing import NDArray

from phy.dsp import turns_phasor
from phy.modem.sequences import hashed_bytes


def zadoff_chu(length: int) -> NDArray[np.complex64]:
    """Return the root-1 Zadoff-Chu sequence of an even length N, Z[m] = exp(−j2π(m²/2 + m)/N)."""
    m = np.arange(length)
    return turns_phasor(-(m**2 / 2 + m) / length)


def pseudo_noise(name: str, *shape: int) -> NDArray[np.complex64]:
    """Return QPSK points exp(j2π(2b + 1)/8), with b each byte of SHAKE-128(name) modulo 4."""
    octets = hashed_bytes(name, math.prod(shape))
    return turns_phasor((2 * (octets % 4) + 1) / 8).reshape(shape)
