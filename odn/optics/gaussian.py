"""Gaussian draws by table look-up, several times as fast as computing each one."""

import math

import numpy as np
from numpy.typing import NDArray

from phy.dsp import turns_phasor

TABLE_BITS = 12
"""The table fits the processor's fastest cache. Its users sum many draws, which fills the tails."""

_GOLDEN_TURNS = (math.sqrt(5) - 1) / 2


def _spiral(count: int) -> NDArray[np.complex64]:
    """Equally likely points of a circular Gaussian: Rayleigh quantiles, a golden angle apart."""
    index = np.arange(count)
    points = np.sqrt(-np.log((index + 0.5) / count)) * turns_phasor(index * _GOLDEN_TURNS)
    points -= points.mean()
    table: NDArray[np.complex64] = (points / points.std()).astype(np.complex64)
    return table


_POINTS = _spiral(2**TABLE_BITS)


def complex_gaussians(rng: np.random.Generator, count: int) -> NDArray[np.complex64]:
    """Independent draws of unit variance, each from fresh random bits."""
    bits = rng.bit_generator.random_raw(-(-count // 4))
    index = bits.view(np.uint16)[:count]
    index >>= 16 - TABLE_BITS
    return _POINTS.take(index, mode="wrap")
