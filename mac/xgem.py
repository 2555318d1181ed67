"""XGEM: the frames in which users' packets cross the fibre, whole or in fragments.

The Options field, which the standard reserves, is 0 in a packet's first frame. In a later fragment
it is a check of all that came before, so that the pieces of two packets are never joined.
"""

import zlib
from collections.abc import Collection
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple, Self

HEADER_BYTES = 8
WORD_BYTES = 4
LEAST_PAYLOAD_BYTES = 8
LEAST_FRAME_BYTES = HEADER_BYTES + LEAST_PAYLOAD_BYTES
IDLE_PORT = 0xFFFF

_HEC_POLYNOMIAL = 0x1539
_LONGEST_IDLE_BYTES = 2**14 - WORD_BYTES
_PADDING = b"\x55"


class XgemHeader(NamedTuple):
    """The fields of a header: 14, 2, 16, 18 and 1 bits, which 13 bits of HEC follow."""

    length: int
    """The payload length indicator (PLI), which does not count the padding."""
    key_index: int
    port: int
    options: int
    is_last: bool

    def pack(self) -> bytes:
        """Encode the header."""
        word = self.length << 50 | self.key_index << 48 | self.port << 32
        word |= self.options << 14 | self.is_last << 13
        word |= _remainder(word >> 1) << 1
        return (word | word.bit_count() & 1).to_bytes(HEADER_BYTES)

    @classmethod
    def unpack(cls, data: bytes) -> Self | None:
        """Decode a header, correcting up to two wrong bits. With three it is None."""
        word = int.from_bytes(data)
        if syndrome := _syndrome(word):
            if syndrome not in _correctable():
                return None
            word ^= _correctable()[syndrome]
        fields = word >> 50, word >> 48 & 3, word >> 32 & 0xFFFF, word >> 14 & 0x3FFFF
        return cls(*fields, bool(word >> 13 & 1))


@lru_cache(maxsize=2**14)  # a look-up is quicker than the sum, and each packet needs two
def frame_bytes(payload_bytes: int) -> int:
    """Return the length of a frame, with its header and padding."""
    return HEADER_BYTES + max(payload_bytes + -payload_bytes % WORD_BYTES, LEAST_PAYLOAD_BYTES)


def frame_parts(port: int, packet: bytes, start: int, end: int) -> tuple[bytes, bytes, bytes]:
    """Return the header, the payload and the padding of the frame for packet[start:end]."""
    options = _check_of(packet[:start]) if start else 0
    header, padding = _around(end - start, port, options, end == len(packet))
    return header, packet[start:end], padding


def idle_frames(byte_count: int) -> bytes:
    """Return the frames that fill this much room. What is too short for a header is zeros."""
    parts = []
    while byte_count >= HEADER_BYTES:
        length = min(byte_count - HEADER_BYTES, _LONGEST_IDLE_BYTES)
        parts += [_around(length, IDLE_PORT, 0, True)[0], bytes(length)]
        byte_count -= HEADER_BYTES + length
    return b"".join([*parts, bytes(byte_count)])


class Reassembler:
    """Recovers the packets of one port from burst after burst. It never returns a damaged one."""

    def __init__(self, port: int, block_bytes: int) -> None:
        self._port, self._block_bytes = port, block_bytes
        self._begun = b""

    def note_loss(self) -> None:
        """Give up the packet that has begun, since a part of it may have been lost."""
        self._begun = b""

    def read(self, data: bytes, lost_blocks: Collection[int] = ()) -> list[bytes]:
        """Return the packets that end in this burst.

        A lost FEC block costs the frames that it touches. A lost header costs the rest of the
        burst, since only it says where the next one is.
        """
        packets, position, lost = [], 0, set(lost_blocks)
        while position + HEADER_BYTES <= len(data):
            start = position + HEADER_BYTES
            is_lost = lost and self._touches(lost, position, start)
            frame = None if is_lost else _parsed(data[position:start])
            if frame is None or position + frame[1] > len(data):
                self.note_loss()
                break
            (length, key_index, port, options, is_last), size = frame
            position += size
            if port != self._port:
                continue
            begun, self._begun = self._begun if options else b"", b""
            if options and not (begun and options == _check_of(begun)):
                continue
            if key_index or not length or (lost and self._touches(lost, start, start + length)):
                continue
            if is_last:
                packets.append(begun + data[start : start + length])
            else:
                self._begun = begun + data[start : start + length]
        return packets

    def _touches(self, blocks: set[int], start: int, end: int) -> bool:
        size = self._block_bytes
        return not blocks.isdisjoint(range(start // size, (end - 1) // size + 1))


def _check_of(earlier: bytes) -> int:
    return zlib.crc32(earlier) % (2**18 - 1) + 1


@lru_cache(maxsize=2**14)
def _around(length: int, port: int, options: int, is_last: bool) -> tuple[bytes, bytes]:
    padding = _PADDING * (frame_bytes(length) - HEADER_BYTES - length)
    return XgemHeader(length, 0, port, options, is_last).pack(), padding


@lru_cache(maxsize=2**14)
def _parsed(data: bytes) -> tuple[XgemHeader, int] | None:
    """Return a header and the length of its frame. Idle frames are not padded."""
    if (header := XgemHeader.unpack(data)) is None:
        return None
    is_idle = header.port == IDLE_PORT
    return header, HEADER_BYTES + header.length if is_idle else frame_bytes(header.length)


def _remainder(bits: int) -> int:
    """Divide by x¹² + x¹⁰ + x⁸ + x⁵ + x⁴ + x³ + 1, which generates the BCH(63, 51) code."""
    while (excess := bits.bit_length() - _HEC_POLYNOMIAL.bit_length()) >= 0:
        bits ^= _HEC_POLYNOMIAL << excess
    return bits


def _syndrome(word: int) -> int:
    return _remainder(word >> 1) << 1 | word.bit_count() & 1


@cache
def _correctable() -> dict[int, int]:
    bits = [1 << place for place in range(8 * HEADER_BYTES)]
    return {_syndrome(error): error for error in [*bits, *map(sum, combinations(bits, 2))]}
