"""The test pattern that packets carry, so that a receiver can count its raw bit errors."""

import hashlib


def packet_pattern(sequence: int, byte_count: int) -> bytes:
    """SHAKE-128 of the packet's sequence number, written as four big-endian bytes."""
    return hashlib.shake_128(sequence.to_bytes(4)).digest(byte_count)
