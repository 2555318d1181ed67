"""Framing for the few bytes in which IQ reports cross the fibre."""

import math

from phy.crc import with_crc

LEAST_ERROR = 1e-4
ERROR_STEPS_PER_OCTAVE = 12


def with_check(body: bytes) -> bytes:
    """Append the low 16 bits of the CRC-32, which tell a report from zeros or another format."""
    return with_crc(body, 2)


def checked_body(data: bytes, size: int) -> bytes | None:
    """Return the body of `size` bytes, whatever padding follows it; None if the check fails."""
    body = bytes(data[:size])
    return body if len(body) == size and data[: size + 2] == with_check(body) else None


def quantise(value: float, step: float, bits: int = 16) -> int:
    """Return the nearest signed count of steps, saturating."""
    most: int = 2 ** (bits - 1) - 1
    return round(min(max(value / step, -most), most))


def error_code(error: float) -> int:
    """Return a standard error as one byte on a logarithmic scale, rounded up."""
    octaves = math.log2(max(error, LEAST_ERROR) / LEAST_ERROR)
    return math.ceil(min(octaves * ERROR_STEPS_PER_OCTAVE, 255))


def error_of(code: int) -> float:
    """Return the standard error that a byte of `error_code` stands for, 10⁻⁴·2^(code/12)."""
    return LEAST_ERROR * math.pow(2, code / ERROR_STEPS_PER_OCTAVE)
