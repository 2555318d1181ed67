"""Data grants: at fixed intervals for periodic traffic, for a backlog, or to keep alive."""

import math

from mac.burst import BURST_HEADER_SYMBOLS, MAX_BURST_SYMBOLS, PLOAM_SYMBOLS
from mac.header import GrantKind
from mac.timing import FRAME_PS
from olt.line import Line
from olt.members.member import Member, Phase
from olt.members.roster import Roster
from olt.reach import EARLY_BURSTS_PS
from olt.scheduling.bursts import Bursts
from olt.scheduling.frame import Frame
from phy.modem.coding import codeword_symbols
from phy.units import NS

OVERHEAD_SYMBOLS = BURST_HEADER_SYMBOLS + 2 * PLOAM_SYMBOLS
KEEP_ALIVE_FRAMES = 4
MOST_GRANTS_PER_FRAME = 4


class Traffic:
    def __init__(self, line: Line, roster: Roster, bursts: Bursts) -> None:
        self._line, self._roster, self._bursts = line, roster, bursts

    def longest_rest_ps(self) -> float:
        """How long the operating ONUs can do without a grant."""
        members = self._roster.in_phase(Phase.OPERATING)
        intervals_ps: list[float] = [ps for member in members if (ps := _interval_ps(member))]
        intervals_ps += [member.steering.safe_interval_ps() for member in members]
        return min(intervals_ps, default=math.inf)

    def plan(self, frame: Frame) -> None:
        """The order is the same in every frame, so that no newcomer moves another's grants."""
        members = self._roster.in_phase(Phase.OPERATING)
        members.sort(key=lambda member: (-member.starved_frames, not _interval_ps(member)))
        snrs_db = [member.steering.snr_db for member in members]
        weakest_db = min((snr_db for snr_db in snrs_db if snr_db is not None), default=0.0)
        for member in members:
            if not self._is_due(frame, member):
                continue
            if frame.has_room:
                self._serve(frame, member, weakest_db)
            served = member.granted_frame == frame.number
            member.starved_frames = 0 if served else member.starved_frames + 1

    def plan_backlogs(self, frame: Frame) -> None:
        """A backlog report is stale until the last such grant has been answered."""
        for member in self._roster.in_phase(Phase.OPERATING):
            is_fresh = member.heard_frame > member.backlog_frame
            if member.backlog_symbols and is_fresh and member.granted_frame == frame.number:
                symbols = self._fitting(member, member.backlog_symbols, FRAME_PS // 2)
                if frame.has_room and self._bursts.grant(frame, member, GrantKind.DATA, symbols):
                    member.backlog_frame = frame.number

    @staticmethod
    def _is_due(frame: Frame, member: Member) -> bool:
        is_overdue = frame.number - member.granted_frame >= KEEP_ALIVE_FRAMES
        is_wanted = member.served_ps is None or member.needs_attention
        return frame.polling or is_overdue or is_wanted or bool(_interval_ps(member))

    def _serve(self, frame: Frame, member: Member, weakest_db: float) -> None:
        link = member.link
        link.revise(**member.steering.tracking(link.current, frame.upstream_start_ps, weakest_db))
        interval_ps = _interval_ps(member)
        count = min(math.ceil(FRAME_PS / interval_ps), MOST_GRANTS_PER_FRAME) if interval_ps else 1
        period_ps = FRAME_PS // count
        for index in range(count):
            start_ps = frame.upstream_start_ps + EARLY_BURSTS_PS + index * period_ps
            symbols = self._fitting(member, _arrivals(member, start_ps, period_ps), period_ps)
            if frame.polling:
                symbols = max(symbols, self._line.profile.poll_symbols)
            latest_ps = start_ps + period_ps - 1
            if self._bursts.grant(frame, member, GrantKind.DATA, symbols, start_ps, latest_ps):
                member.served_ps = start_ps
        if member.granted_frame == frame.number:
            self._bursts.send_settings(frame, member)

    def _fitting(self, member: Member, packet_symbols: int, period_ps: int) -> int:
        """A burst's size for this many symbols of packets, halved until it fits the period."""
        one_packet = codeword_symbols(member.service.packet_bytes) if member.service else 0
        duration_ps = self._line.profile.upstream_modem.duration_ps
        symbols = min(packet_symbols, MAX_BURST_SYMBOLS - OVERHEAD_SYMBOLS)
        while symbols // 2 >= max(one_packet, 1) and duration_ps(symbols) > period_ps:
            symbols //= 2
        return OVERHEAD_SYMBOLS + symbols


def _interval_ps(member: Member) -> int:
    """Between the packets of its service; 0 if it has none."""
    service = member.service
    return service.interval_ns * NS if service and service.packet_bytes else 0


def _arrivals(member: Member, start_ps: int, period_ps: int) -> int:
    """Symbols for all the packets that can have come since its last grant."""
    interval_ps = _interval_ps(member)
    if member.service is None or not interval_ps:
        return 0
    waited_ps = period_ps if member.served_ps is None else start_ps - member.served_ps
    packets = math.ceil(waited_ps / interval_ps)
    if waited_ps > 1.5 * period_ps:  # what held its grants back may delay this one too
        packets += math.ceil(period_ps / interval_ps)
    return packets * codeword_symbols(member.service.packet_bytes)
