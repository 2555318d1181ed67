"""Known patterns, against which a receiver counts its raw errors. All are SHAKE-128 output."""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from phy.modem import Modulation


def packet_pattern(sequence: int, byte_count: int) -> bytes:
    """Return a test packet's payload, seeded by its sequence number as four big-endian bytes."""
    return hashlib.shake_128((sequence % 2**32).to_bytes(4)).digest(byte_count)


def payload_bits(frame: int, alloc_id: int, bit_count: int) -> NDArray[np.uint8]:
    """Return a downstream test payload, seeded by the frame (4 bytes) and the Alloc-ID (2)."""
    return _bits(frame.to_bytes(4) + alloc_id.to_bytes(2), bit_count)


@lru_cache(maxsize=32)
def filler_symbols(symbol_count: int) -> Samples:
    """Return the symbols that fill the rest of a grant, seeded by the ASCII word `filler`."""
    return Modulation.QPSK.map(_bits(b"filler", 4 * symbol_count))


def _bits(seed: bytes, count: int) -> NDArray[np.uint8]:
    data = hashlib.shake_128(seed).digest((count + 7) // 8)
    return np.unpackbits(np.frombuffer(data, np.uint8), count=count)
