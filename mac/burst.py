"""The upstream burst: a codeword each for its header, PLOAM messages and packets, then filler.

A flow's burst has only the header, and then the FEC blocks of its XGEM frames.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mac import fields
from mac.fields import U8, U16, U32
from mac.flow_burst import CORNER, DataFormat, FlowData, blocks_from
from mac.pattern import filler_symbols, packet_pattern
from mac.ploam import PLOAM_BYTES
from phy.block import Samples
from phy.described import Demodulation
from phy.dsp import power
from phy.modem import Modulation
from phy.modem.coding import codeword_symbols, decode_codeword, encode_codeword
from phy.modem.fec import BLOCK_BYTES, DecodedBlocks, decode_blocks, encode_blocks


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
    """In a flow's burst this field holds the flow's DBRu."""


BURST_HEADER_SYMBOLS = codeword_symbols(fields.packed_size(BurstHeader))
PLOAM_SYMBOLS = codeword_symbols(PLOAM_BYTES)
MAX_BURST_SYMBOLS = 2**20


class BurstContents(NamedTuple):
    """What an ONU puts in a grant of `symbol_count` symbols."""

    header: BurstHeader
    ploams: Sequence[bytes]
    packets: Sequence[bytes]
    symbol_count: int
    flow: FlowData | None = None

    @property
    def modulation(self) -> Modulation:
        """The modulation of the burst, which is that of its flow."""
        return self.flow.modulation if self.flow else Modulation.QPSK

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
    flow: DecodedBlocks | None = None

    @classmethod
    def of_flow(cls, header: BurstHeader, blocks: DecodedBlocks) -> "DecodedBurst":
        """Return a flow's burst, whose errors are those that the FEC corrected."""
        errors = blocks.bits, blocks.bit_errors, blocks.symbols, blocks.error_energy
        return cls(header, [], [], *errors, blocks)

    def event_fields(self) -> dict[str, Any]:
        """Return what scoring reads of the burst."""
        counts = dict(zip(self._fields[2:-1], self[2:-1], strict=True))
        if self.flow:
            counts["blocks"] = -(-len(self.flow.data) // BLOCK_BYTES)
            counts["blocks_lost"] = len(self.flow.lost_blocks)
        return counts


def burst_symbols(
    header: BurstHeader,
    ploams: Sequence[bytes],
    packets: Sequence[bytes],
    symbol_count: int,
    flow: FlowData | None = None,
) -> Samples:
    """Encode a burst as the symbols that fill a grant of `symbol_count`."""
    if flow:
        start = encode_codeword(fields.pack(header)) * CORNER[flow.modulation]
        return np.concatenate([start, encode_blocks(*flow)], axis=1)
    parts = list(map(encode_codeword, BurstContents(header, ploams, packets, 0).codewords()))
    parts.append(filler_symbols(symbol_count - sum(part.shape[1] for part in parts)))
    return np.concatenate(parts, axis=1)


def read_burst(
    symbols: Samples, noise_variance: float, flow: DataFormat | None = None
) -> DecodedBurst | None:
    """Decode a burst, unless its header is damaged. A damaged codeword costs only itself."""
    if symbols.shape[1] < BURST_HEADER_SYMBOLS:
        return None
    gain = CORNER[flow.modulation] if flow else 1.0
    data = decode_codeword(symbols[:, :BURST_HEADER_SYMBOLS] / gain, noise_variance / gain**2).data
    if data is None:
        return None
    header = fields.unpack(BurstHeader, data)
    if flow:
        if (rest := symbols[:, BURST_HEADER_SYMBOLS:]).shape[1] != flow.symbol_count:
            return None
        return DecodedBurst.of_flow(header, decode_blocks(rest, *flow, noise_variance))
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


def burst_from_codewords(
    heard: Demodulation, flow: DataFormat | None = None
) -> DecodedBurst | None:
    """Do as `read_burst` does, for a burst that the abstract modem has decoded."""
    data = heard.codewords[0] if heard.codewords else None
    if data is None or codeword_symbols(len(data)) != BURST_HEADER_SYMBOLS:
        return None
    header = fields.unpack(BurstHeader, data)
    if flow:
        blocks = blocks_from(heard, flow)
        return blocks and DecodedBurst.of_flow(header, blocks)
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
