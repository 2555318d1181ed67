"""One frame while it is being filled: its grants, its PLOAM messages and its slots."""

from dataclasses import dataclass
from typing import Protocol

from mac.header import FIXED_BYTES, GRANT_BYTES, MAX_HEADER_BYTES, Grant, GrantKind, grant_number
from mac.messages import Message, PloamDirection
from mac.ploam import BROADCAST_ID, PLOAM_BYTES, Ploam
from mac.timing import FRAME_PS, STAGGER_PS
from olt.context import OltContext
from olt.frame.slots import SlotAllocator
from phy.units import NS, US

ONE_ONU_BYTES = 10 * PLOAM_BYTES + 8 * GRANT_BYTES
"""The most that one piece of business with one ONU adds to a header."""

MOST_LATE_PLOAMS = 32
"""The most messages that a tamper has held back and that one header takes."""

DOWNSTREAM_START_PS = 2 * STAGGER_PS + 5 * US
"""Surveys and payloads begin this far into the frame, once every ONU has read its header."""

DOWNSTREAM_END_PS = FRAME_PS - 2 * US
"""They end by this time, before any ONU arms its trigger for the next header."""


class Addressee(Protocol):
    """An ONU that holds an ONU-ID."""

    onu_id: int
    serial: str


@dataclass
class Slot:
    """A stretch of upstream time, as it arrives at the OLT."""

    subcarrier: int | None
    """None stands for the registration band."""
    start_ps: int
    duration_ps: int
    reserves: tuple[int, ...] = ()
    """The subcarriers that nobody else may use meanwhile."""
    grant: int = 0
    """The number of its grant, once it is in the header."""

    @property
    def end_ps(self) -> int:
        """When its light has arrived whole."""
        return self.start_ps + self.duration_ps


class FrameBuilder:
    """Collects one header's contents. A `polling` frame asks every ONU for a burst."""

    def __init__(
        self, context: OltContext, slots: SlotAllocator, number: int, start_ps: int, polling: bool
    ) -> None:
        self._context, self.upstream_slots = context, slots
        self.downstream_slots = SlotAllocator()
        self.number, self.start_ps, self.polling = number, start_ps, polling
        self.upstream_start_ps = start_ps + context.reach.upstream_lag_ps
        self.upstream_end_ps = self.upstream_start_ps + FRAME_PS
        self.grants: list[Grant] = []
        late = context.tamperer.release(PloamDirection.DOWNSTREAM, MOST_LATE_PLOAMS)
        self.ploams = [data for _, data in late]
        self.header_share = 1.0
        """How much of the header may be filled for now. The rest is kept for what comes later."""

    @property
    def header_bytes(self) -> int:
        """The length of the header so far."""
        return FIXED_BYTES + len(self.grants) * GRANT_BYTES + len(self.ploams) * PLOAM_BYTES

    @property
    def free_header_bytes(self) -> int:
        """What is left of the header's present share."""
        return int(self.header_share * MAX_HEADER_BYTES) - self.header_bytes

    @property
    def has_room(self) -> bool:
        """Whether the header can take one more piece of business with one ONU."""
        return self.free_header_bytes >= ONE_ONU_BYTES

    def add_ploam(self, message: Message, onu: Addressee | None = None, sequence: int = 0) -> None:
        """Add a PLOAM message for an ONU, or else a broadcast, to the header, and log it."""
        context, ploam = (
            self._context,
            Ploam(message, onu.onu_id if onu else BROADCAST_ID, sequence),
        )
        context.dispatcher.log("ploam_sent", **ploam.event_fields())
        serial = onu.serial if onu else getattr(message, "serial", None)
        if data := context.tamperer.apply(ploam, ploam.pack(context.key), serial):
            self.ploams.append(data)

    def add_grant(
        self,
        alloc_id: int,
        kind: GrantKind,
        offset_ps: int,
        subcarrier: int = 0,
        size: int = 0,
        form: int = 0,
    ) -> int:
        """Add a grant to the header, and return its number."""
        self.grants.append(Grant(alloc_id, kind, subcarrier, form, offset_ps // NS, size))
        return grant_number(self.number, len(self.grants) - 1)

    def grant_slot(
        self,
        slot: Slot,
        alloc_id: int,
        kind: GrantKind,
        serial: str | None = None,
        size: int = 0,
        form: int = 0,
    ) -> None:
        """Grant a slot, and log the intended arrival, which scoring holds against the truth."""
        self.reserve(slot)
        offset_ps = slot.start_ps - self.upstream_start_ps
        slot.grant = self.add_grant(alloc_id, kind, offset_ps, slot.subcarrier or 0, size, form)
        self._context.dispatcher.log(
            "grant",
            grant=slot.grant,
            serial=serial,
            kind=kind.label,
            subcarrier=slot.subcarrier,
            arrival_ps=slot.start_ps,
            duration_ps=slot.duration_ps,
        )

    def find_slot(
        self,
        subcarriers: tuple[int, ...],
        duration_ps: int,
        earliest_ps: int = 0,
        end_by_ps: int | None = None,
    ) -> Slot | None:
        """Find a slot on the first of these subcarriers, during which the others are dark too.

        It begins within this frame, and may end in a later one unless `end_by_ps` forbids that.
        """
        latest_ps = self.upstream_end_ps - 1
        start_ps = self.upstream_slots.find(
            subcarriers,
            max(earliest_ps, self.upstream_start_ps),
            latest_ps if end_by_ps is None else min(end_by_ps - duration_ps, latest_ps),
            duration_ps,
            self._context.profile.upstream_modem.grid_ps,
        )
        if start_ps is None:
            return None
        return Slot(subcarriers[0], start_ps, duration_ps, subcarriers)

    def reserve(self, slot: Slot) -> None:
        """Keep a slot's subcarriers free of other grants."""
        self.upstream_slots.take(slot.reserves, slot.start_ps, slot.duration_ps)

    def free_from_ps(self, subcarriers: tuple[int, ...]) -> int:
        """Return the time from which nothing is reserved on these subcarriers yet."""
        return max(self.upstream_slots.last_end_ps(subcarriers), self.upstream_start_ps)

    def reserve_downstream(self, subcarriers: tuple[int, ...], duration_ps: int) -> int | None:
        """Take downstream time on these subcarriers, and return its offset into the frame."""
        span_ps = DOWNSTREAM_START_PS, DOWNSTREAM_END_PS - duration_ps
        start_ps = self.downstream_slots.find(subcarriers, *span_ps, duration_ps, NS)
        if start_ps is not None:
            self.downstream_slots.take(subcarriers, start_ps, duration_ps)
        return start_ps
