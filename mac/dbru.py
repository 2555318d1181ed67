"""The DBRu, with which an ONU reports a flow's backlog: 3 bytes of 4-byte words, and a CRC-8."""

INVALID_WORDS = 0xFFFFFF

_POLYNOMIAL = 0x107


def pack_dbru(backlog_bytes: int) -> int:
    """Return the report as a 32-bit number. A backlog too large for it is capped."""
    words = min(-(-backlog_bytes // 4), INVALID_WORDS - 1)
    return words << 8 | _remainder(words << 8)


def unpack_dbru(report: int) -> int | None:
    """Return the backlog in bytes, or None if the report is damaged or marked as invalid."""
    words = report >> 8
    return None if words == INVALID_WORDS or _remainder(report) else 4 * words


def _remainder(bits: int) -> int:
    while (excess := bits.bit_length() - _POLYNOMIAL.bit_length()) >= 0:
        bits ^= _POLYNOMIAL << excess
    return bits
