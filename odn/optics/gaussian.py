"""Gaussian draws by table look-up, several times as fast as computing each one."""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import DTypeLike, NDArray

from phy.dsp import turns_phasor

TABLE_BITS = 12
"""The base-2 logarithm of the table's size.

The table fits the processor's fastest cache. Its users sum many draws, which fills the tails.
"""

_GOLDEN_TURNS = (math.sqrt(5) - 1) / 2


def _spiral(count: int) -> NDArray[np.complex64]:
    """Equally likely points of a circular Gaussian: Rayleigh quantiles, a golden angle apart."""
    index = np.arange(count)
    points = np.sqrt(-np.log((index + 0.5) / count)) * turns_phasor(index * _GOLDEN_TURNS)
    points -= points.mean()
    table: NDArray[np.complex64] = (points / points.std()).astype(np.complex64)
    return table


_POINTS = _spiral(2**TABLE_BITS)


class _HashedSeed(ISeedSequence):
    """A cheap seed: numpy's own `SeedSequence` costs more than all the draws of a short capture."""

    def __init__(self, keys: tuple[str | int, ...]) -> None:
        self._hash = hashlib.shake_128(repr(keys).encode())

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> NDArray[Any]:
        """Return the first `n_words` words of the keys' SHAKE-128 output."""
        return np.frombuffer(self._hash.digest(n_words * np.dtype(dtype).itemsize), dtype)


class Gaussians:
    """The stream of independent draws that belongs to some keys."""

    def __init__(self, *keys: str | int) -> None:
        seed: Any = _HashedSeed(keys)  # numpy takes any ISeedSequence, but its stubs do not
        self._bits = np.random.SFC64(seed)

    def circular(self, count: int) -> NDArray[np.complex64]:
        """Draw circular complex Gaussian values of unit variance."""
        index = self._bits.random_raw(-(-count // 4)).view(np.uint16)[:count]
        index >>= 16 - TABLE_BITS
        return _POINTS.take(index, mode="wrap")

    def real(self, count: int, variance: float) -> NDArray[np.float32]:
        """Draw real Gaussian values of this variance."""
        draws = self.circular(-(-count // 2)).view(np.float32)[:count]
        draws *= math.sqrt(2 * variance)
        return draws
