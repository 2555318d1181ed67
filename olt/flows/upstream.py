"""The upstream flows: fixed grants, grants for reported backlogs, and reading their bursts."""

import math
from functools import partial

from mac.burst import BURST_HEADER_SYMBOLS
from mac.dbru import unpack_dbru
from mac.flow_burst import DataFormat
from mac.header import GrantKind
from mac.modems.base import HeardBurst
from mac.timing import CAPTURE_MARGIN_PS, FRAME_PS, LOST_BURSTS
from olt.context import OltContext
from olt.flows.placement import BurstShape, FreeTime, PlacedBurst, whole_words
from olt.flows.scheduler import FlowScheduler, OnuFlow, Pool
from olt.flows.table import FlowTable
from olt.frame.builder import FrameBuilder, Slot
from olt.onus.context import OnuContext
from olt.policy import DbaPolicy
from olt.transceiver import Transceiver
from olt.upstream.bursts import BurstGrant, Bursts
from olt.upstream.rogue import RogueDetector
from phy.modem.modulation import MODULATIONS

REASSIGN_BURSTS = 32
"""A flow that misses this many bursts running is assigned its Alloc-ID again."""


class UpstreamFlows(FlowScheduler):
    """Grants each flow a burst in every frame, if only a poll, and delivers what they carry."""

    def __init__(
        self,
        context: OltContext,
        transceiver: Transceiver,
        flows: FlowTable,
        bursts: Bursts,
        rogues: RogueDetector,
        policy: DbaPolicy,
    ) -> None:
        modem = context.profile.upstream_modem
        shape = BurstShape(modem.duration_ps, BURST_HEADER_SYMBOLS, modem.grid_ps)
        super().__init__(context, context.profile.upstream, shape, policy)
        self._transceiver, self._flows = transceiver, flows
        self._bursts, self._rogues = bursts, rogues
        self.is_mostly_fixed = False
        """Whether the fixed grants took more than half of the last frame on some subcarrier."""

    def plan_fixed(self, frame: FrameBuilder) -> None:
        """Grant the fixed rates, which keep their places from frame to frame."""
        flows = [one for one in self._flows.served("upstream") if one[1].fixed.frame_bytes]
        flows.sort(key=lambda one: one[1].fixed_frame)
        self.is_mostly_fixed = False
        for pool, sharers in self._pools(self._admit(frame, flows)).items():
            free, total_bytes = FreeTime(self._shape, self._gaps_ps(frame, pool)), 0.0
            for onu, flow in sharers:
                granted_bytes = 0
                if size := whole_words(flow.fixed.at(frame.number)):
                    granted_bytes = self._place(frame, (onu, flow), pool, free, size)
                if granted_bytes:
                    flow.fixed_frame = frame.number
                    total_bytes += granted_bytes * flow.cost
                flow.fixed.settle(frame.number, math.inf, granted_bytes)
            fixed_ps = total_bytes * self._shape.byte_ps + len(sharers) * self._shape.overhead_ps
            self.is_mostly_fixed |= fixed_ps > FRAME_PS / 2

    def plan(self, frame: FrameBuilder) -> None:
        """Share what is left of the frame among the flows that may have more than is fixed."""
        flows = []
        for onu, flow in self._flows.served("upstream"):
            if flow.most.frame_bytes:
                flows.append((onu, flow))
            else:
                self._end_turn(frame, flow, 0, 0)
        flows.sort(key=lambda one: one[1].turn_frame)
        for pool, sharers in self._pools(self._admit(frame, flows)).items():
            self._share(frame, pool, sharers)

    def _subcarrier_of(self, onu: OnuContext) -> int:
        return onu.subcarrier

    def _is_clean(self, onu: OnuContext) -> bool:
        return onu.is_calibrated and self._transceiver.receives_cleanly(onu.subcarrier)

    def _gaps_ps(self, frame: FrameBuilder, pool: Pool) -> list[tuple[int, int]]:
        return frame.upstream_slots.gaps(pool, frame.upstream_start_ps, frame.upstream_end_ps)

    def _grant(self, frame: FrameBuilder, served: OnuFlow, pool: Pool, burst: PlacedBurst) -> None:
        onu, flow = served
        slot = Slot(onu.subcarrier, burst.start_ps, burst.duration_ps, pool)
        size, bits = burst.byte_count, flow.config.bits_per_symbol
        frame.grant_slot(slot, flow.alloc_id, GrantKind.UPSTREAM_FLOW, onu.serial, size, bits)
        flow.note_grant(slot.grant, burst.useful_bytes)
        expected = DataFormat(size, MODULATIONS[bits]) if size else None
        read = partial(self._read, served, slot)
        self._bursts.listen(BurstGrant(onu, frame.number, slot), read, expected)

    def _read(self, served: OnuFlow, slot: Slot, heard: HeardBurst | None) -> None:
        (onu, flow), dispatcher = served, self._context.dispatcher
        flow.note_report(slot.grant, heard and unpack_dbru(heard.burst.header.backlog_symbols))
        if heard is None:
            flow.missed_bursts += 1
            flow.reassembler.note_loss()
            if flow.missed_bursts % REASSIGN_BURSTS == 0:  # its Alloc-ID may never have arrived
                onu.confirmed_flows = min(onu.confirmed_flows, onu.flows.index(flow))
            return
        blocks = heard.burst.flow
        if 0 < flow.missed_bursts < LOST_BURSTS or (blocks and blocks.lost_blocks):
            self._rogues.note_damage(onu, flow.config.bits_per_symbol)
        flow.missed_bursts = 0
        if blocks and (packets := flow.reassembler.read(blocks.data, blocks.lost_blocks)):
            waited_ps = dispatcher.now_ps - slot.end_ps - CAPTURE_MARGIN_PS
            self._flows.deliver(flow.config, slot.grant, packets, waited_ps)
