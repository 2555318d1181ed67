"""Granting and measuring the TFIT with which an ONU's transmitter is calibrated."""

from collections.abc import Callable
from typing import NamedTuple

from mac.header import GrantKind
from mac.tampering import TFIT
from mac.timing import GUARD_PS
from olt.context import OltContext
from olt.frame.builder import FrameBuilder, Slot
from olt.onus.calibration import TfitRequest
from olt.onus.context import OnuContext
from olt.onus.states import ServingEvent, ServingState
from olt.transceiver import Transceiver
from olt.upstream.bursts import BurstGrant
from phy.block import Block
from phy.iq import Tfit, blocks_for_snr, measure_tfit
from phy.iq.model import iq_fields
from phy.node import Band


class PlannedTfit(NamedTuple):
    """A TFIT for which a slot has been found."""

    request: TfitRequest
    tfit: Tfit
    slot: Slot


class TfitReceiver:
    """Grants an ONU a TFIT, and turns what it measures into the ONU's next IQ correction."""

    def __init__(self, context: OltContext, transceiver: Transceiver) -> None:
        self._context, self._transceiver = context, transceiver

    def find_slot(
        self, frame: FrameBuilder, onu: OnuContext, ask: TfitRequest, after_ps: int, end_by_ps: int
    ) -> PlannedTfit | None:
        """Find room for a TFIT that is long enough for the ONU's SNR, after its control burst."""
        plan = self._context.profile.upstream
        tfit = plan.tfit(ask.subcarrier, blocks_for_snr(onu.link_control.expected_snr_db), ask.comb)
        earliest_ps = after_ps + GUARD_PS
        slot = frame.find_slot(plan.pair(ask.subcarrier), tfit.duration_ps, earliest_ps, end_by_ps)
        return None if slot is None else PlannedTfit(ask, tfit, slot)

    def grant(
        self,
        frame: FrameBuilder,
        planned: PlannedTfit,
        control: BurstGrant,
        then: Callable[[ServingEvent], object],
    ) -> None:
        """Grant a TFIT and listen to it. Once its time is past, `then` is told what came of it."""
        onu, (request, tfit, slot) = control.onu, planned
        settings = onu.settings.current

        def hear(bands: tuple[Block, ...]) -> None:
            # Only the control burst's echo shows which pre-compensation the tones had.
            is_usable = control.sent_with is settings and onu.state is ServingState.AWAITING_TFIT
            is_lost = self._context.tamperer.drops(TFIT, onu.serial)
            if is_usable and not is_lost and self._measure(onu, planned, bands):
                then(ServingEvent.ANSWERED)
            else:
                then(ServingEvent.UNANSWERED if control.is_heard else ServingEvent.BURST_MISSED)

        frame.grant_slot(slot, onu.alloc_id, GrantKind.TFIT, onu.serial, tfit.blocks, request.comb)
        bands = tuple(Band(side * tfit.subcarrier_hz, tfit.rate_hz) for side in (1, -1))
        self._transceiver.capture("tfit", slot, bands, hear)

    def _measure(self, onu: OnuContext, planned: PlannedTfit, bands: tuple[Block, ...]) -> bool:
        settings = onu.settings.current
        found = measure_tfit(
            bands,
            planned.tfit,
            method=self._context.config.iq_estimator,
            offset_hz=onu.link_control.offset.value + settings.laser_hz,
            length_km=onu.link_control.length_km,
        )
        if found is None or onu.calibration is None:
            return False
        onu.calibration.add(planned.request, found, settings.iq)
        if found.rx is not None:
            self._transceiver.receiver_iq.add(found.rx, source=onu.onu_id)
            self._transceiver.log_calibration()
        onu.settings.revise(**onu.calibration.feedback())
        self._context.dispatcher.log(
            "onu_calibrated",
            serial=onu.serial,
            onu_id=onu.onu_id,
            tx_iq=iq_fields(onu.settings.current.flat_iq),
            subcarrier=planned.request.subcarrier,
            blocks=planned.tfit.blocks,
            comb=planned.tfit.comb,
            measured_image_db=found.image_db,
        )
        return True
