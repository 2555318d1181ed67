"""The downstream flows, whose bursts fill each subcarrier from one header to the next."""

from mac.flow_burst import FlowData
from mac.header import GRANT_BYTES, GrantKind
from olt.context import OltContext
from olt.downstream.calibration import DownstreamCalibration
from olt.flows.placement import BurstShape, FreeTime, PlacedBurst
from olt.flows.scheduler import FlowScheduler, OnuFlow, Pool
from olt.flows.table import FlowTable
from olt.frame.builder import DOWNSTREAM_END_PS, FrameBuilder
from olt.onus.context import OnuContext
from olt.policy import itu_policy
from olt.transceiver import Transceiver
from phy.modem.coding import codeword_symbols
from phy.modem.modulation import MODULATIONS
from phy.units import NS

AFTER_HEADER_PS = 100 * NS
"""The darkness after a header, which ends its capture before what it grants begins."""


class DownstreamFlows(FlowScheduler):
    """Sends what waits in the OLT's queues. It must be the last to add to a header."""

    def __init__(
        self,
        context: OltContext,
        transceiver: Transceiver,
        flows: FlowTable,
        surveys: DownstreamCalibration,
    ) -> None:
        shape = BurstShape(context.profile.downstream_modem.duration_ps, 0, NS)
        super().__init__(context, context.profile.downstream, shape, itu_policy)
        self._transceiver, self._flows, self._surveys = transceiver, flows, surveys
        self._header_ps = 0
        self._clean: list[bool] = []

    def plan(self, frame: FrameBuilder) -> None:
        """Send to each ONU whose subcarrier is not in doubt."""
        flows = []
        for onu, flow in self._flows.served("downstream"):
            if not flow.backlog_bytes:
                self._end_turn(frame, flow, 0, 0)
            elif len(onu.settings.downstream_subcarriers) == 1:
                flows.append((onu, flow))
        if not flows:
            return
        self._clean, self._header_ps = (
            [self._surveys.is_clean(k) for k in self._plan.subcarriers],
            0,
        )
        pools = self._pools(self._admit(frame, sorted(flows, key=lambda one: one[1].turn_frame)))
        # The bursts begin after the header, whose length depends on how many they are.
        splits = sum(FreeTime(self._shape, self._gaps_ps(frame, pool)).splits for pool in pools)
        self._grants_left = min(self._grants_left, len(flows) + splits)
        longest_bytes = frame.header_bytes + self._grants_left * GRANT_BYTES
        self._header_ps = self._shape.symbols_ps(codeword_symbols(longest_bytes)) + AFTER_HEADER_PS
        for pool, sharers in pools.items():
            self._share(frame, pool, sharers)

    def _subcarrier_of(self, onu: OnuContext) -> int:
        return onu.settings.current.downstream_subcarrier

    def _is_clean(self, onu: OnuContext) -> bool:
        return self._clean[self._subcarrier_of(onu)]

    def _gaps_ps(self, frame: FrameBuilder, pool: Pool) -> list[tuple[int, int]]:
        delays_ps = [self._plan.header_delay_ps(subcarrier) for subcarrier in pool]
        span_ps = max(delays_ps) + self._header_ps, min(delays_ps) + DOWNSTREAM_END_PS
        return frame.downstream_slots.gaps(pool, *span_ps)

    def _grant(self, frame: FrameBuilder, served: OnuFlow, pool: Pool, burst: PlacedBurst) -> None:
        onu, flow = served
        assert flow.queue, "a downstream flow has a queue"
        subcarrier, size, bits = (
            self._subcarrier_of(onu),
            burst.byte_count,
            flow.config.bits_per_symbol,
        )
        kind = GrantKind.DOWNSTREAM_FLOW
        number = frame.add_grant(flow.alloc_id, kind, burst.start_ps, subcarrier, size, bits)
        data = FlowData(flow.queue.fill(size, number), MODULATIONS[bits])
        self._transceiver.send_flow(data, subcarrier, frame.start_ps + burst.start_ps)
