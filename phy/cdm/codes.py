"""Eight orthogonal codes of eight chips, and spreading with them."""

from enum import StrEnum
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples

CODE_LENGTH = 8
PILOT_CODE = 0
LEAF_CODES = range(1, CODE_LENGTH)

Channels: TypeAlias = NDArray[np.complex64]
"""The symbols of several code channels, indexed [polarisation, code, time]."""

_M_SEQUENCES = (1, 1, 1, 0, 1, 0, 0), (1, 1, 1, 0, 0, 1, 0)


class CodeFamily(StrEnum):
    """A set of eight orthogonal spreading codes: orthogonal Gold, or Walsh-Hadamard."""

    GOLD = "gold"
    WALSH = "walsh"

    @cached_property
    def signs(self) -> NDArray[np.int8]:
        """The codes as ±1, one in each row."""
        bits = _orthogonal_gold_bits() if self is CodeFamily.GOLD else _walsh_bits()
        return (1 - 2 * bits).astype(np.int8)

    @cached_property
    def _orthonormal(self) -> NDArray[np.complex64]:
        return np.array(self.signs * CODE_LENGTH**-0.5, np.complex64)

    def spread(self, channels: Channels) -> Samples:
        """Return the chips x[8k + m] = Σᵤ sᵤ[k]·cᵤ[m]/√8, whose mean energy is that of the symbols.

        sᵤ[k] is symbol k of code u, and cᵤ[m] is that code's chip m.
        """
        chips: Samples = (channels.transpose(0, 2, 1) @ self._orthonormal).reshape(2, -1)
        return chips

    def despread(self, chips: Samples) -> Channels:
        """Return each code's symbols, which undoes `spread`. White noise keeps its variance."""
        return self._orthonormal @ chips.reshape(2, -1, CODE_LENGTH).transpose(0, 2, 1)


def _orthogonal_gold_bits() -> NDArray[np.int64]:
    """One m-sequence, then its sum with each rotation of the other; a zero ends each."""
    first, second = np.array(_M_SEQUENCES)
    rows = [first, *(first ^ np.roll(second, -shift) for shift in range(second.size))]
    return np.pad(rows, ((0, 0), (0, 1)))


def _walsh_bits() -> NDArray[np.int64]:
    """The rows of Sylvester's Hadamard matrix."""
    indices = range(CODE_LENGTH)
    return np.array([[(row & chip).bit_count() % 2 for chip in indices] for row in indices])
