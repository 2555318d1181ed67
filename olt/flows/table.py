"""The flows that the operator has set up, and the Alloc-IDs that they have for now."""

from collections import defaultdict
from collections.abc import Iterator

from mac.flow_queue import FlowQueue
from mac.flows import FLOW_ADDED, FlowConfig, FlowDirection
from mac.timing import LOST_BURSTS
from olt.context import OltContext
from olt.onus.context import OnuContext
from olt.onus.flow import Flow
from olt.onus.states import ServingState
from olt.onus.table import OnuTable

RESTLESS_FRAMES = 8
"""No frame is skipped for this long after a flow has had something to send."""


class FlowTable:
    """Keeps each serial number's flows. Downstream queues wait for an ONU that is away."""

    def __init__(self, context: OltContext, onus: OnuTable) -> None:
        self._dispatcher, self._onus = context.dispatcher, onus
        self._configs: dict[str, list[FlowConfig]] = defaultdict(list)
        self.queues: dict[int, FlowQueue] = {}
        self._served: list[OnuContext] = []

    def add(self, config: FlowConfig) -> None:
        """Take on a flow, and say so."""
        self._configs[config.serial].append(config)
        if config.direction == "downstream":
            self.queues[config.port] = FlowQueue(self._dispatcher, config.port, config.queue_bytes)
        self._dispatcher.log(FLOW_ADDED, port=config.port)

    def update(self) -> None:
        """Give an Alloc-ID to each new flow of the ONUs that hold an ONU-ID."""
        onus = [onu for onu in self._onus if onu.serial in self._configs] if self._configs else []
        for onu in onus:
            for config in self._configs[onu.serial][len(onu.flows) :]:
                alloc_id = self._onus.new_alloc_id()
                onu.flows.append(Flow(config, alloc_id, self.queues.get(config.port)))
        self._served = [onu for onu in onus if onu.state is ServingState.OPERATION]

    def served(self, direction: FlowDirection) -> Iterator[tuple[OnuContext, Flow]]:
        """Yield the flows that may be granted: their ONU has confirmed them, and is being heard."""
        for onu in self._served:
            if onu.state is ServingState.OPERATION and onu.missed_bursts < LOST_BURSTS:
                for flow in onu.flows[: onu.confirmed_flows]:
                    if flow.config.direction == direction:
                        yield onu, flow

    def is_busy(self, frame_number: int) -> bool:
        """Say whether any flow forbids skipping frames."""
        return any(
            flow.backlog_bytes
            or flow.fixed.frame_bytes
            or frame_number - flow.busy_frame < RESTLESS_FRAMES
            for onu in self._served
            for flow in onu.flows[: onu.confirmed_flows]
        )
