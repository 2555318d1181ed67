"""A frame while it is being filled."""

from mac.header import (
    FIXED_BYTES,
    GRANT_BYTES,
    MAX_HEADER_BYTES,
    Grant,
    GrantKind,
    grant_number,
)
from mac.messages import Message
from mac.ploam import BROADCAST_ID, PLOAM_BYTES, Ploam
from mac.timing import FRAME_PS
from olt.line import Line
from phy.units import NS

ONE_ONU_BYTES = 8 * PLOAM_BYTES + 8 * GRANT_BYTES
"""The most that one piece of business with one ONU adds to a header."""


class Frame:
    def __init__(self, line: Line, number: int, start_ps: int, polling: bool) -> None:
        self._line = line
        self.number, self.start_ps, self.polling = number, start_ps, polling
        self.upstream_start_ps = start_ps + line.reach.upstream_lag_ps
        self.upstream_end_ps = self.upstream_start_ps + FRAME_PS
        self.grants: list[Grant] = []
        self.ploams: list[bytes] = []

    @property
    def has_room(self) -> bool:
        used = FIXED_BYTES + len(self.grants) * GRANT_BYTES + len(self.ploams) * PLOAM_BYTES
        return used + ONE_ONU_BYTES <= MAX_HEADER_BYTES

    def say(self, message: Message, onu_id: int = BROADCAST_ID, sequence: int = 0) -> None:
        ploam = Ploam(message, onu_id, sequence)
        self._line.dispatcher.log("ploam_sent", **ploam.event_fields())
        self.ploams.append(ploam.pack(self._line.key))

    def grant(
        self,
        alloc_id: int,
        kind: GrantKind,
        offset_ps: int,
        subcarrier: int = 0,
        size: int = 0,
        form: int = 0,
    ) -> int:
        """Add a grant, and return its number."""
        self.grants.append(Grant(alloc_id, kind, subcarrier, form, offset_ps // NS, size))
        return grant_number(self.number, len(self.grants) - 1)

    def reserve(
        self,
        subcarriers: tuple[int, ...],
        duration_ps: int,
        earliest_ps: int = 0,
        latest_ps: int | None = None,
    ) -> int | None:
        """Find upstream time. Unless `latest_ps` bounds the start, it ends within this frame."""
        if latest_ps is None:
            latest_ps = self.upstream_end_ps - duration_ps
        return self._line.upstream_calendar.reserve(
            subcarriers,
            max(earliest_ps, self.upstream_start_ps),
            min(latest_ps, self.upstream_end_ps - 1),
            duration_ps,
            self._line.profile.upstream_modem.grid_ps,
        )

    def log_grant(
        self,
        number: int,
        kind: GrantKind,
        arrival_ps: int,
        duration_ps: int,
        subcarrier: int | None = None,
        serial: str | None = None,
    ) -> None:
        """Record the arrival that the OLT intends, which scoring holds against the truth."""
        self._line.dispatcher.log(
            "grant",
            grant=number,
            serial=serial,
            kind=kind.label,
            subcarrier=subcarrier,
            arrival_ps=arrival_ps,
            duration_ps=duration_ps,
        )
