"""The FEC of user data: scrambled blocks, each with its CRC-32 and LDPC parity, at rate 0.855."""

import math
import zlib
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from phy.dsp import power
from phy.modem.ldpc import RepeatAccumulateCode
from phy.modem.modulation import Modulation
from phy.modem.sequences import hashed_bytes

BLOCK_BYTES = 1916
"""The data in a block. The last one may be shorter, and keeps all its parity."""
CRC_BYTES, PARITY_BYTES = 4, 320
OVERHEAD_BYTES = CRC_BYTES + PARITY_BYTES

_MESSAGE_BITS = 8 * (BLOCK_BYTES + CRC_BYTES)
_CERTAIN_LLR = 1e3
_LEAST_NOISE_VARIANCE = {Modulation.QPSK: 0.1, Modulation.QAM16: 0.02}
"""Trusting symbols more than this lets a short disturbance overrule the code."""

_SCRAMBLER = hashed_bytes("data scrambler", BLOCK_BYTES)
"""The modems only turn symbols, so without this, zeros in 16QAM would all be inner points."""


class DecodedBlocks(NamedTuple):
    """User data as received. The errors are those that the decoder corrected."""

    data: bytes
    """It has zeros in place of the lost blocks."""
    lost_blocks: tuple[int, ...]
    bits: int
    bit_errors: int
    symbols: int
    error_energy: float


def fec_symbols(byte_count: int, bits_per_symbol: int) -> int:
    """Return the dual-polarisation symbols that this much data takes."""
    return (byte_count + OVERHEAD_BYTES * -(-byte_count // BLOCK_BYTES)) * 4 // bits_per_symbol


def encode_blocks(data: bytes, modulation: Modulation) -> Samples:
    """Return the symbols of the data's blocks."""
    bits = [np.empty(0, np.uint8)]
    for start in range(0, len(data), BLOCK_BYTES):
        body = _scrambled(data[start : start + BLOCK_BYTES])
        message = _bits_of(body + _crc(body))
        bits += [message, _code().parity(np.pad(message, (0, _MESSAGE_BITS - message.size)))]
    return modulation.map(np.concatenate(bits))


def decode_blocks(
    symbols: Samples, byte_count: int, modulation: Modulation, noise_variance: float
) -> DecodedBlocks:
    """Decode the `fec_symbols` of this much data. A damaged block costs only itself."""
    parts, lost, bits, bit_errors, error_energy = [], [], 0, 0, 0.0
    period = fec_symbols(BLOCK_BYTES, modulation.bits_per_symbol)
    for index, start in enumerate(range(0, byte_count, BLOCK_BYTES)):
        size, block = min(BLOCK_BYTES, byte_count - start), symbols[:, index * period :][:, :period]
        heard = block[:, : (size + CRC_BYTES) * 4 // modulation.bits_per_symbol]
        raw = modulation.decide(heard)
        message = raw if _is_intact(raw) else _corrected(block, modulation, noise_variance)
        if message is None:
            parts.append(bytes(size))
            lost.append(index)
            continue
        parts.append(_scrambled(np.packbits(message).tobytes()[:size]))
        bits += raw.size
        bit_errors += int(np.count_nonzero(raw != message))
        error_energy += float(power(heard - modulation.map(message)).sum())
    count = bits // modulation.bits_per_symbol
    return DecodedBlocks(b"".join(parts), tuple(lost), bits, bit_errors, count, error_energy)


def _corrected(
    block: Samples, modulation: Modulation, noise_variance: float
) -> NDArray[np.uint8] | None:
    """The bits that a short block lacks are known to be zeros."""
    if not math.isfinite(noise_variance) or not np.vdot(block, block).real < 1e20:
        return None
    llrs = modulation.llrs(block, min(max(noise_variance, _LEAST_NOISE_VARIANCE[modulation]), 1e3))
    message, parity = np.split(llrs, [-8 * PARITY_BYTES])
    zeros = np.full(_MESSAGE_BITS - message.size, _CERTAIN_LLR, np.float32)
    guesses = _code().guesses(np.concatenate([message, zeros, parity]))
    return next(filter(_is_intact, (bits[: message.size].view(np.uint8) for bits in guesses)), None)


@cache
def _code() -> RepeatAccumulateCode:
    return RepeatAccumulateCode(_MESSAGE_BITS, 8 * PARITY_BYTES)


def _is_intact(message: NDArray[np.uint8]) -> bool:
    packed = np.packbits(message).tobytes()
    return _crc(packed[:-CRC_BYTES]) == packed[-CRC_BYTES:]


def _crc(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(CRC_BYTES)


def _bits_of(data: bytes) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(data, np.uint8))


def _scrambled(data: bytes) -> bytes:
    return (np.frombuffer(data, np.uint8) ^ _SCRAMBLER[: len(data)]).tobytes()
