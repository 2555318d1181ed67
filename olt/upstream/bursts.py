"""One granted burst, from its place in the header to what the OLT learns from it."""

from collections.abc import Callable
from dataclasses import dataclass

from mac import messages
from mac.flow_burst import DataFormat
from mac.header import GrantKind
from mac.link import LinkSettings
from mac.modems.base import BurstHandler, HeardBurst
from mac.timing import CAPTURE_MARGIN_PS
from olt.context import OltContext
from olt.downstream.calibration import DownstreamCalibration
from olt.frame.builder import FrameBuilder, Slot
from olt.onus.context import FLOW_TRIES, OnuContext
from olt.onus.states import ServingEvent, ServingState
from olt.onus.table import OnuTable
from olt.onus.tracking import Precision
from olt.transceiver import Transceiver
from olt.upstream.rogue import RogueDetector

MOST_DOUBTS = 16
"""After this many bursts running whose settings are not those sent, the OLT raises an alarm."""


@dataclass
class BurstGrant:
    """A control or data burst that an ONU has been granted."""

    onu: OnuContext
    frame_number: int
    slot: Slot
    is_heard: bool = False
    sent_with: LinkSettings | None = None
    """The settings that the burst echoed, if it has been heard."""


class Bursts:
    """Grants control and data bursts, receives them, and updates the ONU's context from each."""

    def __init__(
        self,
        context: OltContext,
        transceiver: Transceiver,
        onus: OnuTable,
        surveys: DownstreamCalibration,
        rogues: RogueDetector,
    ) -> None:
        self._context, self._transceiver = context, transceiver
        self._onus, self._surveys, self._rogues = onus, surveys, rogues

    def grant(
        self, frame: FrameBuilder, onu: OnuContext, kind: GrantKind, symbols: int, slot: Slot
    ) -> BurstGrant:
        """Grant a burst of this many symbols, in a slot that the frame has found for it."""
        frame.grant_slot(slot, onu.alloc_id, kind, onu.serial, symbols)
        onu.granted_frame, onu.sends_until_ps = frame.number, slot.end_ps
        return BurstGrant(onu, frame.number, slot)

    def receive(self, grant: BurstGrant, then: Callable[[], object] = lambda: None) -> None:
        """Listen to a granted burst. `then` is called once its time is past, heard or not."""

        def hear(heard: HeardBurst | None) -> None:
            self._conclude(grant, heard)
            then()

        self.listen(grant, hear)

    def listen(
        self, grant: BurstGrant, handler: BurstHandler, flow: DataFormat | None = None
    ) -> None:
        """Listen to any granted burst and log it. One from another ONU counts as missed."""
        onu, slot, dispatcher = grant.onu, grant.slot, self._context.dispatcher

        def hear(heard: HeardBurst | None) -> None:
            identity = {"grant": slot.grant, "serial": onu.serial, "onu_id": onu.onu_id}
            if flow:
                identity["modulation"] = flow.modulation.value
            if waited_ps := dispatcher.now_ps - slot.end_ps - CAPTURE_MARGIN_PS:
                identity["waited_ps"] = waited_ps
            if heard is None or heard.burst.header.onu_id != onu.onu_id:
                dispatcher.log("burst_missed", **identity)
                handler(None)
            else:
                dispatcher.log("burst_received", **identity, **heard.burst.event_fields())
                handler(heard)

        offset_hz = onu.link_control.offset.predict(slot.start_ps) + onu.settings.current.laser_hz
        self._transceiver.receive_burst(slot, hear, offset_hz, onu.link_control.length_km, flow)

    def send_settings(self, frame: FrameBuilder, onu: OnuContext) -> None:
        """Put the ONU's unconfirmed settings in its grant's header, with their check.

        As many of its unconfirmed flows follow as there is room for.
        """
        for message in onu.settings.unconfirmed_messages():
            frame.add_ploam(message, onu, onu.settings.number)
        for index, flow in enumerate(onu.flows[onu.confirmed_flows :], onu.confirmed_flows):
            if frame.has_room:
                assignment = messages.AssignAllocId(flow.alloc_id, flow.config.port, index)
                frame.add_ploam(assignment, onu)

    def read_late_messages(self) -> None:
        """Take the upstream messages that a tamper has held back until now."""
        for serial, data in self._context.tamperer.release(messages.PloamDirection.UPSTREAM):
            ploam, onu = (
                self._context.read_untampered(data, serial),
                self._onus.known.get(serial or ""),
            )
            if ploam and onu and onu.state is not ServingState.GONE:
                self._handle(onu, ploam.message)

    def _conclude(self, grant: BurstGrant, heard: HeardBurst | None) -> None:
        onu = grant.onu
        if heard is None:
            self._onus.note_miss(onu)
            self._rogues.elimination.suspect()
        elif onu.state is not ServingState.GONE:
            self._measure(grant, heard)
            for data in heard.burst.ploams:
                if ploam := self._context.read_ploam(data, onu.serial):
                    self._handle(onu, ploam.message)
            if onu.confirmed_flows < len(onu.flows):
                onu.flow_tries += 1
                if onu.flow_tries == FLOW_TRIES:
                    self._context.alarm("no_flow_report", onu.serial, onu_id=onu.onu_id)

    def _measure(self, grant: BurstGrant, heard: HeardBurst) -> None:
        onu, slot, measured = grant.onu, grant.slot, heard.measurement
        grant.is_heard, header = True, heard.burst.header
        self._rogues.note_burst(onu, heard.burst)
        self._onus.note_burst(onu, grant.frame_number)
        onu.backlog.note_report(slot.grant, header.backlog_symbols)
        grant.sent_with = sent_with = onu.settings.confirm(
            header.revision, header.downstream_subcarrier
        )
        if onu.settings.doubts == MOST_DOUBTS:
            self._context.alarm("settings_mismatch", onu.serial, onu_id=onu.onu_id)
        if sent_with is not None and sent_with.equalisation_ps is not None:
            late_ps = measured.delay_after_ps(slot.start_ps)
            precision = Precision.of_burst(self._context.profile, slot.duration_ps, measured.snr_db)
            onu.link_control.measure(sent_with, slot.start_ps, late_ps, measured, precision)
            onu.link_control.log_estimate(onu.onu_id)
            if onu.state is ServingState.OPERATION:
                onu.link_control.raise_drift_alarms(sent_with, late_ps)

    def _handle(self, onu: OnuContext, message: messages.Message) -> None:
        match message:
            case messages.ServiceReport():
                onu.service = message
                onu.backlog.note_service(message)
            case messages.FlowReport(flows) if onu.confirmed_flows < flows <= len(onu.flows):
                onu.confirmed_flows, onu.flow_tries = flows, 0
            case messages.EvmReport():
                onu.evm_report = message
            case messages.HubIqReport() | messages.HubRippleReport():
                self._surveys.take_report(onu, message)
            case messages.Acknowledgment():
                self._onus.release(onu, ServingEvent.ACKNOWLEDGED)
