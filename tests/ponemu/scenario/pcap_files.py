"""Capture files, written from the formats' layouts and not with the library that reads them."""

import struct


def pcap(packets, order="<", per_second=10**6, snap_bytes=2**18):
    magic = 0xA1B2C3D4 if per_second == 10**6 else 0xA1B23C4D
    parts = [struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, snap_bytes, 1)]
    for time_s, data in packets:
        stamp, kept = divmod(round(time_s * per_second), per_second), data[:snap_bytes]
        parts += [struct.pack(f"{order}IIII", *stamp, len(kept), len(data)), kept]
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + length + body + length


def pcapng(packets, order="<", digits=(6,)):
    """The packets take turns on one interface for each entry of `digits`, its time resolution."""
    parts = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)]
    for count in digits:
        options = b"" if count == 6 else struct.pack(f"{order}HHB3xI", 9, 1, count, 0)
        parts.append(block(1, struct.pack(f"{order}HHI", 1, 0, 0) + options, order))
    for index, (time_s, data) in enumerate(packets):
        interface = index % len(digits)
        stamp = divmod(round(time_s * 10 ** digits[interface]), 2**32)
        head = struct.pack(f"{order}IIIII", interface, *stamp, len(data), len(data))
        parts.append(block(6, head + data, order))
    return b"".join([*parts, block(5, bytes(12), order)])  # the statistics that dumpcap adds
