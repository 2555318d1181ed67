"""One frame while it is being filled: its grants, its PLOAM messages and its slots."""

from dataclasses import dataclass

from mac.header import FIXED_BYTES, GRANT_BYTES, MAX_HEADER_BYTES, Grant, GrantKind, grant_number
from mac.messages import Message
from mac.ploam import BROADCAST_ID, PLOAM_BYTES, Ploam
from mac.timing import FRAME_PS, STAGGER_PS
from olt.context import OltContext
from olt.frame.slots import SlotAllocator
from phy.units import NS, US

ONE_ONU_BYTES = 8 * PLOAM_BYTES + 8 * GRANT_BYTES
"""The most that one piece of business with one ONU adds to a header."""

DOWNSTREAM_START_PS = 2 * STAGGER_PS + 5 * US
"""Surveys and payloads begin this far into the frame, once every ONU has read its header."""

DOWNSTREAM_END_PS = FRAME_PS - 2 * US
"""They end by this time, before any ONU arms its trigger for the next header."""


@dataclass
class Slot:
    """A reserved stretch of upstream time, as it arrives at the OLT."""

    subcarrier: int | None
    """None stands for the registration band."""
    start_ps: int
    duration_ps: int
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
        self._downstream_slots = SlotAllocator()
        self.number, self.start_ps, self.polling = number, start_ps, polling
        self.upstream_start_ps = start_ps + context.reach.upstream_lag_ps
        self.upstream_end_ps = self.upstream_start_ps + FRAME_PS
        self.grants: list[Grant] = []
        self.ploams: list[bytes] = []

    @property
    def has_room(self) -> bool:
        """Whether the header can take one more piece of business with one ONU."""
        used = FIXED_BYTES + len(self.grants) * GRANT_BYTES + len(self.ploams) * PLOAM_BYTES
        return used + ONE_ONU_BYTES <= MAX_HEADER_BYTES

    def add_ploam(self, message: Message, onu_id: int = BROADCAST_ID, sequence: int = 0) -> None:
        """Add a PLOAM message to the header, and log it."""
        ploam = Ploam(message, onu_id, sequence)
        self._context.dispatcher.log("ploam_sent", **ploam.event_fields())
        self.ploams.append(ploam.pack(self._context.key))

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

    def reserve(
        self,
        subcarriers: tuple[int, ...],
        duration_ps: int,
        earliest_ps: int = 0,
        latest_ps: int | None = None,
    ) -> Slot | None:
        """Find a slot on the first of these subcarriers, during which the others stay dark too.

        Unless `latest_ps` bounds its start, it ends within this frame.
        """
        if latest_ps is None:
            latest_ps = self.upstream_end_ps - duration_ps
        start_ps = self.upstream_slots.reserve(
            subcarriers,
            max(earliest_ps, self.upstream_start_ps),
            min(latest_ps, self.upstream_end_ps - 1),
            duration_ps,
            self._context.profile.upstream_modem.grid_ps,
        )
        return None if start_ps is None else Slot(subcarriers[0], start_ps, duration_ps)

    def reserve_downstream(self, subcarriers: tuple[int, ...], duration_ps: int) -> int | None:
        """Find downstream time on these subcarriers, and return its offset into the frame."""
        span_ps = DOWNSTREAM_START_PS, DOWNSTREAM_END_PS - duration_ps
        return self._downstream_slots.reserve(subcarriers, *span_ps, duration_ps, NS)
