"""Calibrating the OLT's transmitter from afar, by Zhou's method.

The OLT sends a TFIT downstream, which is called a survey. Each ONU measures it, and reports.
"""

import math
from collections import Counter, defaultdict

from mac.header import GrantKind
from mac.messages import HubIqReport, HubRippleReport
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext
from olt.onus.states import AWAITING_ANSWER, LEAVING
from olt.onus.table import OnuTable
from olt.transceiver import CLEAN_IMAGE_DB, Transceiver
from phy.iq import IqObservation, RippleFit, blocks_for_snr
from phy.node import Label

SURVEY_FRAMES = 64
"""ONUs are surveyed again once in this many frames."""
SURVEYED_AT_ONCE = 8
"""More ONUs than this take turns at that, since all of them measure the same transmitter."""
MOST_UNANSWERED = 3
COMBS = 2
"""How many comb surveys each ONU gets once ripple has shown."""
USABLE_IMAGE_DB = -15.0
"""With an image this weak, a subcarrier has kept nearly all its own signal."""


class DownstreamCalibration:
    """Sends surveys, fuses the ONUs' reports, and gives each ONU its downstream subcarrier."""

    def __init__(self, context: OltContext, transceiver: Transceiver, onus: OnuTable) -> None:
        self._context, self._transceiver, self._onus = context, transceiver, onus
        self._plan = context.profile.downstream
        self._is_rippled = False

    def is_clean(self, subcarrier: int) -> bool:
        """Say whether the OLT may light this subcarrier while its mirror is in use."""
        pair = self._plan.pair(subcarrier)
        is_rippled = any(
            onu.survey.combs_wanted and onu.survey.subcarrier in pair for onu in self._onus
        )
        return not is_rippled and self._image_db(subcarrier) <= CLEAN_IMAGE_DB

    def assign_subcarriers(self) -> None:
        """Spread new ONUs over the subcarriers, as far outward as the calibration allows."""
        is_calibrated = self._transceiver.transmitter_iq.estimate is not None
        for onu in self._onus:
            survey = onu.survey
            if survey.is_placed or survey.awaited or not onu.has_answered:
                continue
            if self._context.calibrates_downstream and not is_calibrated:
                continue
            inner = self._plan.usable_uncalibrated()
            usable = [
                k for k in self._plan.outward if k in inner or self._image_db(k) <= USABLE_IMAGE_DB
            ]
            load = Counter(_subcarrier(other) for other in self._onus if other.survey.is_placed)
            if onu.state not in AWAITING_ANSWER:
                onu.settings.revise(downstream_subcarrier=min(usable, key=lambda k: load[k]))
                survey.is_placed = True

    def plan(self, frame: FrameBuilder) -> None:
        """Send the surveys that are due. ONUs on one mirror pair all measure the same TFIT."""
        audiences: dict[tuple[int, bool], list[OnuContext]] = defaultdict(list)
        for onu in self._onus:
            if self._context.calibrates_downstream and self._is_due(frame, onu):
                upper = max(self._plan.pair(_subcarrier(onu)))
                audiences[upper, onu.survey.combs_wanted > 0].append(onu)
        for (subcarrier, comb), onus in audiences.items():
            self._send_survey(frame, subcarrier, comb, onus)

    def take_report(self, onu: OnuContext, report: HubIqReport | HubRippleReport) -> None:
        """Add an ONU's report to the calibration, if it answers that ONU's last survey."""
        survey, own_iq = onu.survey, self._transceiver.transmitter_iq
        if survey.awaited is None or report.frame != survey.frame:
            return
        if isinstance(report, HubIqReport):
            own_iq.add(IqObservation.unpack(report.observation), survey.awaited, source=onu.onu_id)
            self._ask_for_combs(onu, bool(report.rippled) or own_iq.shows_ripple)
        else:
            survey.ripple_parts[report.polarisation % 2] = report.fit
            if len(survey.ripple_parts) < 2:
                return
            own_iq.add_ripple(
                RippleFit.unpack(survey.ripple_parts[0], survey.ripple_parts[1]), survey.awaited
            )
            survey.combs_wanted = max(survey.combs_wanted - 1, 0)
        survey.awaited, survey.unanswered = None, 0
        self._transceiver.log_calibration()

    def _ask_for_combs(self, reporter: OnuContext, is_rippled: bool) -> None:
        """Order comb surveys. Ripple is the OLT's own, so at first every ONU looks for it."""
        is_news = is_rippled and not self._is_rippled
        self._is_rippled = is_rippled
        for onu in self._onus if is_news else (reporter,):
            onu.survey.combs_wanted = COMBS if is_rippled else 0

    def _image_db(self, subcarrier: int) -> float:
        return self._transceiver.transmitter_iq.expected_image_db(self._plan.centres_hz[subcarrier])

    def _is_due(self, frame: FrameBuilder, onu: OnuContext) -> bool:
        survey = onu.survey
        if survey.awaited is not None:
            if frame.number - survey.frame <= 3 * self._context.reach.exchange_frames + 4:
                return False
            survey.awaited, survey.unanswered = None, survey.unanswered + 1
        if onu.state in LEAVING or onu.missed_bursts:
            return False
        is_addressable = onu.has_answered or onu.granted_frame == frame.number
        if not is_addressable or len(onu.settings.downstream_subcarriers) > 1:
            return False
        period, turns = frame.number // SURVEY_FRAMES, math.ceil(len(self._onus) / SURVEYED_AT_ONCE)
        if period > survey.frame // SURVEY_FRAMES and (period + onu.onu_id) % turns == 0:
            return True
        has_moved = survey.subcarrier != _subcarrier(onu)
        is_owed = has_moved or survey.unanswered or survey.combs_wanted
        return bool(is_owed) and survey.unanswered < MOST_UNANSWERED

    def _send_survey(
        self, frame: FrameBuilder, subcarrier: int, comb: bool, onus: list[OnuContext]
    ) -> None:
        # The path loses as much downstream as up, but an ONU hears only half of a TFIT's lines.
        snr_db = min(onu.link_control.expected_snr_db for onu in onus)
        tfit = self._plan.tfit(subcarrier, blocks_for_snr(snr_db - 3), comb)
        # Neighbours stay dark too: their lines would fall on images of this pair's.
        start_ps = frame.reserve_downstream(self._plan.outward, tfit.duration_ps)
        if start_ps is None:
            return
        blocks = tfit.transmit_blocks(frame.start_ps + start_ps)
        self._transceiver.send(blocks, Label("tfit", subcarrier))
        for onu in onus:
            if frame.has_room:
                own, survey = _subcarrier(onu), onu.survey
                frame.add_grant(onu.alloc_id, GrantKind.SURVEY, start_ps, own, tfit.blocks, comb)
                survey.subcarrier, survey.frame = own, frame.number
                survey.awaited, survey.ripple_parts = self._transceiver.precompensation, {}


def _subcarrier(onu: OnuContext) -> int:
    return onu.settings.current.downstream_subcarrier
