"""Bandwidth allocation: data grants for periodic traffic, for a backlog, or to keep alive."""

import math

from mac.burst import BURST_HEADER_SYMBOLS, MAX_BURST_SYMBOLS, PLOAM_SYMBOLS
from mac.header import GrantKind
from mac.timing import FRAME_PS
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext
from olt.onus.states import ServingState
from olt.onus.table import OnuTable
from olt.reach import EARLY_BURSTS_PS
from olt.upstream.bursts import Bursts
from phy.modem.coding import codeword_symbols
from phy.units import NS

OVERHEAD_SYMBOLS = BURST_HEADER_SYMBOLS + 2 * PLOAM_SYMBOLS
KEEP_ALIVE_FRAMES = 4
MOST_GRANTS_PER_FRAME = 4


class Dba:
    """The dynamic bandwidth allocation, which decides the data grants of the operating ONUs."""

    def __init__(self, context: OltContext, onus: OnuTable, bursts: Bursts) -> None:
        self._context, self._onus, self._bursts = context, onus, bursts

    def longest_rest_ps(self) -> float:
        """Return how long the operating ONUs can do without a grant."""
        onus = self._onus.in_state(ServingState.OPERATION)
        intervals_ps: list[float] = [ps for onu in onus if (ps := _interval_ps(onu))]
        intervals_ps += [onu.link_control.safe_interval_ps() for onu in onus]
        return min(intervals_ps, default=math.inf)

    def plan(self, frame: FrameBuilder) -> None:
        """Grant each ONU that is due, in a fixed order, so no newcomer moves another's grants."""
        onus = self._onus.in_state(ServingState.OPERATION)
        onus.sort(key=lambda onu: (-onu.starved_frames, not _interval_ps(onu)))
        snrs_db = [onu.link_control.snr_db for onu in onus]
        weakest_db = min((snr_db for snr_db in snrs_db if snr_db is not None), default=0.0)
        for onu in onus:
            if not self._is_due(frame, onu):
                continue
            if frame.has_room:
                self._serve(frame, onu, weakest_db)
            served = onu.granted_frame == frame.number
            onu.starved_frames = 0 if served else onu.starved_frames + 1

    def plan_backlogs(self, frame: FrameBuilder) -> None:
        """Grant reported backlogs. A report is stale until the last such grant is answered."""
        for onu in self._onus.in_state(ServingState.OPERATION):
            is_fresh = onu.heard_frame > onu.backlog_frame
            if onu.backlog_symbols and is_fresh and onu.granted_frame == frame.number:
                symbols = self._fitting(onu, onu.backlog_symbols, FRAME_PS // 2)
                if frame.has_room and self._grant(frame, onu, symbols):
                    onu.backlog_frame = frame.number

    @staticmethod
    def _is_due(frame: FrameBuilder, onu: OnuContext) -> bool:
        is_overdue = frame.number - onu.granted_frame >= KEEP_ALIVE_FRAMES
        is_wanted = onu.served_ps is None or onu.needs_attention
        return frame.polling or is_overdue or is_wanted or bool(_interval_ps(onu))

    def _serve(self, frame: FrameBuilder, onu: OnuContext, weakest_db: float) -> None:
        link = onu.settings
        link.revise(**onu.link_control.tracking(link.current, frame.upstream_start_ps, weakest_db))
        interval_ps = _interval_ps(onu)
        count = min(math.ceil(FRAME_PS / interval_ps), MOST_GRANTS_PER_FRAME) if interval_ps else 1
        period_ps = FRAME_PS // count
        for index in range(count):
            start_ps = frame.upstream_start_ps + EARLY_BURSTS_PS + index * period_ps
            symbols = self._fitting(onu, _arrivals(onu, start_ps, period_ps), period_ps)
            if frame.polling:
                symbols = max(symbols, self._context.profile.poll_symbols)
            latest_ps = start_ps + period_ps - 1
            if self._grant(frame, onu, symbols, start_ps, latest_ps):
                onu.served_ps = start_ps
        if onu.granted_frame == frame.number:
            self._bursts.send_settings(frame, onu)

    def _grant(self, frame: FrameBuilder, onu: OnuContext, symbols: int, *span_ps: int) -> bool:
        if grant := self._bursts.grant(frame, onu, GrantKind.DATA, symbols, *span_ps):
            self._bursts.receive(grant)
        return grant is not None

    def _fitting(self, onu: OnuContext, packet_symbols: int, period_ps: int) -> int:
        """Return a burst's size for this many symbols of packets, halved to fit the period."""
        one_packet = codeword_symbols(onu.service.packet_bytes) if onu.service else 0
        duration_ps = self._context.profile.upstream_modem.duration_ps
        symbols = min(packet_symbols, MAX_BURST_SYMBOLS - OVERHEAD_SYMBOLS)
        while symbols // 2 >= max(one_packet, 1) and duration_ps(symbols) > period_ps:
            symbols //= 2
        return OVERHEAD_SYMBOLS + symbols


def _interval_ps(onu: OnuContext) -> int:
    """Return the time between the packets of an ONU's service, or 0 if it has none."""
    service = onu.service
    return service.interval_ns * NS if service and service.packet_bytes else 0


def _arrivals(onu: OnuContext, start_ps: int, period_ps: int) -> int:
    """Count the symbols of all the packets that can have come since the ONU's last grant."""
    interval_ps = _interval_ps(onu)
    if onu.service is None or not interval_ps:
        return 0
    waited_ps = period_ps if onu.served_ps is None else start_ps - onu.served_ps
    packets = math.ceil(waited_ps / interval_ps)
    if waited_ps > 1.5 * period_ps:  # what held its grants back may delay this one too
        packets += math.ceil(period_ps / interval_ps)
    return packets * codeword_symbols(onu.service.packet_bytes)
