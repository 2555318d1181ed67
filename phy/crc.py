"""The truncated CRC-32 that protects short fields on the fibre."""

import zlib


def with_crc(body: bytes, crc_bytes: int) -> bytes:
    """Return the body followed by the low `crc_bytes` bytes of its CRC-32, big-endian."""
    return body + zlib.crc32(body).to_bytes(4)[-crc_bytes:]
