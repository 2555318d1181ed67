"""The downstream frame header: parameters, grants and PLOAM messages in one codeword."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mac import fields
from mac.fields import U8, U16, U32
from mac.messages import PloamDirection
from mac.ploam import PLOAM_BYTES, Ploam

PSYNC = bytes.fromhex("C5E51840FD59BB49")
MAX_HEADER_BYTES = 16_000
BROADCAST_ALLOC_ID = 0xFFFF
NO_WINDOW = 0xFFFF_FFFF
GRANTS_PER_FRAME = 4096

_COUNTS = struct.Struct(">HH")
_GRANT = struct.Struct(">HBBBII")
GRANT_BYTES = _GRANT.size


INVITES_SHIFTS = 1
"""The `form` of a `registration` grant in which ONUs may send shifted signals too."""


class GrantKind(IntEnum):
    """What a grant is for. docs/protocol.md describes each kind."""

    REGISTRATION = 1
    QUIET_WINDOW = 2
    SERIAL_NUMBER = 3
    RANGING = 4
    CONTROL = 5
    TFIT = 6
    DATA = 7
    SURVEY = 8
    PAYLOAD = 9
    UPSTREAM_FLOW = 10
    DOWNSTREAM_FLOW = 11

    @property
    def label(self) -> str:
        """Its name in events and labels, in which a flow's bursts are data like any other."""
        return "data" if self in FLOW_KINDS else self.name.lower()


FLOW_KINDS = (GrantKind.UPSTREAM_FLOW, GrantKind.DOWNSTREAM_FLOW)
DOWNSTREAM_KINDS = (GrantKind.SURVEY, GrantKind.PAYLOAD, GrantKind.DOWNSTREAM_FLOW)


class Grant(NamedTuple):
    """An entry of the bandwidth map: a stretch of time on one subcarrier, for one Alloc-ID.

    `start_ns` counts from the start of the frame of its direction. `size` is in symbols, in blocks
    for a TFIT or survey, and in bytes for a flow. `form` is 1 for a comb, and the bits per symbol
    of a payload or a flow.
    """

    alloc_id: U16
    kind: U8
    subcarrier: U8
    form: U8
    start_ns: U32
    size: U32


def grant_number(frame: int, index: int) -> int:
    """Return the number by which both ends' logs know the grant at `index` in a header."""
    return frame * GRANTS_PER_FRAME + index


@dataclass(frozen=True)
class FrameParameters:
    """What every header tells every ONU.

    Timers count headers, not time, so they do not run out while an idle OLT skips frames.
    """

    profile_id: U8
    frame: U32
    gap_frames: U32
    longest_gap_frames: U32
    longest_round_trip_ns: U32
    to1_frames: U16
    to2_frames: U16
    lease_frames: U16
    codes: U16
    back_off_windows: U8
    answered_window: U32


FIXED_BYTES = len(PSYNC) + fields.packed_size(FrameParameters) + _COUNTS.size


@dataclass(frozen=True)
class FrameHeader:
    """The header that begins each downstream frame. Its PLOAM messages are still packed."""

    parameters: FrameParameters
    grants: tuple[Grant, ...] = ()
    ploams: tuple[bytes, ...] = ()

    def pack(self) -> bytes:
        """Encode the header."""
        counts = _COUNTS.pack(len(self.grants), len(self.ploams))
        grants = (_GRANT.pack(*grant) for grant in self.grants)
        return b"".join([PSYNC, fields.pack(self.parameters), counts, *grants, *self.ploams])

    @staticmethod
    def unpack(data: bytes) -> "FrameHeader | None":
        """Decode a header, or return None if the bytes are not one."""
        packed = PackedHeader.of(data)
        return packed.unpack() if packed else None


class PackedHeader:
    """A header as it was received. An ONU picks out its own parts, and decodes no others."""

    def __init__(self, data: bytes, parameters: FrameParameters, grant_count: int) -> None:
        self._data, self.parameters = data, parameters
        self._ploams_at = FIXED_BYTES + grant_count * GRANT_BYTES
        self._alloc_ids = np.ndarray(grant_count, ">u2", data, FIXED_BYTES, GRANT_BYTES)
        self._indices: dict[int | None, list[int]] = {}
        for index, alloc_id in enumerate(self._alloc_ids.tolist()):
            self._indices.setdefault(alloc_id, []).append(index)
        self._places = range(self._ploams_at, len(data), PLOAM_BYTES)
        addressees = np.ndarray(len(self._places), ">u2", data, self._ploams_at, PLOAM_BYTES)
        self.addressees: list[int] = addressees.tolist()
        """The ONU-ID of each PLOAM message."""
        self._read: dict[tuple[int, bytes], Ploam | None] = {}

    @staticmethod
    @lru_cache(maxsize=4)  # the ONUs of one process all hear the same
    def of(data: bytes) -> "PackedHeader | None":
        """Check the bytes and read the parameters, or return None if they are not a header."""
        if len(data) < FIXED_BYTES or not data.startswith(PSYNC):
            return None
        grant_count, ploam_count = _COUNTS.unpack_from(data, FIXED_BYTES - _COUNTS.size)
        if len(data) != FIXED_BYTES + grant_count * GRANT_BYTES + ploam_count * PLOAM_BYTES:
            return None
        parameters = fields.unpack(FrameParameters, data[len(PSYNC) : FIXED_BYTES])
        if not 1 <= parameters.gap_frames <= parameters.longest_gap_frames:
            return None
        return PackedHeader(data, parameters, grant_count)

    def grants_to(self, *alloc_ids: int | None) -> list[tuple[int, Grant]]:
        """Return the grants for these Alloc-IDs or for all, in order and each with its index."""
        wanted = {BROADCAST_ALLOC_ID, *alloc_ids}
        indices = sorted(index for one in wanted for index in self._indices.get(one, ()))
        return [(index, self._grant(index)) for index in indices]

    def ploam(self, index: int) -> bytes:
        """Return one PLOAM message, still packed."""
        return self._data[self._places[index] : self._places[index] + PLOAM_BYTES]

    def read_ploam(self, index: int, key: bytes) -> Ploam | None:
        """Decode one PLOAM message, once for all the ONUs of a process that have this key."""
        if (index, key) not in self._read:
            self._read[index, key] = Ploam.unpack(self.ploam(index), key, PloamDirection.DOWNSTREAM)
        return self._read[index, key]

    def unpack(self) -> FrameHeader:
        """Decode all of it."""
        grants = map(self._grant, range(self._alloc_ids.size))
        ploams = map(self.ploam, range(len(self.addressees)))
        return FrameHeader(self.parameters, tuple(grants), tuple(ploams))

    def _grant(self, index: int) -> Grant:
        return Grant._make(_GRANT.unpack_from(self._data, FIXED_BYTES + index * GRANT_BYTES))
