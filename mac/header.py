"""The downstream frame header: parameters, grants and PLOAM messages in one codeword."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from mac import fields
from mac.fields import U8, U16, U32
from mac.ploam import PLOAM_BYTES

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

    @property
    def label(self) -> str:
        """Its name in events and labels."""
        return self.name.lower()


class Grant(NamedTuple):
    """An entry of the bandwidth map: a stretch of time on one subcarrier, for one Alloc-ID.

    Upstream, `start_ns` counts from the start of the upstream frame; for a survey or payload, from
    the start of the downstream frame. `size` is in symbols, or in blocks for a TFIT or survey.
    `form` is 1 for a comb, and a payload's bits per symbol.
    """

    alloc_id: int
    kind: int
    subcarrier: int
    form: int
    start_ns: int
    size: int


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
        if len(data) < FIXED_BYTES or not data.startswith(PSYNC):
            return None
        grant_count, ploam_count = _COUNTS.unpack_from(data, FIXED_BYTES - _COUNTS.size)
        ploams_at = FIXED_BYTES + grant_count * GRANT_BYTES
        if len(data) != ploams_at + ploam_count * PLOAM_BYTES:
            return None
        parameters = fields.unpack(FrameParameters, data[len(PSYNC) :])
        if not 1 <= parameters.gap_frames <= parameters.longest_gap_frames:
            return None
        return FrameHeader(
            parameters,
            tuple(map(Grant._make, _GRANT.iter_unpack(data[FIXED_BYTES:ploams_at]))),
            tuple(data[at : at + PLOAM_BYTES] for at in range(ploams_at, len(data), PLOAM_BYTES)),
        )
