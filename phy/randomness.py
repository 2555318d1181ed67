"""Keyed random streams, and draws of additive noise, phase noise and polarisation rotations."""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from phy.dsp import phasor
from phy.plain import plain


def derive_seed(seed: int, *keys: str | int) -> int:
    """Return a 63-bit seed that depends on `seed` and `keys` alone, and does not reveal them."""
    text = repr(tuple(map(plain, (seed, *keys))))
    digest = hashlib.blake2b(text.encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def keyed_rng(seed: int, *keys: str | int) -> np.random.Generator:
    """Return the stream of one (seed, owner, purpose), whatever else has been drawn."""
    return np.random.Generator(np.random.SFC64(derive_seed(seed, *keys)))


def complex_noise(
    rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1.0
) -> NDArray[np.complex64]:
    """Draw circular Gaussian noise, by Box-Muller: in float32 that outruns numpy's own normal."""
    radius, angle = rng.random((2, *shape), dtype=np.float32)
    noise = phasor(angle * np.float32(2 * np.pi))
    noise *= np.sqrt(np.log(1 - radius) * np.float32(-variance))
    return noise


def wiener_phase_noise(
    rng: np.random.Generator, linewidth_hz: float, rate_hz: float, count: int
) -> NDArray[np.float32]:
    """Draw Wiener phase noise in radians, whose steps have the variance 2π·linewidth/rate."""
    steps = rng.standard_normal(count, dtype=np.float32)
    return np.cumsum(steps * np.float32(math.sqrt(2 * math.pi * linewidth_hz / rate_hz)))


def random_rotation(rng: np.random.Generator) -> NDArray[np.complex64]:
    """Return a 2 × 2 Jones matrix, uniform over all polarisation rotations."""
    parts = rng.standard_normal(4)
    a, b = (parts / np.linalg.norm(parts)).view(np.complex128)
    return np.array([[a, -b.conjugate()], [b, a.conjugate()]], np.complex64)
