"""Data grants for the periodic service, or to keep an ONU alive. `olt/flows/` grants the flows."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from mac.burst import BURST_HEADER_SYMBOLS, MAX_BURST_SYMBOLS, PLOAM_SYMBOLS
from mac.header import GRANT_BYTES, GrantKind
from mac.timing import FRAME_PS, GUARD_PS
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext
from olt.onus.states import ServingState
from olt.onus.table import OnuTable
from olt.reach import EARLY_BURSTS_PS
from olt.transceiver import Transceiver
from olt.upstream.bursts import Bursts
from olt.upstream.sharing import Claim, allot

OVERHEAD_SYMBOLS = BURST_HEADER_SYMBOLS + 2 * PLOAM_SYMBOLS
KEEP_ALIVE_FRAMES = 4
MOST_GRANTS_PER_FRAME = 4

SPARE_SHARE = 1 / 8
"""On a crowded subcarrier, an ONU may spend this much of an equal share on overhead, or on packets
that may not have come yet."""


class WantedBurst(NamedTuple):
    """A data burst that should begin at `time_ps`, unless the subcarrier is too full for that."""

    time_ps: int
    packets: int


@dataclass(eq=False)
class Request:
    """The bursts that one ONU is to get in a frame, and the subcarriers that they keep busy."""

    onu: OnuContext
    subcarriers: tuple[int, ...]
    bursts: list[WantedBurst]
    burst_ps: int
    """The time of an empty burst, with its guard."""
    packet_ps: int

    def cost_ps(self, burst: WantedBurst) -> int:
        """Return the time that one of its bursts takes."""
        return self.burst_ps + burst.packets * self.packet_ps


class Dba:
    """Decides the data grants of the operating ONUs, which also carry their PLOAM messages.

    Each ONU asks for bursts at fixed times, with room for every packet that can have come by then.
    Where those do not all fit, `sharing.py` shortens them. Then they are placed in order of time.
    """

    def __init__(
        self, context: OltContext, transceiver: Transceiver, onus: OnuTable, bursts: Bursts
    ) -> None:
        self._profile, self._modem = context.profile, context.profile.upstream_modem
        self._transceiver, self._onus, self._bursts = transceiver, onus, bursts
        longest_ps = self._modem.duration_ps(MAX_BURST_SYMBOLS) - self._modem.duration_ps(1)
        self._symbol_ps = longest_ps / MAX_BURST_SYMBOLS

    def longest_rest_ps(self) -> float:
        """Return how long the operating ONUs can do without a grant."""
        onus = self._onus.in_state(ServingState.OPERATION)
        intervals_ps: list[float] = [ps for onu in onus if (ps := onu.backlog.interval_ps)]
        if min(intervals_ps, default=math.inf) > FRAME_PS:  # else no frame is skipped anyway
            intervals_ps += [onu.link_control.safe_interval_ps() for onu in onus]
        return min(intervals_ps, default=math.inf)

    def service_share(self, onu: OnuContext) -> float:
        """Return the share of a subcarrier's time that an ONU's periodic traffic takes."""
        return (
            onu.backlog.arrivals(FRAME_PS) * onu.backlog.packet_symbols * self._symbol_ps / FRAME_PS
        )

    def plan(self, frame: FrameBuilder) -> None:
        """Grant each ONU that is due, in a fixed order, so no newcomer moves another's grants."""
        operating = self._onus.in_state(ServingState.OPERATION)
        onus = [onu for onu in operating if _is_due(frame, onu)]
        onus.sort(key=lambda onu: (-onu.starved_frames, not onu.backlog.interval_ps))
        affordable = frame.free_header_bytes // (2 * GRANT_BYTES * max(len(onus), 1))
        most_bursts = min(max(affordable, 1), MOST_GRANTS_PER_FRAME)
        requests = [self._request(frame, onu, most_bursts) for onu in onus]

        users: dict[int, list[Request]] = defaultdict(list)
        for request in requests:
            for subcarrier in request.subcarriers:
                users[subcarrier].append(request)
        for subcarrier, sharers in users.items():
            room_ps = frame.upstream_end_ps - frame.free_from_ps((subcarrier,))
            _shorten(frame, [request for request in sharers if request.bursts], room_ps)

        snrs_db = [onu.link_control.snr_db for onu in operating]
        weakest_db = min((snr_db for snr_db in snrs_db if snr_db is not None), default=0.0)
        self._place(frame, requests, weakest_db)
        for onu in onus:
            onu.starved_frames = 0 if onu.granted_frame == frame.number else onu.starved_frames + 1

    def _request(self, frame: FrameBuilder, onu: OnuContext, most_bursts: int) -> Request:
        """Work out an ONU's bursts. Its mirror is kept dark, unless both ends are calibrated."""
        backlog, own = onu.backlog, onu.subcarrier
        is_clean = onu.is_calibrated and self._transceiver.receives_cleanly(own)
        subcarriers = (own,) if is_clean else self._profile.upstream.pair(own)

        count = min(max(math.ceil(backlog.arrivals(FRAME_PS)), 1), most_bursts)
        first_ps = frame.upstream_start_ps + EARLY_BURSTS_PS
        free_ps = frame.free_from_ps(subcarriers)
        times_ps = sorted({max(first_ps + n * (FRAME_PS // count), free_ps) for n in range(count)})
        queued = [backlog.at(times_ps[0])]
        queued += [backlog.arrivals(later - earlier) for earlier, later in pairwise(times_ps)]
        bursts = [
            WantedBurst(time_ps, math.ceil(packets))
            for time_ps, packets in zip(times_ps, queued, strict=True)
            if time_ps < frame.upstream_end_ps
        ]
        empty_ps = self._modem.duration_ps(self._symbols(frame, onu, 0))
        burst_ps = empty_ps + GUARD_PS + 2 * self._modem.grid_ps  # both ends may be rounded
        packet_ps = math.ceil(backlog.packet_symbols * self._symbol_ps)
        return Request(onu, subcarriers, bursts, burst_ps, packet_ps)

    def _place(self, frame: FrameBuilder, requests: list[Request], weakest_db: float) -> None:
        """Grant the bursts in order of time, each early enough that the rest fit in the frame."""
        wanted = [(request, burst) for request in requests for burst in request.bursts]
        unplaced_ps = dict.fromkeys(self._profile.upstream.subcarriers, 0)
        for request, burst in wanted:
            for subcarrier in request.subcarriers:
                unplaced_ps[subcarrier] += request.cost_ps(burst)
        for request, burst in sorted(wanted, key=lambda pair: pair[1].time_ps):
            if not frame.has_room:
                return
            needed_ps = max(map(unplaced_ps.__getitem__, request.subcarriers))
            for subcarrier in request.subcarriers:
                unplaced_ps[subcarrier] -= request.cost_ps(burst)
            earliest_ps = min(burst.time_ps, frame.upstream_end_ps - needed_ps)
            start_ps = max(earliest_ps, frame.free_from_ps(request.subcarriers))
            self._grant(frame, request, burst, start_ps, weakest_db)

    def _grant(
        self,
        frame: FrameBuilder,
        request: Request,
        burst: WantedBurst,
        start_ps: int,
        weakest_db: float,
    ) -> None:
        """Grant one burst, shortened so that at most its last packet runs into the next frame."""
        onu, settings = request.onu, request.onu.settings
        packets = min(
            burst.packets,
            max(math.ceil((frame.upstream_end_ps - start_ps) / request.packet_ps), 0),
            (MAX_BURST_SYMBOLS - OVERHEAD_SYMBOLS) // onu.backlog.packet_symbols,
        )
        symbols = self._symbols(frame, onu, packets)
        slot = frame.find_slot(request.subcarriers, self._modem.duration_ps(symbols), start_ps)
        if slot is None:
            return
        if onu.granted_frame != frame.number:
            settings.revise(
                **onu.link_control.tracking(settings.current, frame.upstream_start_ps, weakest_db)
            )
            self._bursts.send_settings(frame, onu)
        self._bursts.receive(self._bursts.grant(frame, onu, GrantKind.DATA, symbols, slot))
        onu.backlog.note_grant(slot.grant, burst.time_ps, packets)

    def _symbols(self, frame: FrameBuilder, onu: OnuContext, packets: int) -> int:
        least = self._profile.poll_symbols if frame.polling else 0
        return max(OVERHEAD_SYMBOLS + packets * onu.backlog.packet_symbols, least)


def _is_overdue(frame: FrameBuilder, onu: OnuContext) -> bool:
    return frame.number - onu.granted_frame >= KEEP_ALIVE_FRAMES or onu.backlog.granted_ps is None


def _is_due(frame: FrameBuilder, onu: OnuContext) -> bool:
    has_business = onu.needs_attention or bool(onu.backlog.interval_ps)
    return frame.polling or has_business or _is_overdue(frame, onu)


def _shorten(frame: FrameBuilder, requests: list[Request], room_ps: int) -> None:
    """Cut the requests for one subcarrier down to their fair shares, if they do not all fit."""
    wanted_ps = [sum(map(request.cost_ps, request.bursts)) for request in requests]
    if not requests or sum(wanted_ps) <= room_ps:
        return
    spare_ps = int(SPARE_SHARE * room_ps / len(requests))
    claims = []
    for request, cost_ps in zip(requests, wanted_ps, strict=True):
        onu, bursts = request.onu, request.bursts
        packets = sum(burst.packets for burst in bursts)
        if cost_ps > spare_ps:  # so no time is spent on packets that may not be there
            packets = min(packets, math.floor(onu.backlog.at(bursts[-1].time_ps)))
        most_bursts = min(max(spare_ps // request.burst_ps, 1), len(bursts))
        costs_ps = request.burst_ps, request.packet_ps
        claims.append(
            Claim(packets, most_bursts, *costs_ps, onu.credit_ps, _is_overdue(frame, onu))
        )
    allot(claims, room_ps)
    for request, claim in zip(requests, claims, strict=True):
        request.onu.credit_ps = claim.credit_ps
        request.bursts = _spread(claim, [burst.time_ps for burst in request.bursts])
        if claim.overruns:
            request.bursts.append(WantedBurst(frame.upstream_end_ps, 1))


def _spread(claim: Claim, times_ps: list[int]) -> list[WantedBurst]:
    """Divide a claim's packets evenly among bursts, at times that are spread over the frame."""
    if (packets := claim.allotted) is None:
        return []
    count = claim.bursts(packets)
    return [
        WantedBurst(times_ps[(n + 1) * len(times_ps) // count - 1], (packets + n) // count)
        for n in range(count)
    ]
