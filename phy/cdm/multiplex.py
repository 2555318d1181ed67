"""What the sixteen channels carry: pilots on one code, and weighted data on the other seven."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from phy.cdm.codes import LEAF_CODES, Channels, CodeFamily
from phy.modem import Modulation
from phy.modem.sequences import hashed_bytes

Weights: TypeAlias = NDArray[np.float64]
"""The amplitudes of the ONUs' channels, indexed [polarisation, code − 1]. The pilots' is 1."""


def equal_weights() -> Weights:
    """Return a weight of 1 for every data channel."""
    return np.ones((2, len(LEAF_CODES)))


@dataclass(frozen=True, eq=False)
class Multiplex:
    """A payload's format: all that a receiver must be told about it, but its length."""

    modulation: Modulation = Modulation.QAM16
    family: CodeFamily = CodeFamily.GOLD
    weights: Weights = field(default_factory=equal_weights)

    @property
    def amplitudes(self) -> NDArray[np.float32]:
        """The weights, shaped to multiply the ONUs' `Channels`."""
        return self.weights.astype(np.float32)[..., np.newaxis]

    def powers_of(self, code: int) -> tuple[float, float]:
        """Return the power of a code on X and on Y, over the mean of all sixteen channels."""
        powers = self.weights**2
        mean = (powers.sum() + 2) / (powers.size + 2)
        x, y = (powers[:, LEAF_CODES.index(code)] / mean).tolist()
        return max(x, 1e-9), max(y, 1e-9)

    def chips(self, data: Channels) -> Samples:
        """Spread the seven ONUs' symbols, together with the pilots."""
        pilots = pilot_symbols(data.shape[2])[:, np.newaxis]
        return self.family.spread(np.concatenate([pilots, data * self.amplitudes], axis=1))

    def data(self, chips: Samples) -> Channels:
        """Despread the seven ONUs' symbols, and bring them to the scale of the constellation."""
        return self.family.despread(chips)[:, LEAF_CODES.start :] * (1 / self.amplitudes)


@lru_cache(maxsize=32)
def known_symbols(word: str, count: int, modulation: Modulation = Modulation.QPSK) -> Samples:
    """Return symbols whose bits are the SHAKE-128 output of an ASCII word."""
    bit_count = 2 * count * modulation.bits_per_symbol
    data = hashed_bytes(word, (bit_count + 7) // 8)
    symbols = modulation.map(np.unpackbits(data, count=bit_count))
    symbols.flags.writeable = False
    return symbols


def pilot_symbols(count: int) -> Samples:
    """Return the known QPSK symbols of the pilot code."""
    return known_symbols("pilot", count)


def idle_symbols(count: int, modulation: Modulation) -> Channels:
    """Return what codes carry while no ONU holds them, so that the total power never changes."""
    return np.stack([known_symbols(f"idle{code}", count, modulation) for code in LEAF_CODES], 1)
