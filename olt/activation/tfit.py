"""Granting and measuring the TFIT with which an ONU's transmitter is calibrated."""

from collections.abc import Callable
from typing import NamedTuple

from mac.header import GrantKind
from mac.timing import CAPTURE_MARGIN_PS
from olt.context import OltContext
from olt.frame.builder import FrameBuilder, Slot
from olt.onus.calibration import TfitRequest
from olt.onus.states import ServingEvent, ServingState
from olt.transceiver import Transceiver
from olt.upstream.bursts import BurstGrant
from phy.block import Block
from phy.iq import Tfit, blocks_for_snr, measure_tfit
from phy.iq.model import iq_fields
from phy.node import Band


class TfitGrant(NamedTuple):
    """A TFIT that is due, and the control burst before it."""

    control: BurstGrant
    request: TfitRequest
    tfit: Tfit
    slot: Slot


class TfitReceiver:
    """Grants an ONU a TFIT, and turns what it measures into the ONU's next IQ correction."""

    def __init__(self, context: OltContext, transceiver: Transceiver) -> None:
        self._context, self._transceiver = context, transceiver

    def grant(self, frame: FrameBuilder, control: BurstGrant, ask: TfitRequest) -> TfitGrant | None:
        """Grant a TFIT after a control burst, or return None if the frame has no time left."""
        onu, plan = control.onu, self._context.profile.upstream
        blocks = blocks_for_snr(onu.link_control.expected_snr_db)
        tfit = plan.tfit(ask.subcarrier, blocks, ask.comb)
        earliest_ps = control.slot.end_ps + 2 * CAPTURE_MARGIN_PS
        slot = frame.reserve(plan.pair(ask.subcarrier), tfit.duration_ps, earliest_ps)
        if slot is None:
            return None
        frame.grant_slot(slot, onu.alloc_id, GrantKind.TFIT, onu.serial, blocks, ask.comb)
        return TfitGrant(control, ask, tfit, slot)

    def receive(self, grant: TfitGrant, then: Callable[[ServingEvent], object]) -> None:
        """Listen to a granted TFIT. Once its time is past, `then` is told what came of it."""
        onu, tfit = grant.control.onu, grant.tfit
        settings = onu.settings.current

        def hear(bands: tuple[Block, ...]) -> None:
            # Only the control burst's echo shows which pre-compensation the tones had.
            if grant.control.sent_with is not settings:
                then(ServingEvent.BURST_MISSED)
            elif onu.state is ServingState.AWAITING_TFIT and self._measure(grant, bands):
                then(ServingEvent.ANSWERED)
            else:
                then(ServingEvent.UNANSWERED)

        bands = tuple(Band(side * tfit.subcarrier_hz, tfit.rate_hz) for side in (1, -1))
        self._transceiver.capture("tfit", grant.slot, bands, hear)

    def _measure(self, grant: TfitGrant, bands: tuple[Block, ...]) -> bool:
        onu, settings = grant.control.onu, grant.control.onu.settings.current
        found = measure_tfit(
            bands,
            grant.tfit,
            method=self._context.config.iq_estimator,
            offset_hz=onu.link_control.offset.value + settings.laser_hz,
            length_km=onu.link_control.length_km,
        )
        if found is None or onu.calibration is None:
            return False
        onu.calibration.add(grant.request, found, settings.iq)
        if found.rx is not None:
            self._transceiver.receiver_iq.add(found.rx, source=onu.onu_id)
            self._transceiver.log_calibration()
        onu.settings.revise(**onu.calibration.feedback())
        self._context.dispatcher.log(
            "onu_calibrated",
            serial=onu.serial,
            onu_id=onu.onu_id,
            tx_iq=iq_fields(onu.settings.current.flat_iq),
            subcarrier=grant.request.subcarrier,
            blocks=grant.tfit.blocks,
            comb=grant.tfit.comb,
            measured_image_db=found.image_db,
        )
        return True
