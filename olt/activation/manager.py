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
from olt.frame.builder import FrameBuilder
from olt.onus.calibration import TfitRequest
from olt.onus.context import OnuContext
from olt.onus.states import ServingEvent, ServingState
from olt.onus.table import OnuTable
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

    def promote(self) -> None:
        """Put in operation each ONU that has been heard, and has no question left to answer."""
        for onu in self._onus.in_state(ServingState.CALIBRATION):
            if not onu.has_answered or _next_tfit(onu) or _owes_service(onu):
                continue
            if onu.calibration and not onu.is_calibrated:
                self._context.alarm("calibration_failed", onu.serial, onu_id=onu.onu_id)
                onu.subcarrier = self._home
                onu.fire(ServingEvent.CALIBRATION_FAILED)
            else:
                onu.fire(ServingEvent.CALIBRATED)
            now_ps = self._context.dispatcher.now_ps
            onu.settings.revise(**onu.link_control.corrections(onu.settings.current, now_ps))

    def plan(self, frame: FrameBuilder) -> None:
        """Add this frame's questions. The ONUs that have waited longest go first."""
        for onu in sorted(self._onus, key=lambda onu: onu.granted_frame):
            if onu.state is ServingState.CALIBRATION and frame.has_room:
                self._calibrate(frame, onu)
            elif onu.state is ServingState.RELEASING and frame.has_room:
                self._deactivate(frame, onu)

    def _calibrate(self, frame: FrameBuilder, onu: OnuContext) -> None:
        """Send the ONU its settings, and ask for a control burst and for what it still owes."""
        request, settings = _next_tfit(onu), onu.settings
        detuning_hz = DETUNING_HZ if request else 0.0
        settings.revise(
            **onu.link_control.corrections(settings.current, frame.start_ps, detuning_hz)
        )
        control = self._bursts.grant(frame, onu, GrantKind.CONTROL, CONTROL_SYMBOLS)
        if control is None:
            return
        if not onu.has_answered:
            frame.add_ploam(AssignOnuId(onu.onu_id, onu.serial, onu.alloc_id))
        self._bursts.send_settings(frame, onu)
        if request and (tfit := self._tfits.grant(frame, control, request)):
            onu.fire(ServingEvent.TFIT_REQUESTED)
            self._bursts.receive(control)
            self._tfits.receive(tfit, then=onu.fire)
        else:
            onu.fire(ServingEvent.BURST_REQUESTED if request else ServingEvent.SERVICE_REQUESTED)
            self._bursts.receive(control, then=partial(_conclude, control))
        # A TFIT off the home subcarrier may be the last, so asking now saves a round trip.
        if _owes_service(onu) and (request is None or request.subcarrier != self._home):
            frame.add_ploam(RequestService(), onu.onu_id)

    def _deactivate(self, frame: FrameBuilder, onu: OnuContext) -> None:
        """Tell the ONU to leave, and grant it a control burst for its Acknowledgment."""
        if not onu.has_try_left(ServingState.AWAITING_ACK):
            return
        if control := self._bursts.grant(frame, onu, GrantKind.CONTROL, CONTROL_SYMBOLS):
            onu.fire(ServingEvent.DEACTIVATE_SENT)
            # An ONU that has acknowledged is gone by then, and the event is ignored.
            self._bursts.receive(control, then=partial(onu.fire, ServingEvent.UNANSWERED))
            if self._onus.is_disabled(onu.serial):
                frame.add_ploam(DisableSerialNumber(DisableSerialNumber.DISABLE, onu.serial))
            else:
                frame.add_ploam(DeactivateOnuId(), onu.onu_id)


def _next_tfit(onu: OnuContext) -> TfitRequest | None:
    may_ask = onu.has_try_left(ServingState.AWAITING_TFIT)
    return onu.calibration.next_request() if onu.calibration and may_ask else None


def _owes_service(onu: OnuContext) -> bool:
    return onu.service is None and onu.has_try_left(ServingState.AWAITING_SERVICE)


def _conclude(control: BurstGrant) -> None:
    """End a question that had no TFIT, now that its control burst is past."""
    onu = control.onu
    if control.sent_with is None:
        onu.fire(ServingEvent.BURST_MISSED)
    elif onu.state is ServingState.AWAITING_SERVICE and onu.service is None:
        onu.fire(ServingEvent.UNANSWERED)
    else:
        onu.fire(ServingEvent.ANSWERED)
