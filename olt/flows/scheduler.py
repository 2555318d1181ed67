"""One frame of flows, in either direction. A policy says how much; this says where, and safely."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from mac import xgem
from mac.header import GRANT_BYTES
from mac.profiles import SpectrumPlan
from mac.timing import FRAME_PS
from olt.context import OltContext
from olt.flows.placement import BurstShape, FreeTime, PlacedBurst, whole_words
from olt.frame.builder import FrameBuilder
from olt.onus.context import OnuContext
from olt.onus.flow import Flow
from olt.policy import DbaPolicy

OnuFlow: TypeAlias = tuple[OnuContext, Flow]
Pool: TypeAlias = tuple[int, ...]
"""A subcarrier, or a mirror pair of which only one may be lit at a time."""

SPLITS_PER_SUBCARRIER = 24
"""The grants that a header keeps for flows that need more than one burst."""

SPARE_BYTES = xgem.LEAST_FRAME_BYTES
"""A grant for a whole backlog has this to spare, or a packet's end could wait for a new report."""

DRAIN_FRAMES, SMOOTHING = 8, 1 / 4
"""A flow's load is what it is granted, and what would clear its backlog in this many frames."""


class FlowScheduler(ABC):
    """Shares the free time of each subcarrier among its flows."""

    def __init__(
        self, context: OltContext, plan: SpectrumPlan, shape: BurstShape, policy: DbaPolicy
    ) -> None:
        self._context, self._plan, self._shape, self._policy = context, plan, shape, policy
        self._subcarrier_bytes = FRAME_PS / shape.byte_ps
        self._grants_left = 0
        self._has_warned = False

    @abstractmethod
    def _subcarrier_of(self, onu: OnuContext) -> int:
        """Return the subcarrier that carries an ONU's flows."""

    @abstractmethod
    def _is_clean(self, onu: OnuContext) -> bool:
        """Say whether the mirror of that subcarrier may be lit meanwhile."""

    @abstractmethod
    def _gaps_ps(self, frame: FrameBuilder, pool: Pool) -> list[tuple[int, int]]:
        """Return the times in which all of a pool is free."""

    @abstractmethod
    def _grant(self, frame: FrameBuilder, served: OnuFlow, pool: Pool, burst: PlacedBurst) -> None:
        """Put a burst in the header, and send it or listen to it."""

    def _admit(self, frame: FrameBuilder, flows: list[OnuFlow]) -> list[OnuFlow]:
        """Return the flows whose grants fit the header. If that is not all, they take turns."""
        splits = SPLITS_PER_SUBCARRIER * len(self._plan.subcarriers)
        self._grants_left = frame.free_header_bytes // GRANT_BYTES
        return flows[: max(self._grants_left - splits, self._grants_left // 2, 0)]

    def _pools(self, flows: Sequence[OnuFlow]) -> dict[Pool, list[OnuFlow]]:
        onus = dict.fromkeys(onu for onu, _ in flows)
        pairs = {onu: tuple(sorted(self._plan.pair(self._subcarrier_of(onu)))) for onu in onus}
        unclean = {pair for onu, pair in pairs.items() if not self._is_clean(onu)}
        pools = defaultdict(list)
        for onu, flow in flows:
            pool = pairs[onu] if pairs[onu] in unclean else (self._subcarrier_of(onu),)
            pools[pool].append((onu, flow))
        return pools

    def _share(self, frame: FrameBuilder, pool: Pool, flows: list[OnuFlow]) -> None:
        """Ask the policy, and place the guaranteed flows first and the short bursts next."""
        free = FreeTime(self._shape, self._gaps_ps(frame, pool))
        flows = self._affordable(frame, flows, free.room_ps)
        demands = [flow.demand(frame.number, self._subcarrier_bytes) for _, flow in flows]
        capacity_bytes = self._capacity_bytes(free, [one.backlog_bytes for one in demands])
        sizes = self._checked(self._policy(tuple(demands), capacity_bytes), flows)
        total_bytes = sum(size * one.cost for size, one in zip(sizes, demands, strict=True))
        scale = min(self._capacity_bytes(free, sizes) / max(total_bytes, 1e-9), 1.0)
        for (onu, flow), size in sorted(
            zip(flows, sizes, strict=True), key=lambda one: (_rank(one[0][1]), one[1])
        ):
            wanted_bytes, granted_bytes = flow.backlog_bytes, 0
            size = whole_words(size * scale)
            spare_bytes = SPARE_BYTES if 0 < wanted_bytes <= size else 0
            if size or (flow.queue is None and flow.fixed_frame != frame.number):
                granted_bytes = self._place(frame, (onu, flow), pool, free, size + spare_bytes)
            self._end_turn(frame, flow, wanted_bytes, granted_bytes)

    def _place(
        self, frame: FrameBuilder, served: OnuFlow, pool: Pool, free: FreeTime, byte_count: int
    ) -> int:
        """Grant as much of this many bytes as fits, and return how much that is."""
        granted_bytes = 0
        for burst in free.take(byte_count, served[1].config.bits_per_symbol):
            if self._grants_left <= 0:
                break
            self._grants_left -= 1
            self._grant(frame, served, pool, burst)
            granted_bytes += burst.useful_bytes
        return granted_bytes

    def _end_turn(self, frame: FrameBuilder, flow: Flow, wanted: int, granted: int) -> None:
        frames = 1 if flow.turn_frame < 0 else frame.number - flow.turn_frame
        rate_bytes = granted / frames + max(wanted - granted, 0) / DRAIN_FRAMES
        load_bytes = flow.fixed.frame_bytes + min(rate_bytes, flow.most.frame_bytes)
        flow.load += SMOOTHING * (load_bytes * flow.cost / self._subcarrier_bytes - flow.load)
        flow.end_turn(frame.number, wanted, granted)

    def _affordable(
        self, frame: FrameBuilder, flows: list[OnuFlow], room_ps: float
    ) -> list[OnuFlow]:
        """Leave out flows, so that overhead takes at most half of what the guarantees leave."""
        shape, chosen = self._shape, [one for one in flows if one[1].assured.frame_bytes]
        for _, flow in chosen:
            assured_bytes = min(flow.assured.at(frame.number), flow.backlog_bytes)
            room_ps -= shape.overhead_ps + assured_bytes * flow.cost * shape.byte_ps
        room_ps = max(room_ps / 2, shape.overhead_ps)
        for onu, flow in flows:
            if not flow.assured.frame_bytes:
                room_ps -= shape.overhead_ps if flow.backlog_bytes else shape.poll_ps
                if room_ps < 0:
                    break
                chosen.append((onu, flow))
        return chosen

    def _capacity_bytes(self, free: FreeTime, sizes: Sequence[float]) -> float:
        shape = self._shape
        overhead_ps = sum(shape.overhead_ps if size else shape.poll_ps for size in sizes)
        return max(free.room_ps - overhead_ps, 0.0) / shape.byte_ps

    def _checked(self, shares: Mapping[int, float], flows: Sequence[OnuFlow]) -> list[float]:
        """Return each flow's bytes. A policy's nonsense counts as nothing, and raises an alarm."""
        unknown = set(shares) - {flow.alloc_id for _, flow in flows}
        sizes = [float(shares.get(flow.alloc_id, 0.0)) for _, flow in flows]
        if (unknown or any(math.isnan(n) or n < 0 for n in sizes)) and not self._has_warned:
            self._has_warned = True
            cause = "an unknown Alloc-ID" if unknown else "a negative or NaN number of bytes"
            self._context.alarm("policy_fault", None, cause=cause)
        return [min(size, 2 * self._subcarrier_bytes) if size > 0 else 0.0 for size in sizes]


def _rank(flow: Flow) -> tuple[bool, bool]:
    return not flow.config.fixed_mbps, not flow.config.assured_mbps
