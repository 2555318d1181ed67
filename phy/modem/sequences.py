"""Known pseudo-random sequences. All are SHAKE-128 output, so any language can make them."""

import hashlib

import numpy as np
from numpy.typing import NDArray

_QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)


def quarter_turns(name: str, count: int) -> NDArray[np.complex64]:
    """Return j to the power of each byte that the ASCII `name` hashes to."""
    return _QUARTER_TURNS.take(hashed_bytes(name, count) & 3)


def permutation(name: str, count: int) -> NDArray[np.intp]:
    """Return the order that sorts the big-endian 64-bit words that `name` hashes to."""
    return np.argsort(hashed_bytes(name, 8 * count).view(">u8").astype(np.uint64))


def hashed_bytes(name: str, count: int) -> NDArray[np.uint8]:
    """Return the first `count` bytes of the SHAKE-128 output of the ASCII `name`."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(count), np.uint8)
