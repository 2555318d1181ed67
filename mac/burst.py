"""The upstream burst: a codeword each for its header, PLOAM messages and packets, then filler."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mac import fields
from mac.fields import U8, U16, U32
from mac.pattern import filler_symbols, packet_pattern
from mac.ploam import PLOAM_BYTES
from phy.block import Samples
from phy.described import Demodulation
from phy.dsp import power
from phy.modem.coding import codeword_symbols, decode_codeword, encode_codeword


@dataclass(frozen=True)
class BurstHeader:
    """The start of a burst: who sends, with which settings, what follows, and what still waits."""

    onu_id: U16
    revision: U8
    downstream_subcarrier: U8
    ploam_count: U8
    packet_count: U16 = 0
    packet_bytes: U16 = 0
    first_sequence: U32 = 0
    backlog_symbols: U32 = 0


BURST_HEADER_SYMBOLS = codeword_symbols(fields.packed_size(BurstHeader))
PLOAM_SYMBOLS = codeword_symbols(PLOAM_BYTES)
MAX_BURST_SYMBOLS = 2**20


class BurstContents(NamedTuple):
    """What an ONU puts in a grant of `symbol_count` symbols."""

    header: BurstHeader
    ploams: Sequence[bytes]
    packets: Sequence[bytes]
    symbol_count: int

    def codewords(self) -> tuple[bytes, ...]:
        """Return the data of its codewords."""
        return fields.pack(self.header), *self.ploams, *self.packets


class DecodedBurst(NamedTuple):
    """A burst as received. Its errors are raw: before correction, against the known patterns."""

    header: BurstHeader
    ploams: list[bytes]
    delivered: list[int]
    bits: int
    bit_errors: int
    symbols: int
    error_energy: float

    def event_fields(self) -> dict[str, Any]:
        """Return what scoring reads of the burst."""
        return dict(zip(self._fields[2:], self[2:], strict=True))


def burst_symbols(
    header: BurstHeader, ploams: Sequence[bytes], packets: Sequence[bytes], symbol_count: int
) -> Samples:
    """Encode a burst as the QPSK symbols that fill a grant of `symbol_count`."""
    parts = list(map(encode_codeword, BurstContents(header, ploams, packets, 0).codewords()))
    parts.append(filler_symbols(symbol_count - sum(part.shape[1] for part in parts)))
    return np.concatenate(parts, axis=1)


def read_burst(symbols: Samples, noise_variance: float) -> DecodedBurst | None:
    """Decode a burst, unless its header is damaged. A damaged codeword costs only itself."""
    if symbols.shape[1] < BURST_HEADER_SYMBOLS:
        return None
    data = decode_codeword(symbols[:, :BURST_HEADER_SYMBOLS], noise_variance).data
    if data is None:
        return None
    header = fields.unpack(BurstHeader, data)
    packet_symbols = codeword_symbols(header.packet_bytes) if header.packet_bytes else 0
    packets_at = BURST_HEADER_SYMBOLS + header.ploam_count * PLOAM_SYMBOLS
    filler_at = packets_at + header.packet_count * packet_symbols
    if filler_at > symbols.shape[1] or (header.packet_count and not packet_symbols):
        return None

    ploams = [
        decode_codeword(piece, noise_variance).data
        for piece in _codewords(symbols, BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS, header.ploam_count)
    ]
    delivered, bit_errors, known = [], 0, []
    packets = _codewords(symbols, packets_at, packet_symbols, header.packet_count)
    for sequence, piece in enumerate(packets, header.first_sequence):
        decoded = decode_codeword(piece, noise_variance)
        if decoded.data is not None:
            delivered.append(sequence)
        pattern = packet_pattern(sequence, header.packet_bytes)
        bit_errors += (int.from_bytes(decoded.raw) ^ int.from_bytes(pattern)).bit_count()
        known.append(encode_codeword(pattern))
    known.append(filler_symbols(symbols.shape[1] - filler_at))
    errors = symbols[:, packets_at:] - np.concatenate(known, axis=1)
    return DecodedBurst(
        header,
        ploams=[ploam for ploam in ploams if ploam is not None],
        delivered=delivered,
        bits=8 * header.packet_bytes * header.packet_count,
        bit_errors=bit_errors,
        symbols=errors.size,
        error_energy=float(power(errors).sum()),
    )


def burst_from_codewords(heard: Demodulation) -> DecodedBurst | None:
    """Do as `read_burst` does, for a burst that the abstract modem has decoded."""
    data = heard.codewords[0] if heard.codewords else None
    if data is None or codeword_symbols(len(data)) != BURST_HEADER_SYMBOLS:
        return None
    header = fields.unpack(BurstHeader, data)
    packets_at = 1 + header.ploam_count
    packets = heard.codewords[packets_at:]
    if len(heard.codewords) != packets_at + header.packet_count:
        return None
    symbols = heard.symbol_count - BURST_HEADER_SYMBOLS - header.ploam_count * PLOAM_SYMBOLS
    return DecodedBurst(
        header,
        [ploam for ploam in heard.codewords[1:packets_at] if ploam is not None],
        [n for n, packet in enumerate(packets, header.first_sequence) if packet is not None],
        8 * header.packet_bytes * header.packet_count,
        sum(heard.codeword_errors[packets_at:]),
        2 * symbols,
        symbols * sum(heard.error_variances),
    )


def _codewords(symbols: Samples, start: int, length: int, count: int) -> Iterator[Samples]:
    for index in range(count):
        yield symbols[:, start + index * length : start + (index + 1) * length]
