"""Calibrating the hub's transmitter from afar: TFITs downstream, and the leaves' reports."""

from collections import Counter, defaultdict

from mac.header import GrantKind
from mac.messages import HubIqReport, HubRippleReport
from mac.timing import FRAME_PS, STAGGER_PS
from olt.converters import CLEAN_IMAGE_DB, Converters
from olt.line import Line
from olt.members.member import Member, Phase
from olt.members.roster import Roster
from olt.scheduling.calendar import Calendar
from olt.scheduling.frame import Frame
from phy.iq import IqObservation, RippleFit, blocks_for_snr
from phy.node import Label
from phy.units import NS, US

DOWNSTREAM_START_PS = 2 * STAGGER_PS + 5 * US
"""Surveys and payloads begin once every leaf has read its header…"""

DOWNSTREAM_END_PS = FRAME_PS - 2 * US
"""…and end before any arms its trigger for the next."""

SURVEY_FRAMES = 64
MOST_UNANSWERED = 3
COMBS = 2
USABLE_IMAGE_DB = -15.0
"""With an image this weak, a subcarrier has kept nearly all its own signal."""

ASSUMED_SNR_DB = 12.0


class Surveys:
    def __init__(self, line: Line, converters: Converters, roster: Roster) -> None:
        self._line, self._converters, self._roster = line, converters, roster
        self._plan = line.profile.downstream
        self._is_rippled = False

    def is_clean(self, subcarrier: int) -> bool:
        """Whether the hub may light this subcarrier while its mirror is in use."""
        pair = self._plan.pair(subcarrier)
        is_rippled = any(
            member.leaf.combs_wanted and member.leaf.surveyed_subcarrier in pair
            for member in self._roster
        )
        return not is_rippled and self._image_db(subcarrier) <= CLEAN_IMAGE_DB

    def place_leaves(self) -> None:
        """Spread new leaves over the subcarriers, as far outward as the calibration allows."""
        knows_hub = self._converters.transmitter_iq.estimate is not None
        for member in self._roster:
            leaf = member.leaf
            if leaf.is_placed or leaf.awaited or not member.has_answered:
                continue
            if self._line.calibrates_downstream and not knows_hub:
                continue
            inner = self._plan.usable_uncalibrated()
            usable = [
                k for k in self._plan.outward if k in inner or self._image_db(k) <= USABLE_IMAGE_DB
            ]
            load = Counter(_subcarrier(other) for other in self._roster if other.leaf.is_placed)
            if not member.is_in_exchange:
                member.link.revise(downstream_subcarrier=min(usable, key=lambda k: load[k]))
                leaf.is_placed = True

    def plan(self, frame: Frame, calendar: Calendar) -> None:
        """Leaves on the two subcarriers of a mirror pair all measure the same TFIT."""
        audiences: dict[tuple[int, bool], list[Member]] = defaultdict(list)
        for member in self._roster:
            if self._line.calibrates_downstream and self._is_due(frame, member):
                upper = max(self._plan.pair(_subcarrier(member)))
                audiences[upper, member.leaf.combs_wanted > 0].append(member)
        for (subcarrier, comb), members in audiences.items():
            self._survey(frame, calendar, subcarrier, comb, members)

    def take_report(self, member: Member, report: HubIqReport | HubRippleReport) -> None:
        leaf, hub = member.leaf, self._converters.transmitter_iq
        if leaf.awaited is None or report.frame != leaf.surveyed_frame:
            return
        if isinstance(report, HubIqReport):
            hub.add(IqObservation.unpack(report.observation), leaf.awaited, source=member.onu_id)
            self._ask_for_combs(member, bool(report.rippled) or hub.shows_ripple)
        else:
            leaf.ripple_parts[report.polarisation % 2] = report.fit
            if len(leaf.ripple_parts) < 2:
                return
            hub.add_ripple(
                RippleFit.unpack(leaf.ripple_parts[0], leaf.ripple_parts[1]), leaf.awaited
            )
            leaf.combs_wanted = max(leaf.combs_wanted - 1, 0)
        leaf.awaited, leaf.unanswered = None, 0
        self._converters.log_calibration()

    def _ask_for_combs(self, reporter: Member, is_rippled: bool) -> None:
        """Ripple is the hub's own: when it first shows, every leaf looks for it."""
        is_news = is_rippled and not self._is_rippled
        self._is_rippled = is_rippled
        for member in self._roster if is_news else (reporter,):
            member.leaf.combs_wanted = COMBS if is_rippled else 0

    def _image_db(self, subcarrier: int) -> float:
        return self._converters.transmitter_iq.expected_image_db(self._plan.centres_hz[subcarrier])

    def _is_due(self, frame: Frame, member: Member) -> bool:
        leaf = member.leaf
        if leaf.awaited is not None:
            if frame.number - leaf.surveyed_frame <= 3 * self._line.reach.exchange_frames + 4:
                return False
            leaf.awaited, leaf.unanswered = None, leaf.unanswered + 1
        if member.phase is Phase.RELEASING or member.missed_bursts:
            return False
        is_addressable = member.has_answered or member.granted_frame == frame.number
        if not is_addressable or len(member.link.downstream_subcarriers) > 1:
            return False
        if frame.number // SURVEY_FRAMES > leaf.surveyed_frame // SURVEY_FRAMES:
            return True
        has_moved = leaf.surveyed_subcarrier != _subcarrier(member)
        is_owed = has_moved or leaf.unanswered or leaf.combs_wanted
        return bool(is_owed) and leaf.unanswered < MOST_UNANSWERED

    def _survey(
        self, frame: Frame, calendar: Calendar, subcarrier: int, comb: bool, members: list[Member]
    ) -> None:
        # The path loses as much downstream as up, but a leaf hears only half of a TFIT's lines.
        snr_db = min(member.steering.snr_db or ASSUMED_SNR_DB for member in members)
        tfit = self._plan.tfit(subcarrier, blocks_for_snr(snr_db - 3), comb)
        # Neighbours stay dark too: their lines would fall on images of this pair's.
        latest_ps = DOWNSTREAM_END_PS - tfit.duration_ps
        start_ps = calendar.reserve(
            self._plan.subcarriers, DOWNSTREAM_START_PS, latest_ps, tfit.duration_ps, NS
        )
        if start_ps is None:
            return
        blocks = tfit.transmit_blocks(frame.start_ps + start_ps)
        self._converters.send(blocks, Label("tfit", subcarrier))
        for member in members:
            if frame.has_room:
                own, leaf = _subcarrier(member), member.leaf
                frame.grant(member.alloc_id, GrantKind.SURVEY, start_ps, own, tfit.blocks, comb)
                leaf.surveyed_subcarrier, leaf.surveyed_frame = own, frame.number
                leaf.awaited, leaf.ripple_parts = self._converters.precompensation, {}


def _subcarrier(member: Member) -> int:
    return member.link.current.downstream_subcarrier
