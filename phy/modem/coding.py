"""Codewords: data, its CRC-32, then as many LDPC parity bits again, in QPSK symbols."""

import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from phy.modem.ldpc import code_of
from phy.modem.modulation import Modulation

CRC_BYTES = 4
SYMBOLS_PER_BYTE = 4
_LEAST_NOISE_VARIANCE = 0.1
"""The least noise variance that the decoder assumes.

Trusting symbols more than this gains nothing, and lets a short disturbance overrule the code.
"""


class Decoded(NamedTuple):
    """The result of decoding one codeword."""

    data: bytes | None
    """The corrected data, or None unless the CRC passes."""
    raw: bytes
    """Hard decisions on the data, before correction."""


def codeword_symbols(byte_count: int) -> int:
    """Return the number of dual-polarisation symbols in a codeword with this much data."""
    return SYMBOLS_PER_BYTE * (byte_count + CRC_BYTES)


def codeword_bytes(symbol_count: int) -> int:
    """Return the most data that a codeword of this many dual-polarisation symbols holds."""
    return max(symbol_count // SYMBOLS_PER_BYTE - CRC_BYTES, 0)


def encode_codeword(data: bytes) -> Samples:
    """Return the QPSK symbols of the data, its CRC-32 and their LDPC parity."""
    if not data:
        raise ValueError("a codeword needs at least one byte of data")
    bits = np.unpackbits(np.frombuffer(data + _crc(data), np.uint8))
    return Modulation.QPSK.map(np.concatenate([bits, code_of(bits.size).parity(bits)]))


def decode_codeword(symbols: Samples, noise_variance: float) -> Decoded:
    """Decode a codeword, whose length follows from the number of symbols. This never raises."""
    byte_count = codeword_bytes(symbols.shape[1])
    if not byte_count or symbols.shape[1] != codeword_symbols(byte_count):
        return Decoded(None, b"")
    heard = _packed(Modulation.QPSK.decide(symbols[:, : symbols.shape[1] // 2]))
    raw = heard[:byte_count]
    if _crc(raw) == heard[byte_count:]:
        return Decoded(raw, raw)
    if not math.isfinite(noise_variance) or not np.vdot(symbols, symbols).real < 1e30:
        return Decoded(None, raw)
    llrs = Modulation.QPSK.llrs(symbols, min(max(noise_variance, _LEAST_NOISE_VARIANCE), 1e3))
    for bits in code_of(llrs.size // 2).guesses(llrs):
        guess = _packed(bits)
        if _crc(guess[:byte_count]) == guess[byte_count:]:
            return Decoded(guess[:byte_count], raw)
    return Decoded(None, raw)


def _packed(bits: NDArray[np.uint8] | NDArray[np.bool_]) -> bytes:
    return np.packbits(bits).tobytes()


def _crc(data: bytes) -> bytes:
    """It covers the length too: the plain CRC-32 of four bytes of ones is four bytes of ones."""
    return zlib.crc32(data, zlib.crc32(len(data).to_bytes(4))).to_bytes(CRC_BYTES)
