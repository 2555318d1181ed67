"""Known pseudo-random sequences. All are SHAKE-128 output, so any language can make them."""

import hashlib

import numpy as np
from numpy.typing import NDArray

_QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)


def quarter_turns(name: str, count: int) -> NDArray[np.complex64]:
    """Return j to the power of each byte that the ASCII `name` hashes to."""
    return _QUARTER_TURNS.take(np.frombuffer(_stream(name, count), np.uint8) & 3)


def permutation(name: str, count: int) -> NDArray[np.intp]:
    """Return the order that sorts the big-endian 64-bit words that `name` hashes to."""
    return np.argsort(np.frombuffer(_stream(name, 8 * count), ">u8").astype(np.uint64))


def _stream(name: str, byte_count: int) -> bytes:
    return hashlib.shake_128(name.encode()).digest(byte_count)
