"""What an ONU does with each kind of grant, in the states that allow it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mac.burst import BURST_HEADER_SYMBOLS, MAX_BURST_SYMBOLS
from mac.dispatcher import Dispatcher
from mac.header import BROADCAST_ALLOC_ID, Grant, GrantKind, grant_number
from mac.messages import Message, SerialNumberOnu
from mac.profiles import LineProfile
from mac.timing import FRAME_PS, RANDOM_DELAY_PS
from onu.config import OnuConfig
from onu.contention import Contention, RegistrationAttempt
from onu.payloads import PayloadReader
from onu.receiver import Receiver
from onu.states import State
from onu.sync import HeardFrame
from onu.transmitter import Slot, Transmitter
from phy.node import PROCESSING_LATENCY_PS, Label
from phy.units import NS, US

HEADROOM_PS = 1 * US
"""A data burst is built this much early, in case its delay is corrected meanwhile."""

MAX_TFIT_BLOCKS = 256
ROGUE_BURSTS_PER_FRAME = 4

_GRANTED = (State.CALIBRATION, State.OPERATION)
ALLOWED_IN = {
    GrantKind.REGISTRATION: (State.REGISTRATION,),
    GrantKind.QUIET_WINDOW: (State.REGISTRATION,),
    GrantKind.SERIAL_NUMBER: (State.RANGING,),
    GrantKind.RANGING: (State.RANGING,),
    GrantKind.CONTROL: _GRANTED,
    GrantKind.TFIT: _GRANTED,
    GrantKind.DATA: _GRANTED,
    GrantKind.SURVEY: _GRANTED,
    GrantKind.PAYLOAD: _GRANTED,
}
WINDOWS = (GrantKind.REGISTRATION, GrantKind.QUIET_WINDOW)


class GrantHandler:
    """Lives for one attempt at activation: from `initial` until the ONU is back there."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        profile: LineProfile,
        config: OnuConfig,
        rng: np.random.Generator,
        receiver: Receiver,
        transmitter: Transmitter,
        may_send_data: Callable[["GrantHandler"], bool],
    ) -> None:
        self._dispatcher, self._profile, self._config, self._rng = dispatcher, profile, config, rng
        self._receiver, self._transmitter = receiver, transmitter
        self._may_send_data = may_send_data
        self.contention = Contention(
            rng, config.registration_level_db, profile.registration.loudest_level_db
        )
        self.payloads = PayloadReader(dispatcher, profile, config, receiver)
        self.alloc_id: int | None = None
        self.granted_frame = 0
        self.replies: list[Message] = []

    def take_all(self, frame: HeardFrame, state: State) -> None:
        number = frame.header.parameters.frame
        for index, grant in enumerate(frame.header.grants):
            if grant.alloc_id not in (self.alloc_id, BROADCAST_ALLOC_ID):
                continue
            if state in ALLOWED_IN.get(grant.kind, ()) and self._makes_sense(grant):  # type: ignore[call-overload]
                self.granted_frame = number
                self._take(Slot(frame, grant, grant_number(number, index)))

    def misbehave(self, frame: HeardFrame) -> None:
        """Emulate a rogue ONU: bursts that nobody asked for, at random times and subcarriers."""
        for _ in range(ROGUE_BURSTS_PER_FRAME):
            subcarrier = int(self._rng.choice(self._profile.upstream.usable_uncalibrated()))
            start_ns = int(self._rng.integers(FRAME_PS // NS))
            grant = Grant(0, GrantKind.CONTROL, subcarrier, 0, start_ns, 64 * BURST_HEADER_SYMBOLS)
            self._transmitter.send_burst(Slot(frame, grant, None), [])

    def _makes_sense(self, grant: Grant) -> bool:
        if (grant.alloc_id == BROADCAST_ALLOC_ID) != (grant.kind in WINDOWS):
            return False
        if (
            grant.kind in (GrantKind.TFIT, GrantKind.SURVEY)
            and not 0 < grant.size <= MAX_TFIT_BLOCKS
        ):
            return False
        downstream = grant.kind in (GrantKind.SURVEY, GrantKind.PAYLOAD)
        plan = self._profile.downstream if downstream else self._profile.upstream
        return grant.subcarrier in plan.subcarriers and grant.size <= MAX_BURST_SYMBOLS

    def _take(self, slot: Slot) -> None:
        transmitter, ticket = self._transmitter, self.contention.ticket
        match slot.grant.kind:
            case GrantKind.REGISTRATION | GrantKind.QUIET_WINDOW:
                self._contend(slot)
            case GrantKind.SERIAL_NUMBER if ticket:
                level_db = self.contention.level_db
                transmitter.send_spread(slot, self._serial_number(ticket), ticket.code, level_db)
            case GrantKind.RANGING if ticket:
                transmitter.send_burst(slot, [self._serial_number(ticket)])
            case GrantKind.CONTROL:
                self._send_burst(slot)
            case GrantKind.TFIT:
                transmitter.send_tfit(slot)
            case GrantKind.DATA:
                self._schedule_data(slot)
            case GrantKind.SURVEY | GrantKind.PAYLOAD:
                self._listen(slot)

    def _listen(self, slot: Slot) -> None:
        grant, frame = slot.grant, slot.frame.header.parameters.frame
        start_ps = slot.frame.arrival_ps + grant.start_ns * NS
        if grant.kind == GrantKind.SURVEY:
            self._receiver.expect_survey(grant, frame, start_ps)
        else:
            self.payloads.expect(grant, frame, start_ps, self._transmitter.settings.downstream_code)

    def _contend(self, slot: Slot) -> None:
        parameters = slot.frame.header.parameters
        weak = slot.grant.kind == GrantKind.REGISTRATION
        # In a quiet window the code is only a nonce, so it may use all sixteen bits.
        codes = min(parameters.codes, self._profile.registration.max_codes) if weak else 2**16
        ticket = self.contention.try_window(parameters, max(codes, 1))
        if ticket is None:
            return
        level_db = self.contention.level_db if weak else 0.0
        self._dispatcher.log("registration_sent", **ticket._asdict(), level_db=level_db)
        if weak:
            self._transmitter.send_registration(slot, ticket.code, level_db)
            return
        delay_ns = int(self._rng.integers(RANDOM_DELAY_PS // NS))
        delayed = replace(slot, grant=slot.grant._replace(start_ns=slot.grant.start_ns + delay_ns))
        label = Label(GrantKind.SERIAL_NUMBER.label, slot.grant.subcarrier)
        self._transmitter.send_burst(delayed, [self._serial_number(ticket, delay_ns)], label)

    def _serial_number(self, ticket: RegistrationAttempt, delay_ns: int = 0) -> SerialNumberOnu:
        return SerialNumberOnu(self._config.serial, delay_ns, ticket.code)

    def _schedule_data(self, slot: Slot) -> None:
        def send() -> None:
            if self._may_send_data(self):
                self._send_burst(slot)

        if self._config.service is None:
            send()
        else:  # at the last moment, so that the newest packet can still go along
            ready_ps = self._transmitter.start_ps(slot) - PROCESSING_LATENCY_PS - HEADROOM_PS
            self._dispatcher.set_timer(f"burst:{slot.number}", ready_ps, send)

    def _send_burst(self, slot: Slot) -> None:
        self.replies += self._receiver.reports
        self._receiver.reports = []
        self._transmitter.send_burst(slot, self.replies)
