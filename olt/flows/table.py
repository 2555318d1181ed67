"""The flows that the operator has set up, and the Alloc-IDs that they have for now."""

from collections import defaultdict
from collections.abc import Iterator
from typing import get_args

from mac import omci
from mac.flow_queue import FlowQueue
from mac.flows import FLOW_ADDED, FLOW_PORTS, FlowConfig, FlowDirection
from mac.messages import PloamDirection
from mac.timing import LOST_BURSTS
from olt.context import OltContext
from olt.onus.context import OnuContext
from olt.onus.flow import Flow
from olt.onus.states import ServingState
from olt.onus.table import OnuTable
from phy.node import Deliver

RESTLESS_FRAMES = 8
"""No frame is skipped for this long after a flow has had something to send."""

MANAGEMENT_FLOWS, MANAGEMENT_MBPS = 2, 4.0
"""Under a controller, an ONU's first two flows carry OMCI, and are assured a message a frame."""


class FlowTable:
    """Keeps each serial number's flows. Downstream queues wait for an ONU that is away."""

    def __init__(self, context: OltContext, onus: OnuTable) -> None:
        self._context, self._dispatcher, self._onus = context, context.dispatcher, onus
        self._configs: dict[str, list[FlowConfig]] = defaultdict(list)
        self.queues: dict[int, FlowQueue] = {}
        self._served: list[OnuContext] = []

    def add(self, config: FlowConfig) -> None:
        """Take on a flow, and say so."""
        self._configs[config.serial].append(config)
        if config.direction == "downstream":
            self.queues[config.port] = FlowQueue(self._dispatcher, config.port, config.queue_bytes)
        self._dispatcher.log(FLOW_ADDED, port=config.port)

    def change(self, config: FlowConfig) -> None:
        """Give new rates to the flow of this port."""
        configs = self._configs[config.serial]
        configs[:] = [config if one.port == config.port else one for one in configs]
        for flow in onu.flows if (onu := self._onus.known.get(config.serial)) else ():
            if flow.config.port == config.port:
                flow.set_contract(config)

    def update(self) -> None:
        """Give an Alloc-ID to each new flow of the ONUs that hold an ONU-ID."""
        is_managed = self._context.is_managed
        if not (self._configs or is_managed):
            return
        onus = [onu for onu in self._onus if is_managed or onu.serial in self._configs]
        for onu in onus:
            if is_managed and not onu.flows:
                self._open_management(onu)
            known = len(onu.flows) - MANAGEMENT_FLOWS * is_managed
            for config in self._configs[onu.serial][known:]:
                alloc_id = self._onus.new_alloc_id()
                onu.flows.append(Flow(config, alloc_id, self.queues.get(config.port)))
        self._served = [onu for onu in onus if onu.state is ServingState.OPERATION]

    def deliver(self, flow: FlowConfig, grant: int, packets: list[bytes], waited_ps: int) -> None:
        """Hand over what came in an upstream grant: user data to the host, and OMCI to the log."""
        if flow.port in FLOW_PORTS:
            self._dispatcher.emit(Deliver(flow.port, grant, tuple(packets), waited_ps))
            return
        for packet in packets:
            if message := omci.unsealed(packet, self._context.key, PloamDirection.UPSTREAM):
                self._dispatcher.log("omci_received", serial=flow.serial, hex=message.hex())

    def _open_management(self, onu: OnuContext) -> None:
        queue = FlowQueue(self._dispatcher, onu.onu_id, omci.QUEUE_BYTES)
        for direction in get_args(FlowDirection):
            config = FlowConfig(
                serial=onu.serial,
                port=onu.onu_id,
                direction=direction,
                queue_bytes=omci.QUEUE_BYTES,
                assured_mbps=MANAGEMENT_MBPS,
            )
            own_queue = queue if direction == "downstream" else None
            onu.flows.append(Flow(config, self._onus.new_alloc_id(), own_queue))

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
