"""Step-by-step exchanges with ONUs that are coming or going: one question at a time each."""

from functools import partial

from mac.burst import BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS
from mac.header import GrantKind
from mac.messages import AssignOnuId, DeactivateOnuId, DisableSerialNumber, RequestService
from mac.timing import CAPTURE_MARGIN_PS
from olt.converters import Converters
from olt.line import Line
from olt.members.calibration import TfitRequest, TransmitterCalibration
from olt.members.member import Member, Phase
from olt.members.roster import Roster
from olt.scheduling.bursts import Bursts, Granted
from olt.scheduling.frame import Frame
from phy.block import Block
from phy.iq import Tfit, blocks_for_snr, measure_tfit
from phy.iq.model import iq_fields
from phy.node import Band, Listen

CONTROL_SYMBOLS = BURST_HEADER_SYMBOLS + 4 * PLOAM_SYMBOLS

DETUNING_HZ = 100e6
"""A calibrating laser sits this far off, which parts its image from the OLT receiver's own."""

ASSUMED_SNR_DB = 12.0


class Exchanges:
    def __init__(self, line: Line, converters: Converters, roster: Roster, bursts: Bursts) -> None:
        self._line, self._converters, self._roster, self._bursts = line, converters, roster, bursts
        self._plan = line.profile.upstream

    def promote(self) -> None:
        """Put in operation each ONU that has nothing left to answer."""
        for member in self._roster.in_phase(Phase.CALIBRATING):
            calibration = member.calibration
            if member.is_in_exchange or not member.has_answered:
                continue
            if (calibration and calibration.next_request()) or self._owes_service(member):
                continue
            if calibration and not calibration.has_passed:
                self._line.alarm("calibration_failed", member.serial, onu_id=member.onu_id)
                member.subcarrier = self._plan.home
            now_ps = self._line.dispatcher.now_ps
            member.link.revise(**member.steering.corrections(member.link.current, now_ps))
            member.phase = Phase.OPERATING

    def plan(self, frame: Frame) -> None:
        """Those who have waited longest go first."""
        for member in sorted(self._roster, key=lambda member: member.granted_frame):
            if member.is_in_exchange or not frame.has_room:
                continue
            if member.phase is Phase.CALIBRATING:
                self._calibrate(frame, member)
            elif member.phase is Phase.RELEASING and member.requests_left:
                self._dismiss(frame, member)

    @staticmethod
    def _owes_service(member: Member) -> bool:
        return member.service is None and member.requests_left > 0

    def _ask(self, frame: Frame, member: Member) -> Granted | None:
        control = self._bursts.grant(frame, member, GrantKind.CONTROL, CONTROL_SYMBOLS)
        if control is not None:
            member.is_in_exchange = True
            control.on_past = partial(setattr, member, "is_in_exchange", False)
        return control

    def _dismiss(self, frame: Frame, member: Member) -> None:
        if self._ask(frame, member) is None:
            return
        member.requests_left -= 1
        if self._roster.is_disabled(member.serial):
            frame.say(DisableSerialNumber(DisableSerialNumber.DISABLE, member.serial))
        else:
            frame.say(DeactivateOnuId(), member.onu_id)

    def _calibrate(self, frame: Frame, member: Member) -> None:
        calibration, link = member.calibration, member.link
        request = calibration.next_request() if calibration else None
        detuning_hz = DETUNING_HZ if request else 0.0
        link.revise(**member.steering.corrections(link.current, frame.start_ps, detuning_hz))
        control = self._ask(frame, member)
        if control is None:
            return
        if not member.has_answered:
            frame.say(AssignOnuId(member.onu_id, member.serial, member.alloc_id))
        self._bursts.send_settings(frame, member)
        if calibration and request:
            self._request_tfit(frame, control, calibration, request)
        # Asked along with what may be the last TFIT, which saves a round trip.
        if self._owes_service(member) and (
            request is None or request.subcarrier != self._plan.home
        ):
            frame.say(RequestService(), member.onu_id)
            if request is None:
                control.on_past = partial(self._count_service_request, control)

    @staticmethod
    def _count_service_request(control: Granted) -> None:
        """An ONU that answers but never names a service goes into operation without one."""
        control.member.is_in_exchange = False
        if control.sent_with is not None and control.member.phase is Phase.CALIBRATING:
            control.member.requests_left -= 1

    def _request_tfit(
        self, frame: Frame, control: Granted, calibration: TransmitterCalibration, ask: TfitRequest
    ) -> None:
        member, settings = control.member, control.member.link.current
        snr_db = ASSUMED_SNR_DB if member.steering.snr_db is None else member.steering.snr_db
        tfit = self._plan.tfit(ask.subcarrier, blocks_for_snr(snr_db), ask.comb)
        after_control_ps = control.due_ps + control.duration_ps + 2 * CAPTURE_MARGIN_PS
        due_ps = frame.reserve(self._plan.pair(ask.subcarrier), tfit.duration_ps, after_control_ps)
        if due_ps is None:
            return
        offset_ps = due_ps - frame.upstream_start_ps
        number = frame.grant(
            member.alloc_id, GrantKind.TFIT, offset_ps, ask.subcarrier, tfit.blocks, ask.comb
        )
        frame.log_grant(
            number, GrantKind.TFIT, due_ps, tfit.duration_ps, ask.subcarrier, member.serial
        )

        def hear(bands: tuple[Block, ...]) -> None:
            member.is_in_exchange = False
            # Only the control burst's echo shows which pre-compensation the tones had.
            if member.phase is Phase.CALIBRATING and control.sent_with is settings:
                self._measure(member, calibration, ask, tfit, bands)

        control.on_past = None
        bands = tuple(Band(side * tfit.subcarrier_hz, tfit.rate_hz) for side in (1, -1))
        duration_ps = tfit.duration_ps + 2 * CAPTURE_MARGIN_PS
        listen = Listen(f"tfit:{number}", due_ps - CAPTURE_MARGIN_PS, duration_ps, bands)
        self._line.dispatcher.listen(listen, hear)

    def _measure(
        self,
        member: Member,
        calibration: TransmitterCalibration,
        request: TfitRequest,
        tfit: Tfit,
        bands: tuple[Block, ...],
    ) -> None:
        settings = member.link.current
        found = measure_tfit(
            bands,
            tfit,
            method=self._line.config.iq_estimator,
            offset_hz=member.steering.offset.value + settings.laser_hz,
            length_km=member.steering.length_km,
        )
        calibration.add(request, found, settings.iq)
        if found is None:
            return
        if found.rx is not None:
            self._converters.receiver_iq.add(found.rx, source=member.onu_id)
            self._converters.log_calibration()
        member.link.revise(**calibration.feedback())
        self._line.dispatcher.log(
            "onu_calibrated",
            serial=member.serial,
            onu_id=member.onu_id,
            tx_iq=iq_fields(member.link.current.flat_iq),
            subcarrier=request.subcarrier,
            blocks=tfit.blocks,
            comb=tfit.comb,
            measured_image_db=found.image_db,
        )
