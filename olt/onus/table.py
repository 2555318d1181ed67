"""The ONU table: who holds which ONU-ID, who may not have one, and when one is free again."""

from collections import Counter, deque
from collections.abc import Iterator

from mac.header import BROADCAST_ALLOC_ID
from mac.link import LinkSettings
from mac.messages import DisableSerialNumber, Message, Refuse
from mac.ploam import ONU_IDS
from mac.timing import LOST_BURSTS
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.calibration import TransmitterCalibration
from olt.onus.contention import ContentionEstimator
from olt.onus.context import Candidate, OnuContext
from olt.onus.link_control import LinkControl, Ranging
from olt.onus.revisions import Revisions
from olt.onus.states import LEAVING, REFUSALS, TIMERS, ServingEvent, ServingState

REMINDER_FRAMES = 4
"""Disable and enable orders are repeated this often, since their ONU may have missed them."""

RESTART_ID_STEP, RESTART_ALLOC_ID_STEP = 300, 10_000


class OnuTable:
    """The ONUs that hold an ONU-ID, by serial number. `contention` counts those that want one."""

    def __init__(self, context: OltContext, restarts: int = 0) -> None:
        self._context = context
        self.contention = ContentionEstimator(
            min(context.config.codes, context.profile.registration.max_codes)
        )
        self._onus: dict[str, OnuContext] = {}
        self._broadcasts: deque[Message] = deque()
        self._orders: dict[str, int] = {}
        self.known: dict[str, OnuContext] = {}
        """The latest activation of each serial number that has ever had an ONU-ID."""
        self.suspended: dict[str, None] = {}
        """The serial numbers that are disabled only until a search for a rogue has cleared them."""
        self._ever_disabled: set[str] = set()
        self._provisioned: dict[str, int | None] = {}
        self._discovered: dict[str, tuple[Candidate, Ranging]] = {}
        """Under a controller, those who wait in `ranging` until it gives them an ONU-ID."""
        # An ONU behind a cut may still hold numbers from before a restart, so these differ.
        # Zero is a valid ONU-ID, but comes last at first: people count their ONUs from one.
        first_id = (1 + restarts * RESTART_ID_STEP) % len(ONU_IDS)
        self._onu_ids = [*ONU_IDS[first_id:], *ONU_IDS[:first_id]]
        self._last_alloc_id = restarts * RESTART_ALLOC_ID_STEP % BROADCAST_ALLOC_ID
        self._frame_number = 0

    def __iter__(self) -> Iterator[OnuContext]:
        return iter(list(self._onus.values()))

    def __len__(self) -> int:
        return len(self._onus)

    def in_state(self, state: ServingState) -> list[OnuContext]:
        """List the ONUs in a state, in the order in which they got their ONU-IDs."""
        return [onu for onu in self if onu.state is state]

    @property
    def is_busy(self) -> bool:
        """Whether anything is pending that forbids skipping frames."""
        unsettled = (onu.state is not ServingState.OPERATION or onu.needs_attention for onu in self)
        is_expected = self._broadcasts or self._discovered or self.contention.is_expected
        return bool(is_expected) or any(unsettled)

    @property
    def has_orders_waiting(self) -> bool:
        """Whether an order to stop or to start has not been in a header yet."""
        return any(isinstance(message, DisableSerialNumber) for message in self._broadcasts)

    def is_disabled(self, serial: str) -> bool:
        """Say whether this serial number is barred from the network."""
        return self._orders.get(serial) == DisableSerialNumber.DISABLE

    def new_alloc_id(self) -> int:
        """Return the next Alloc-ID that no ONU holds."""
        taken = {onu.alloc_id for onu in self}
        taken |= {flow.alloc_id for onu in self for flow in onu.flows}
        while True:
            self._last_alloc_id = (self._last_alloc_id + 1) % BROADCAST_ALLOC_ID
            if self._last_alloc_id not in taken:
                return self._last_alloc_id

    def plan(self, frame: FrameBuilder) -> None:
        """Run every ONU's timers, and broadcast the messages that are waiting."""
        self._frame_number = frame.number
        for onu in self:
            for event, has_run_out in TIMERS.items():
                if has_run_out(onu, frame.number, self._context.reach) and self.release(onu, event):
                    break
        for serial, (candidate, ranging) in list(self._discovered.items()):
            if frame.number - candidate.window >= self._context.reach.to1_frames:
                del self._discovered[serial]  # its TO1 is about to end, and it will register again
            elif self._provisioned_id(serial) is not None:
                del self._discovered[serial]
                self.admit(candidate, ranging)
        self._broadcast(frame)

    def _broadcast(self, frame: FrameBuilder) -> None:
        """Send each serial number at most one order a header, so that each is obeyed in turn."""
        ordered: set[str] = set()
        while self._broadcasts and frame.has_room:
            if isinstance(message := self._broadcasts[0], DisableSerialNumber):
                if message.serial in ordered:
                    return
                ordered.add(message.serial)
            frame.add_ploam(self._broadcasts.popleft())
        if frame.polling or frame.number % REMINDER_FRAMES == 0:
            for serial in [serial for serial in self._orders if serial not in ordered]:
                if frame.has_room:  # and it goes to the back, in case not all fit
                    self._orders[serial] = order = self._orders.pop(serial)
                    frame.add_ploam(DisableSerialNumber(order, serial))

    def admit(self, candidate: Candidate, ranging: Ranging) -> None:
        """Give an ONU-ID to a candidate whose serial number was heard, unless it may have none."""
        if self.is_disabled(ranging.serial):
            self.refuse(candidate, ServingEvent.SERIAL_DISABLED)
            return
        holder, is_managed = self._onus.get(ranging.serial), self._context.is_managed
        onu_id = self._provisioned_id(ranging.serial) if is_managed else self._free_id(holder)
        if onu_id is None and is_managed:
            self._discovered[ranging.serial] = candidate, ranging
            self._context.dispatcher.log("onu_discovered", serial=ranging.serial)
        elif onu_id is None:
            self.refuse(candidate, ServingEvent.NO_FREE_ID)
        elif holder is None or holder.state in LEAVING or holder.missed_bursts >= LOST_BURSTS:
            self._assign_id(candidate, ranging, onu_id)
        else:  # only the holder's next bursts can tell a restart from a duplicate
            if holder.rival is not None:
                self.refuse(holder.rival[0], ServingEvent.REPLACED)
            candidate.fire(ServingEvent.SERIAL_HELD)
            holder.rival = candidate, ranging

    def provision(self, serial: str, onu_id: int | None) -> None:
        """Take a controller's word on which ONU-ID a serial number is to have, or none."""
        self._provisioned[serial] = onu_id
        self.contention.expect_newcomers()
        if (holder := self._onus.get(serial)) and holder.onu_id != onu_id:
            self.deactivate(serial)

    def refuse(self, candidate: Candidate, event: ServingEvent) -> None:
        """Give up a candidate, and tell it why."""
        if candidate.fire(event):
            self._broadcasts.append(Refuse(candidate.alloc_id, REFUSALS[event].value))

    def note_burst(self, onu: OnuContext, frame_number: int) -> None:
        """Record that an ONU answered a grant of this frame."""
        onu.missed_bursts, onu.heard_frame, onu.has_answered = 0, frame_number, True
        if onu.state not in LEAVING:
            self._orders.pop(onu.serial, None)  # it has plainly been enabled
        if onu.rival is not None and frame_number >= onu.rival[0].window:
            self._context.alarm("duplicate_serial", onu.serial, onu_id=onu.onu_id)
            self.refuse(onu.rival[0], ServingEvent.HOLDER_ANSWERED)
            onu.rival = None

    def note_miss(self, onu: OnuContext) -> None:
        """Record that a granted burst did not come."""
        onu.missed_bursts += 1
        if onu.state in (*LEAVING, ServingState.GONE):
            return
        if onu.missed_bursts == LOST_BURSTS:
            self._context.alarm("loss_of_bursts", onu.serial, onu_id=onu.onu_id)
            self.contention.expect_newcomers()
            if onu.serial in self._ever_disabled:  # an old order to stop may have come late
                self._orders.setdefault(onu.serial, DisableSerialNumber.ENABLE)
        if onu.missed_bursts >= LOST_BURSTS and onu.rival is not None:
            self._assign_id(*onu.rival, onu.onu_id)

    def release(self, onu: OnuContext, event: ServingEvent) -> bool:
        """Fire an event that begins or ends an ONU's release, and say whether it applied."""
        if not onu.fire(event):
            return False
        if onu.state is ServingState.GONE:
            del self._onus[onu.serial]
            if event is ServingEvent.LEASE_EXPIRED and not onu.missed_bursts:
                self._context.alarm("deactivation_failure", onu.serial, onu_id=onu.onu_id)
            log = self._context.dispatcher.log
            log("id_released", serial=onu.serial, onu_id=onu.onu_id, cause=event.value)
        else:
            self.contention.expect_newcomers()
            if rival := onu.rival:
                onu.rival = None
                self.admit(*rival)
        return True

    def deactivate(self, serial: str) -> None:
        """Take back an ONU's ONU-ID. It will join again."""
        if onu := self._onus.get(serial):
            self.release(onu, ServingEvent.DEACTIVATED)

    def disable(self, serial: str) -> None:
        """Stop the ONU of this serial number, and keep it out."""
        self._order(serial, DisableSerialNumber.DISABLE)
        self._ever_disabled.add(serial)
        self.deactivate(serial)

    def enable(self, serial: str) -> None:
        """Let a serial number in again. It may have been disabled before a restart."""
        if self.is_disabled(serial) or serial not in self._onus:
            self._order(serial, DisableSerialNumber.ENABLE)
            self.contention.expect_newcomers()

    def suspend(self, serial: str) -> None:
        """Disable a serial number until `resume`, unless it is disabled already."""
        if not self.is_disabled(serial):
            self.disable(serial)
            self.suspended[serial] = None

    def resume(self, serial: str) -> None:
        """Enable a suspended serial number, unless another order has been given since."""
        if serial in self.suspended:
            self.enable(serial)

    def _free_id(self, holder: OnuContext | None) -> int | None:
        if holder:
            return holder.onu_id
        taken = {onu.onu_id for onu in self}
        return next((n for n in self._onu_ids if n not in taken), None)

    def _provisioned_id(self, serial: str) -> int | None:
        """Return a serial number's ONU-ID, once its last holder has given it up."""
        onu_id = self._provisioned.get(serial)
        is_taken = any(onu.onu_id == onu_id and onu.serial != serial for onu in self)
        return None if is_taken else onu_id

    def _order(self, serial: str, order: int) -> None:
        self.suspended.pop(serial, None)
        self._orders[serial] = order
        self._broadcasts.append(DisableSerialNumber(order, serial))

    def _assign_id(self, candidate: Candidate, ranging: Ranging, onu_id: int) -> None:
        context, serial, plan = self._context, ranging.serial, self._context.profile.upstream
        if former := self._onus.pop(serial, None):
            former.fire(ServingEvent.REPLACED)
        candidate.fire(ServingEvent.ID_ASSIGNED)
        load = Counter(onu.subcarrier for onu in self)
        usable = plan.outward if context.calibrates_upstream else plan.usable_uncalibrated()
        own = min(usable, key=lambda subcarrier: load[subcarrier])
        self._onus[serial] = self.known[serial] = onu = OnuContext(
            state=candidate.state,
            serial=serial,
            onu_id=onu_id,
            alloc_id=candidate.alloc_id,
            subcarrier=own,
            settings=Revisions(LinkSettings(downstream_subcarrier=context.profile.downstream.home)),
            link_control=LinkControl(context, ranging),
            calibration=TransmitterCalibration(plan, own) if context.calibrates_upstream else None,
            heard_frame=self._frame_number,
            granted_frame=self._frame_number,
        )
        context.dispatcher.log("id_assigned", serial=serial, onu_id=onu_id, alloc_id=onu.alloc_id)
        onu.link_control.log_estimate(onu_id)
