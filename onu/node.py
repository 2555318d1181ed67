"""The ONU: it follows the headers, obeys their messages, and moves through its states."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from mac import flows, messages, tampering
from mac.config import FIDELITIES
from mac.dispatcher import Dispatcher
from mac.flow_queue import enqueue
from mac.header import FrameParameters, PackedHeader
from mac.link import SETTING_MESSAGES, UNSETTLED
from mac.messages import PloamDirection
from mac.ploam import BROADCAST_ID, Ploam, is_authentic
from mac.profiles import PROFILES
from mac.timing import LOST_SYNC_HEADERS
from onu.config import OnuConfig
from onu.flows import Flows
from onu.grants import GrantHandler
from onu.management import Management
from onu.receiver import Receiver
from onu.rogue import Rogue
from onu.states import HOLDING_AN_ID, TRANSITIONS, Cause, State
from onu.sync import HeaderSync, HeardFrame
from onu.transmitter import Transmitter
from phy.node import Action, Command, Input, Packet
from phy.randomness import keyed_rng


class Onu:
    """An optical network unit. `onu/states.py` has its states and their transitions."""

    fidelities = FIDELITIES

    def __init__(self, config: OnuConfig) -> None:
        self.config = config
        self.state = State.OFF
        self._profile = PROFILES[config.profile]
        self._key = bytes.fromhex(config.ploam_key)
        self._rng = keyed_rng(config.seed, "onu")
        self._dispatcher = Dispatcher()
        self._disabled = False  # the one thing that survives a power cycle
        self._parameters: FrameParameters | None = None
        self._power_up()

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        """Handle the inputs that are due, and return what the ONU does about them."""
        self._dispatcher.now_ps = now_ps
        if packets := [item for item in inputs if isinstance(item, Packet)]:
            is_open = not self._management.is_locked
            enqueue(packets, self._flows.queues, is_open)
            self._transmitter.queue.add(packet for packet in packets if not packet.port)
            queue = self._transmitter.queue
            self._drop(queue.take_excess if is_open else queue.take)
        for item in inputs:
            if isinstance(item, Command):
                self._obey_operator(item)
            elif not isinstance(item, Packet):
                self._dispatcher.dispatch(item)
        return self._dispatcher.take_actions()

    def _drop(self, take_run: Callable[[], list[Packet]]) -> None:
        while run := take_run():
            self._dispatcher.log("packets_dropped", first=run[0].sequence, count=len(run))

    def _power_up(self) -> None:
        dispatcher, profile = self._dispatcher, self._profile
        self._receiver = Receiver(dispatcher, profile, self.config)
        self._tamperer = tampering.Tamperer(dispatcher, self._key)
        self._transmitter = Transmitter(dispatcher, profile, self.config, self._tamperer)
        self._management = Management(dispatcher, self.config)
        self._flows = Flows(dispatcher, self._receiver, self._transmitter, self._management)
        self._sync = HeaderSync(
            dispatcher, profile, self._receiver, self._on_frame, self._on_silence
        )
        self._rogue: Rogue | None = None
        self._reset_activation()

    def _reset_activation(self) -> None:
        self._transmitter.reset()
        self._flows.ports.clear()
        self._receiver.reports = []
        self._sync.subcarrier = self._profile.downstream.home
        self._grants = GrantHandler(
            self._dispatcher,
            self._profile,
            self.config,
            self._rng,
            self._receiver,
            self._transmitter,
            self._flows,
            self._may_send_data,
        )

    def _obey_operator(self, command: Command) -> None:
        match command.name:
            case "power_on" if self.state is State.OFF:
                self._power_up()
                self._fire(Cause.POWER_ON_DISABLED if self._disabled else Cause.POWER_ON)
                self._sync.search()
            case "power_off":
                self._drop(self._transmitter.queue.take)
                self._fire(Cause.POWER_OFF)
                self._dispatcher.cancel_all()
            case "rogue":
                parts = self._dispatcher, self._profile.upstream, self._rng, self._transmitter
                self._rogue = Rogue(*parts, command.arguments.get("mode") == "continuous")
                self._rogue.follow(None, self.state is State.STOPPED)
            case tampering.TAMPER:
                self._tamperer.add(tampering.TamperRule(**command.arguments))
            case flows.ADD_FLOW:
                self._flows.add(flows.FlowConfig(**command.arguments))

    def _fire(self, cause: Cause) -> bool:
        """Take the table's transition for this cause, and say whether there was one."""
        target = TRANSITIONS.get((self.state, cause))
        if target is None:
            return False
        previous, self.state = self.state, target
        if target is State.REGISTRATION:
            self._transmitter.reset()
            self._grants.alloc_id = None
        elif target in (State.OFF, State.INITIAL, State.STOPPED):
            self._reset_activation()
        onu_id = self._transmitter.onu_id if target in HOLDING_AN_ID else None
        self._dispatcher.log(
            "state", state=target.value, previous=previous.value, cause=cause.value, onu_id=onu_id
        )
        return True

    def _may_send_data(self, handler: GrantHandler) -> bool:
        """Say whether a data grant still holds. The first of an activation begins operation."""
        if handler is not self._grants:
            return False
        self._fire(Cause.DATA_GRANTED)
        return self.state is State.OPERATION

    def _on_silence(self, missed: int) -> None:
        """Run the timers that count missed headers."""
        if missed >= LOST_SYNC_HEADERS:
            self._fire(Cause.HEADERS_MISSED)
        if self._parameters and missed >= LOST_SYNC_HEADERS + self._parameters.to2_frames:
            self._fire(Cause.TO2_EXPIRED)

    def _on_frame(self, frame: HeardFrame) -> None:
        """Run the timers that count headers, obey the header's messages, and take its grants."""
        self._parameters = parameters = frame.header.parameters
        ungranted_frames = parameters.frame - self._grants.granted_frame
        if not 0 <= ungranted_frames <= parameters.lease_frames:
            self._fire(Cause.LEASE_EXPIRED)
        if not 0 <= ungranted_frames <= parameters.to1_frames and self._fire(Cause.TO1_EXPIRED):
            self._grants.contention.back_off(parameters)
        if self._management.reboots_with_this_header():
            self._fire(Cause.REBOOTED)
        self._fire(Cause.HEADER_HEARD)
        self._flows.note_header(parameters.frame)

        # The acknowledgment needs the ONU-ID and this header's grant, so orders come last.
        orders = [
            cause
            for ploam in self._messages_in(frame.header)
            if (cause := self._obey(ploam, parameters))
        ]
        if orders:
            self._grants.replies = [messages.Acknowledgment()]
        self._receiver.length_km = self._transmitter.length_km(frame)
        self._grants.handle_all(frame, self.state)
        self._sync.subcarrier = self._transmitter.settings.downstream_subcarrier
        for cause in orders:
            self._fire(cause)
        if self._rogue:
            self._rogue.follow(frame, self.state is State.STOPPED)

    def _messages_in(self, header: PackedHeader) -> Iterator[Ploam]:
        """Yield the messages for this ONU. Each is obeyed before the next is looked at."""
        for _, late in self._tamperer.release(PloamDirection.DOWNSTREAM):
            if ploam := self._checked(late, header):
                yield ploam
        for index, onu_id in enumerate(header.addressees):
            if onu_id != BROADCAST_ID and onu_id != self._transmitter.onu_id:
                continue
            data = header.ploam(index)
            if ploam := self._checked(data, header, header.read_ploam(index, self._key)):
                tampered = self._tamperer.apply(ploam, data, self.config.serial)
                if tampered is data or (tampered and (ploam := self._checked(tampered, header))):
                    yield ploam

    def _checked(
        self, data: bytes, header: PackedHeader, ploam: Ploam | None = None
    ) -> Ploam | None:
        """Decode a message unless that is done, and return it if it is sound and for this ONU."""
        ploam = ploam or Ploam.unpack(data, self._key, PloamDirection.DOWNSTREAM)
        if ploam is None:
            if not is_authentic(data, self._key, PloamDirection.DOWNSTREAM):
                self._dispatcher.log("mic_failure", frame=header.parameters.frame)
        elif ploam.onu_id in (BROADCAST_ID, self._transmitter.onu_id) and self._is_for_me(ploam):
            return ploam
        elif self._is_stale(ploam):
            self._dispatcher.log("ploam_ignored", **ploam.event_fields())
        return None

    def _is_stale(self, ploam: Ploam) -> bool:
        """Say whether a message that it does not take was meant for it, but is no news."""
        match ploam.message:
            case messages.RegistrationResponse() | messages.RangingRequest() as answer:
                return bool(self._grants.contention.answered(answer.window, answer.code))
            case messages.AssignOnuId(serial=serial) | messages.DisableSerialNumber(serial=serial):
                return serial.upper() == self.config.serial.upper()
        return False

    def _obey(self, ploam: Ploam, parameters: FrameParameters) -> Cause | None:
        """Act on one message. If it is an order to leave, stop or start, return that instead."""
        self._dispatcher.log("ploam_received", **ploam.event_fields())
        match ploam.message:
            case messages.DeactivateOnuId():
                return Cause.DEACTIVATED
            case messages.DisableSerialNumber(disable):
                self._disabled = disable == messages.DisableSerialNumber.DISABLE
                return Cause.DISABLED if self._disabled else Cause.ENABLED
            case messages.RequestService():
                self._report_service()
            case messages.AssignAllocId():
                self._report_flows(self._flows.assign(ploam.message))
            case messages.CodeWeights():
                self._grants.payloads.take_weights(ploam.message)
            case messages.SettingsCheck():
                if ploam.message != self._transmitter.settings.check:
                    self._transmitter.revision = ploam.sequence ^ UNSETTLED
            case _ if isinstance(ploam.message, SETTING_MESSAGES):
                self._apply_setting(ploam)
            case _:
                self._handle_admission(ploam.message, parameters)
        return None

    def _is_for_me(self, ploam: Ploam) -> bool:
        match ploam.message:
            case messages.RegistrationResponse(window, code) | messages.RangingRequest(
                window, code
            ):
                attempts = self._grants.contention.answered(window, code)
                return self.state is State.REGISTRATION and bool(attempts)
            case messages.AssignOnuId(_, serial, alloc_id) if self.state is State.CALIBRATION:
                return (
                    alloc_id == self._grants.alloc_id
                    and serial.upper() == self.config.serial.upper()
                )
            case messages.AssignOnuId(alloc_id=alloc_id) | messages.Refuse(alloc_id=alloc_id):
                return self.state is State.RANGING and alloc_id == self._grants.alloc_id
            case messages.DisableSerialNumber(disable, serial):
                is_news = (disable == messages.DisableSerialNumber.DISABLE) != self._disabled
                return is_news and serial.upper() == self.config.serial.upper()
            case messages.DeactivateOnuId() | messages.CodeWeights():
                return self.state in HOLDING_AN_ID
        return ploam.onu_id != BROADCAST_ID

    def _handle_admission(self, message: messages.Message, parameters: FrameParameters) -> None:
        """Act on the OLT's answer to a registration signal, or to a serial number."""
        transmitter, grants = self._transmitter, self._grants
        match message:
            case messages.RegistrationResponse() | messages.RangingRequest():
                grants.alloc_id, grants.granted_frame = message.alloc_id, parameters.frame
                grants.contention.attempts = grants.contention.answered(
                    message.window, message.code
                )
                if isinstance(message, messages.RegistrationResponse):
                    delay_ps = message.equalisation_ps
                    transmitter.configure(replace(transmitter.settings, equalisation_ps=delay_ps))
                self._fire(Cause.ANSWERED)
            case messages.AssignOnuId() if message.serial.upper() == self.config.serial.upper():
                transmitter.onu_id, grants.granted_frame = message.assigned_id, parameters.frame
                self._fire(Cause.ID_ASSIGNED)
            case messages.AssignOnuId():  # another ONU used the same code, and was the one heard
                self._fire(Cause.REFUSED)
                grants.contention.back_off(parameters)
            case messages.Refuse(reason=reason):
                self._fire(Cause.REFUSED)
                grants.contention.back_off(parameters, reason)

    def _apply_setting(self, ploam: Ploam) -> None:
        transmitter, message = self._transmitter, ploam.message
        is_relative = isinstance(message, messages.RangingTime) and not (
            message.flags & message.ABSOLUTE
        )
        if is_relative and ploam.sequence == transmitter.revision:
            return  # a repeat
        settings = transmitter.settings.updated(message)
        if settings.downstream_subcarrier in self._profile.downstream.subcarriers:
            if (code := settings.downstream_code) != transmitter.settings.downstream_code:
                is_refusal = code == messages.AssignCode.NONE_FREE
                self._dispatcher.log("code_received", code=None if is_refusal else code)
            transmitter.configure(settings)
            transmitter.revision = ploam.sequence

    def _report_flows(self, report: messages.FlowReport) -> None:
        others = [one for one in self._grants.replies if not isinstance(one, messages.FlowReport)]
        self._grants.replies = [*others, report]

    def _report_service(self) -> None:
        service = self.config.service
        report = (
            messages.ServiceReport(service.packet_bytes, max(round(service.interval_us * 1e3), 1))
            if service
            else messages.ServiceReport(0, 0)
        )
        if report not in self._grants.replies:
            self._grants.replies.append(report)
