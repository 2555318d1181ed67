"""The questions that take an ONU from its ONU-ID to operation, and out of the network again.

Discovery has heard the ONU's serial number by then. `olt/onus/states.py` has the states, and says
what follows when an answer does not come.
"""

from functools import partial

from mac.burst import BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS
from mac.header import GrantKind
from mac.messages import AssignOnuId, DeactivateOnuId, DisableSerialNumber, RequestService
from olt.activation.tfit import TfitReceiver
from olt.context import OltContext
from olt.frame.builder import FrameBuilder, Slot
from olt.onus.calibration import TfitRequest
from olt.onus.context import OnuContext
from olt.onus.states import ServingEvent, ServingState
from olt.onus.table import OnuTable
from olt.reach import EARLY_BURSTS_PS
from olt.upstream.bursts import BurstGrant, Bursts

CONTROL_SYMBOLS = BURST_HEADER_SYMBOLS + 4 * PLOAM_SYMBOLS

DETUNING_HZ = 100e6
"""A calibrating laser is set this far off, so the ONU's and the OLT's IQ images fall apart."""


class ActivationManager:
    """Asks each ONU in `calibration` or `releasing` its next question, one at a time."""

    def __init__(
        self, context: OltContext, onus: OnuTable, bursts: Bursts, tfits: TfitReceiver
    ) -> None:
        self._context, self._onus, self._bursts, self._tfits = context, onus, bursts, tfits
        self._home = context.profile.upstream.home
        self._home_pair = context.profile.upstream.pair(self._home)
        self._control_ps = context.profile.upstream_modem.duration_ps(CONTROL_SYMBOLS)

    def promote(self) -> None:
        """Put in operation each ONU that has been heard, and has no question left to answer."""
        for onu in self._onus.in_state(ServingState.CALIBRATION):
            if not onu.has_answered or _next_tfit(onu) or _owes_service(onu):
                continue
            if onu.service is None:
                self._context.alarm("no_service_report", onu.serial, onu_id=onu.onu_id)
            if onu.calibration and not onu.is_calibrated:
                self._context.alarm("calibration_failed", onu.serial, onu_id=onu.onu_id)
                onu.subcarrier = self._home
                onu.fire(ServingEvent.CALIBRATION_FAILED)
            else:
                onu.fire(ServingEvent.CALIBRATED)
            now_ps = self._context.dispatcher.now_ps
            onu.settings.revise(**onu.link_control.corrections(onu.settings.current, now_ps))

    def plan_before_data(self, frame: FrameBuilder) -> None:
        """Add the questions that fit in the frame's first microseconds, where no data is due.

        ONUs that have been passed over may take up to half of the frame, and so delay the data.
        """
        free_ps = frame.free_from_ps(self._home_pair)
        half_ps = (free_ps + frame.upstream_end_ps) // 2
        for onu in self._waiting():
            self._ask(frame, onu, half_ps if onu.was_passed_over else free_ps + EARLY_BURSTS_PS)

    def plan_after_data(self, frame: FrameBuilder) -> None:
        """Add the other questions, where the data has left room for them."""
        for onu in self._waiting():
            self._ask(frame, onu, frame.upstream_end_ps)
            onu.was_passed_over |= onu.granted_frame != frame.number

    def _waiting(self) -> list[OnuContext]:
        """List the ONUs that are due a question, with those that have waited longest first."""
        releasing = self._onus.in_state(ServingState.RELEASING)
        onus = [onu for onu in releasing if onu.has_try_left(ServingState.AWAITING_ACK)]
        onus += self._onus.in_state(ServingState.CALIBRATION)
        return sorted(onus, key=lambda onu: onu.granted_frame)

    def _ask(self, frame: FrameBuilder, onu: OnuContext, end_by_ps: int) -> None:
        """Put an ONU's next question, if the header has room and the answer can end in time."""
        slot = frame.find_slot(self._home_pair, self._control_ps, end_by_ps=end_by_ps)
        if slot is None or not frame.has_room:
            return
        if onu.state is ServingState.RELEASING:
            self._deactivate(frame, onu, slot)
        elif (request := _next_tfit(onu)) is None:
            control = self._grant_control(frame, onu, slot)
            onu.fire(ServingEvent.SERVICE_REQUESTED)
            self._bursts.receive(control, then=partial(_conclude, control))
            if _owes_service(onu):
                frame.add_ploam(RequestService(), onu)
        elif tfit := self._tfits.find_slot(frame, onu, request, slot.end_ps, end_by_ps):
            control = self._grant_control(frame, onu, slot, DETUNING_HZ)
            onu.fire(ServingEvent.TFIT_REQUESTED)
            self._bursts.receive(control)
            self._tfits.grant(frame, tfit, control, then=onu.fire)
            # A TFIT off the home subcarrier may be the last, so asking now saves a round trip.
            if _owes_service(onu) and request.subcarrier != self._home:
                frame.add_ploam(RequestService(), onu)

    def _grant_control(
        self, frame: FrameBuilder, onu: OnuContext, slot: Slot, detuning_hz: float = 0.0
    ) -> BurstGrant:
        """Send a joining ONU its ONU-ID and its settings, and grant a burst that echoes them."""
        settings = onu.settings
        settings.revise(
            **onu.link_control.corrections(settings.current, frame.start_ps, detuning_hz)
        )
        if not onu.has_answered:
            frame.add_ploam(AssignOnuId(onu.onu_id, onu.serial, onu.alloc_id))
        self._bursts.send_settings(frame, onu)
        return self._bursts.grant(frame, onu, GrantKind.CONTROL, CONTROL_SYMBOLS, slot)

    def _deactivate(self, frame: FrameBuilder, onu: OnuContext, slot: Slot) -> None:
        """Tell the ONU to leave, and grant it a control burst for its Acknowledgment."""
        control = self._bursts.grant(frame, onu, GrantKind.CONTROL, CONTROL_SYMBOLS, slot)
        onu.fire(ServingEvent.DEACTIVATE_SENT)
        # An ONU that has acknowledged is gone by then, and the event is ignored.
        self._bursts.receive(control, then=partial(onu.fire, ServingEvent.UNANSWERED))
        if self._onus.is_disabled(onu.serial):
            frame.add_ploam(DisableSerialNumber(DisableSerialNumber.DISABLE, onu.serial))
        else:
            frame.add_ploam(DeactivateOnuId(), onu)


def _next_tfit(onu: OnuContext) -> TfitRequest | None:
    may_ask = onu.has_try_left(ServingState.AWAITING_TFIT)
    return onu.calibration.next_request() if onu.calibration and may_ask else None


def _owes_service(onu: OnuContext) -> bool:
    return onu.service is None and onu.has_try_left(ServingState.AWAITING_SERVICE)


def _conclude(control: BurstGrant) -> None:
    """End a question that had no TFIT, now that its control burst is past."""
    onu = control.onu
    if not control.is_heard:
        onu.fire(ServingEvent.BURST_MISSED)
    elif onu.service is None:
        onu.fire(ServingEvent.UNANSWERED)
    else:
        onu.fire(ServingEvent.ANSWERED)
