"""Reads the packets of a pcap or pcapng file, for a flow to replay."""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import dpkt
from dpkt import pcapng

from mac.config import MAX_PACKET_BYTES
from phy.units import SECOND
from ponemu.wording import counted

_GZIP_MAGIC = b"\x1f\x8b"
_SECTION_MAGIC = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_BLOCK_CLASSES = {
    pcapng.PCAPNG_BT_IDB: "InterfaceDescriptionBlock",
    pcapng.PCAPNG_BT_EPB: "EnhancedPacketBlock",
    pcapng.PCAPNG_BT_PB: "PacketBlock",
}


class _Record(NamedTuple):
    time_s: Fraction
    data: bytes
    is_cut: bool = False
    """Whether the capture kept less than the packet had."""


class Replay(NamedTuple):
    """A file's packets in its own order, with their times from the first."""

    times_ps: list[int]
    packets: list[bytes]
    remarks: list[str]
    """What cannot be replayed as it was captured, each as a clause about the file."""


def read_replay(path: Path) -> Replay:
    """Read a file, which may be compressed with gzip. Raises ValueError with the cause."""
    try:
        status = path.stat()
        return _read(path, (status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None


@lru_cache(maxsize=8)
def _read(path: Path, version: object) -> Replay:
    records, remarks = list[_Record](), []
    try:
        data = path.read_bytes()
        if data.startswith(_GZIP_MAGIC):
            data = gzip.decompress(data)
        records.extend(
            (_pcapng_records if data.startswith(_SECTION_MAGIC) else _pcap_records)(data)
        )
    except (dpkt.Error, struct.error, zlib.error, EOFError, LookupError, ValueError):
        if not records:
            raise ValueError(f"{path} is not a pcap or pcapng file, or is damaged") from None
        remarks.append(f"is cut short or damaged, and is read up to its packet {len(records)}")
    if not any(record.data for record in records):
        raise ValueError(f"{path} holds no packets")
    if count := sum(not 0 < len(record.data) <= MAX_PACKET_BYTES for record in records):
        limits = f"outside 1 to {MAX_PACKET_BYTES:,} bytes, which count as lost"
        remarks.append(f"has {counted(count, 'packet')} {limits} (capture with offloading off)")
    if count := sum(record.is_cut for record in records):
        remarks.append(f"holds only the start of {counted(count, 'packet')}, and only that is sent")
    # Time stamps of several interfaces may step back a little, and the file's order is kept.
    times_ps = (round((record.time_s - records[0].time_s) * SECOND) for record in records)
    return Replay(list(accumulate(times_ps, max)), [record.data for record in records], remarks)


def _pcap_records(data: bytes) -> Iterator[_Record]:
    """dpkt's reader would round the times, and take a packet that the file's end cuts as whole."""
    file, magic = io.BytesIO(data), int.from_bytes(data[:4])
    dpkt.pcap.Reader(file)  # checks the file's header, and moves past it
    record_header = dpkt.pcap.MAGIC_TO_PKT_HDR[magic]
    is_fine = magic in (dpkt.pcap.TCPDUMP_MAGIC_NANO, dpkt.pcap.PMUDPCT_MAGIC_NANO)
    while packed := file.read(record_header.__hdr_len__):
        header = record_header(packed)
        if len(packet := file.read(header.caplen)) < header.caplen:
            raise EOFError
        time_s = header.tv_sec + Fraction(header.tv_usec, 10**9 if is_fine else 10**6)
        yield _Record(time_s, packet, header.caplen < header.len)


def _pcapng_records(data: bytes) -> Iterator[_Record]:
    """dpkt's reader knows one interface's clock, so this walks the blocks that dpkt decodes."""
    position, order, time_s, clocks = 0, "<", Fraction(0), list[tuple[Fraction, int]]()
    while position < len(data):
        if data.startswith(_SECTION_MAGIC, position):
            is_big = data.startswith(pcapng.BYTE_ORDER_MAGIC.to_bytes(4), position + 8)
            order, clocks = ">" if is_big else "<", []
        kind, length, packet_bytes = struct.unpack_from(f"{order}III", data, position)
        packed, position = data[position : position + length], position + length
        if length < 12 or len(packed) < length:
            raise EOFError
        if kind == pcapng.PCAPNG_BT_SPB:  # it has no time of its own
            yield _Record(time_s, packed[12:-4][:packet_bytes], packet_bytes > length - 16)
        elif kind in _BLOCK_CLASSES:
            block = getattr(pcapng, _BLOCK_CLASSES[kind] + "LE" * (order == "<"))(packed)
            if kind == pcapng.PCAPNG_BT_IDB:
                clocks.append(_clock(block, order))
                continue
            tick_s, origin_s = clocks[block.iface_id]
            time_s = origin_s + tick_s * (block.ts_high << 32 | block.ts_low)
            yield _Record(time_s, block.pkt_data, block.caplen < block.pkt_len)


def _clock(interface: Any, order: str) -> tuple[Fraction, int]:
    """Return the tick and the origin of an interface's time stamps, in seconds."""
    options = {option.code: option.data for option in interface.opts}
    is_binary, exponent = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0], 0x80)
    (origin_s,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return Fraction(1, (2 if is_binary else 10) ** exponent), origin_s
