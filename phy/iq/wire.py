"""Framing for the few bytes in which IQ reports cross the fibre."""

import math
import zlib

LEAST_ERROR = 1e-4
ERROR_STEPS_PER_OCTAVE = 12


def seal(body: bytes) -> bytes:
    """Add a check, which tells a report from zeros or from another format."""
    return body + _check(body)


def unseal(data: bytes, size: int) -> bytes | None:
    """The body of `size` bytes, whatever padding follows it; None if the check fails."""
    body = bytes(data[:size])
    return body if len(body) == size and data[size : size + 2] == _check(body) else None


def quantise(value: float, step: float, bits: int = 16) -> int:
    """The nearest signed count of steps, saturating."""
    most: int = 2 ** (bits - 1) - 1
    return round(min(max(value / step, -most), most))


def error_code(error: float) -> int:
    """A standard error as one byte on a logarithmic scale, rounded up."""
    octaves = math.log2(max(error, LEAST_ERROR) / LEAST_ERROR)
    return math.ceil(min(octaves * ERROR_STEPS_PER_OCTAVE, 255))


def error_of(code: int) -> float:
    return LEAST_ERROR * math.pow(2, code / ERROR_STEPS_PER_OCTAVE)


def _check(body: bytes) -> bytes:
    return (zlib.crc32(body) & 0xFFFF).to_bytes(2)
