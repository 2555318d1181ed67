"""ONU-IDs: who holds which, who may not have one, and when one is free again."""

from collections import Counter, deque
from collections.abc import Iterator

from mac.header import BROADCAST_ALLOC_ID
from mac.link import LinkSettings
from mac.messages import DisableSerialNumber, Message, RefusalReason, Refuse
from mac.ploam import ONU_IDS
from mac.timing import LOST_BURSTS
from olt.discovery.crowd import Crowd
from olt.line import Line
from olt.members.calibration import TransmitterCalibration
from olt.members.member import Member, Newcomer, Phase
from olt.members.revisions import Revisions
from olt.members.steering import Steering
from olt.scheduling.frame import Frame

REMINDER_FRAMES = 4
FAREWELLS = 3


class Roster:
    def __init__(self, line: Line, crowd: Crowd) -> None:
        self._line, self._crowd = line, crowd
        self._members: dict[str, Member] = {}
        self._announcements: deque[Message] = deque()
        self._last_alloc_id = 0
        self._frame_number = 0
        self._orders: dict[str, int] = {}
        """Disable and enable orders, repeated since their ONU may be deaf just now."""

    def __iter__(self) -> Iterator[Member]:
        return iter(list(self._members.values()))

    def in_phase(self, phase: Phase) -> list[Member]:
        return [member for member in self if member.phase is phase]

    @property
    def is_busy(self) -> bool:
        return bool(self._announcements) or any(
            member.phase is not Phase.OPERATING or member.needs_attention for member in self
        )

    def is_disabled(self, serial: str) -> bool:
        return self._orders.get(serial) == DisableSerialNumber.DISABLE

    def new_alloc_id(self) -> int:
        taken = {member.alloc_id for member in self}
        while True:
            self._last_alloc_id = (self._last_alloc_id + 1) % BROADCAST_ALLOC_ID
            if self._last_alloc_id not in taken:
                return self._last_alloc_id

    def plan(self, frame: Frame) -> None:
        """Run the timers, and broadcast what is waiting."""
        self._frame_number, reach = frame.number, self._line.reach
        for member in self:
            silent_frames = frame.number - member.heard_frame
            if member.phase is Phase.RELEASING:
                if frame.number - member.granted_frame > reach.lease_frames + reach.exchange_frames:
                    self.free(member, "lease_expired")
            elif member.missed_bursts >= LOST_BURSTS and silent_frames > reach.patience_frames:
                self.release(member)
        while self._announcements and frame.has_room:
            frame.say(self._announcements.popleft())
        if frame.polling or frame.number % REMINDER_FRAMES == 0:
            for serial, order in self._orders.items():
                if frame.has_room:
                    frame.say(DisableSerialNumber(order, serial))

    def admit(self, newcomer: Newcomer) -> None:
        if self.is_disabled(newcomer.serial):
            self.refuse(newcomer.alloc_id, RefusalReason.DISABLED)
            return
        self._orders.pop(newcomer.serial, None)
        holder = self._members.get(newcomer.serial)
        if holder is None:
            taken = {member.onu_id for member in self}
            # Zero is valid, but comes last: people count their ONUs from one.
            onu_id = next((n for n in [*ONU_IDS[1:], 0] if n not in taken), None)
            if onu_id is None:
                self.refuse(newcomer.alloc_id, RefusalReason.NO_FREE_ID)
            else:
                self._bind(newcomer, onu_id)
        elif holder.phase is Phase.RELEASING or holder.missed_bursts >= LOST_BURSTS:
            self._bind(newcomer, holder.onu_id)
        else:  # only the holder's next bursts can tell a restart from a duplicate
            if holder.rival is not None:
                self.refuse(holder.rival.alloc_id, RefusalReason.NOT_HEARD)
            holder.rival = newcomer

    def refuse(self, alloc_id: int, reason: RefusalReason) -> None:
        self._announcements.append(Refuse(alloc_id, reason.value))

    def note_burst(self, member: Member, frame_number: int) -> None:
        """The member answered a grant of this frame."""
        member.missed_bursts, member.heard_frame, member.has_answered = 0, frame_number, True
        if member.rival is not None and frame_number >= member.rival.window:
            self._line.alarm("duplicate_serial", member.serial, onu_id=member.onu_id)
            self.refuse(member.rival.alloc_id, RefusalReason.DUPLICATE_SERIAL)
            member.rival = None

    def note_miss(self, member: Member) -> None:
        member.missed_bursts += 1
        if member.phase in (Phase.RELEASING, Phase.GONE):
            return
        if member.missed_bursts == LOST_BURSTS:
            self._line.alarm("loss_of_bursts", member.serial, onu_id=member.onu_id)
            self._crowd.expect_newcomers()
        if member.missed_bursts >= LOST_BURSTS and member.rival is not None:
            self._bind(member.rival, member.onu_id)

    def release(self, member: Member) -> None:
        if member.phase is not Phase.RELEASING:
            member.phase, member.requests_left = Phase.RELEASING, FAREWELLS
            self._crowd.expect_newcomers()

    def free(self, member: Member, cause: str) -> None:
        member.phase = Phase.GONE
        del self._members[member.serial]
        self._line.dispatcher.log(
            "id_released", serial=member.serial, onu_id=member.onu_id, cause=cause
        )

    def deactivate(self, serial: str) -> None:
        if member := self._members.get(serial):
            self.release(member)

    def disable(self, serial: str) -> None:
        self._orders[serial] = DisableSerialNumber.DISABLE
        self._announcements.append(DisableSerialNumber(DisableSerialNumber.DISABLE, serial))
        self.deactivate(serial)

    def enable(self, serial: str) -> None:
        if self.is_disabled(serial):
            self._orders[serial] = DisableSerialNumber.ENABLE
            self._announcements.append(DisableSerialNumber(DisableSerialNumber.ENABLE, serial))
            self._crowd.expect_newcomers()

    def _bind(self, newcomer: Newcomer, onu_id: int) -> None:
        line, serial = self._line, newcomer.serial
        if former := self._members.pop(serial, None):
            former.phase = Phase.GONE
        plan = line.profile.upstream
        load = Counter(member.subcarrier for member in self)
        usable = plan.outward if line.calibrates_upstream else plan.usable_uncalibrated()
        subcarrier = min(usable, key=lambda candidate: load[candidate])
        steering = Steering(
            line, serial, newcomer.round_trip_ps, newcomer.offset_hz, newcomer.precision
        )
        calibration = TransmitterCalibration(plan, subcarrier) if line.calibrates_upstream else None
        self._members[serial] = Member(
            serial=serial,
            onu_id=onu_id,
            alloc_id=newcomer.alloc_id,
            subcarrier=subcarrier,
            link=Revisions(LinkSettings(downstream_subcarrier=line.profile.downstream.home)),
            steering=steering,
            calibration=calibration,
            heard_frame=self._frame_number,
            granted_frame=self._frame_number,
        )
        line.dispatcher.log("id_assigned", serial=serial, onu_id=onu_id, alloc_id=newcomer.alloc_id)
        steering.log_estimate(onu_id)
