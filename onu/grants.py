"""What an ONU does with each kind of grant, in the states that allow it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mac.burst import MAX_BURST_SYMBOLS
from mac.dispatcher import Dispatcher
from mac.header import (
    BROADCAST_ALLOC_ID,
    DOWNSTREAM_KINDS,
    FLOW_KINDS,
    INVITES_SHIFTS,
    Grant,
    GrantKind,
    grant_number,
)
from mac.messages import Message, SerialNumberOnu
from mac.profiles import LineProfile
from mac.tampering import REGISTRATION
from mac.timing import RANDOM_DELAY_PS
from onu.config import OnuConfig
from onu.contention import Contention, RegistrationAttempt
from onu.flows import Flows
from onu.payloads import PayloadReader
from onu.receiver import Receiver
from onu.states import State
from onu.sync import HeardFrame
from onu.transmitter import HeardGrant, Transmitter
from phy.node import PROCESSING_LATENCY_PS, Label
from phy.units import NS, US

HEADROOM_PS = 1 * US
"""A data burst is built this much early, in case its delay is corrected meanwhile."""

MAX_TFIT_BLOCKS = 256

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
    GrantKind.UPSTREAM_FLOW: _GRANTED,
    GrantKind.DOWNSTREAM_FLOW: _GRANTED,
}
"""The states in which the ONU takes each kind of grant."""
WINDOWS = (GrantKind.REGISTRATION, GrantKind.QUIET_WINDOW)
RANGED = (GrantKind.CONTROL, GrantKind.TFIT, GrantKind.DATA, GrantKind.UPSTREAM_FLOW)


class GrantHandler:
    """Acts on the grants of one activation. It lives until the ONU is back in `initial`."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        profile: LineProfile,
        config: OnuConfig,
        rng: np.random.Generator,
        receiver: Receiver,
        transmitter: Transmitter,
        flows: Flows,
        may_send_data: Callable[["GrantHandler"], bool],
    ) -> None:
        self._dispatcher, self._profile, self._config, self._rng = dispatcher, profile, config, rng
        self._receiver, self._transmitter = receiver, transmitter
        self._flows, self._may_send_data = flows, may_send_data
        self.contention = Contention(
            rng, config.registration_level_db, profile.registration.loudest_level_db
        )
        self.payloads = PayloadReader(dispatcher, profile, config, receiver)
        self.alloc_id: int | None = None
        self.granted_frame = 0
        self.replies: list[Message] = []

    def handle_all(self, frame: HeardFrame, state: State) -> None:
        """Act on each grant of a header that is for this ONU, and that its state allows."""
        number = frame.header.parameters.frame
        for index, grant in frame.header.grants_to(self.alloc_id, *self._flows.ports):
            if state in ALLOWED_IN.get(grant.kind, ()) and self._is_valid(grant):  # type: ignore[call-overload]
                self.granted_frame = number
                self._handle(HeardGrant(frame, grant, grant_number(number, index)))

    def _is_valid(self, grant: Grant) -> bool:
        if (grant.alloc_id == BROADCAST_ALLOC_ID) != (grant.kind in WINDOWS):
            return False
        if (grant.alloc_id in self._flows.ports) != (grant.kind in FLOW_KINDS):
            return False
        if (
            grant.kind in (GrantKind.TFIT, GrantKind.SURVEY)
            and not 0 < grant.size <= MAX_TFIT_BLOCKS
        ):
            return False
        is_downstream = grant.kind in DOWNSTREAM_KINDS
        if grant.kind in RANGED and self._transmitter.settings.equalisation_ps is None:
            return False  # without its delay, it would send into the others' bursts
        plan = self._profile.downstream if is_downstream else self._profile.upstream
        return grant.subcarrier in plan.subcarriers and grant.size <= MAX_BURST_SYMBOLS

    def _handle(self, heard: HeardGrant) -> None:
        transmitter, attempts = self._transmitter, self.contention.attempts
        match heard.grant.kind:
            case GrantKind.REGISTRATION:
                self._contend_weakly(heard)
            case GrantKind.QUIET_WINDOW:
                self._contend_in_quiet(heard)
            case GrantKind.SERIAL_NUMBER if attempts:
                transmitter.send_spread(heard, self._serial_number(attempts[0]), attempts[0])
            case GrantKind.RANGING if attempts:
                transmitter.send_burst(heard, [self._serial_number(attempts[0])])
            case GrantKind.CONTROL:
                self._send_burst(heard)
            case GrantKind.TFIT:
                transmitter.send_tfit(heard)
            case GrantKind.DATA:
                self._schedule_data(heard, self._send_burst, self._config.service is not None)
            case GrantKind.UPSTREAM_FLOW:
                self._schedule_data(heard, self._flows.send, waits=True)
            case GrantKind.SURVEY | GrantKind.PAYLOAD | GrantKind.DOWNSTREAM_FLOW:
                self._listen(heard)

    def _listen(self, heard: HeardGrant) -> None:
        grant, frame = heard.grant, heard.frame.header.parameters.frame
        start_ps = heard.frame.arrival_ps + grant.start_ns * NS
        if grant.kind == GrantKind.SURVEY:
            self._receiver.expect_survey(grant, frame, start_ps)
        elif grant.kind == GrantKind.DOWNSTREAM_FLOW:
            self._flows.expect(heard, start_ps)
        else:
            self.payloads.expect(grant, frame, start_ps, self._transmitter.settings.downstream_code)

    def _contend_weakly(self, heard: HeardGrant) -> None:
        parameters, scheme = heard.frame.header.parameters, self._profile.registration
        codes = max(min(parameters.codes, scheme.max_codes), 1)
        shifts_hz = scheme.shifts_hz if heard.grant.form == INVITES_SHIFTS else ()
        if attempts := self.contention.try_window(parameters, codes, shifts_hz):
            window, code, level_db, _ = attempts[0]
            shifted = [
                {"code": one.code, "level_db": one.level_db, "shift_mhz": one.shift_hz / 1e6}
                for one in attempts
                if one.shift_hz
            ]
            self._dispatcher.log(
                "registration_sent", window=window, code=code, level_db=level_db, shifted=shifted
            )
            self._transmitter.send_registration(heard, attempts)

    def _contend_in_quiet(self, heard: HeardGrant) -> None:
        # Here the code is only a nonce, so it may use all sixteen bits.
        if not (attempts := self.contention.try_window(heard.frame.header.parameters, 2**16)):
            return
        (attempt,) = attempts
        self._dispatcher.log(
            "registration_sent", window=attempt.window, code=attempt.code, level_db=0.0
        )
        delay_ns = int(self._rng.integers(RANDOM_DELAY_PS // NS))
        delayed = replace(
            heard, grant=heard.grant._replace(start_ns=heard.grant.start_ns + delay_ns)
        )
        label = Label(GrantKind.SERIAL_NUMBER.label, heard.grant.subcarrier)
        if not self._transmitter.is_dropped(REGISTRATION):
            self._transmitter.send_burst(delayed, [self._serial_number(attempt, delay_ns)], label)

    def _serial_number(self, attempt: RegistrationAttempt, delay_ns: int = 0) -> SerialNumberOnu:
        return SerialNumberOnu(self._config.serial, delay_ns, attempt.code, attempt.shift_hz)

    def _schedule_data(
        self, heard: HeardGrant, send: Callable[[HeardGrant], None], waits: bool
    ) -> None:
        """If it `waits`, the burst is built at the last moment, so the newest packet goes along."""

        def send_if_allowed() -> None:
            if self._may_send_data(self):
                send(heard)

        if waits:
            ready_ps = self._transmitter.start_ps(heard) - PROCESSING_LATENCY_PS - HEADROOM_PS
            self._dispatcher.set_timer(f"burst:{heard.number}", ready_ps, send_if_allowed)
        else:
            send_if_allowed()

    def _send_burst(self, heard: HeardGrant) -> None:
        self.replies += self._receiver.reports
        self._receiver.reports = []
        self._transmitter.send_burst(heard, self.replies)
