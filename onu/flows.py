"""The ONU's end of its flows: their queues, their Alloc-IDs, and the bursts that carry them."""

from functools import partial

from mac import omci
from mac.dbru import pack_dbru
from mac.dispatcher import Dispatcher
from mac.flow_burst import DataFormat, FlowData
from mac.flow_queue import FlowQueue
from mac.flows import FLOW_ADDED, FLOW_PORTS, FlowConfig
from mac.messages import AssignAllocId, FlowReport
from mac.xgem import Reassembler, idle_frames
from onu.management import Management
from onu.receiver import Receiver
from onu.transmitter import HeardGrant, Transmitter
from phy.modem.fec import BLOCK_BYTES, DecodedBlocks
from phy.node import Deliver


class Flows:
    """Sends and receives an ONU's user data. Its queues outlast an activation, but not power."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        receiver: Receiver,
        transmitter: Transmitter,
        management: Management,
    ) -> None:
        self._management = management
        self._dispatcher, self._receiver, self._transmitter = dispatcher, receiver, transmitter
        self.queues: dict[int, FlowQueue] = {}
        self._reassemblers: dict[int, Reassembler] = {}
        self.ports: dict[int, int] = {}
        """The port of each Alloc-ID that the OLT has assigned in this activation."""
        self._frame_number = 0

    def add(self, flow: FlowConfig) -> None:
        """Take on a flow, and say so."""
        if flow.direction == "upstream":
            self.queues[flow.port] = FlowQueue(self._dispatcher, flow.port, flow.queue_bytes)
        else:
            self._reassemblers[flow.port] = Reassembler(flow.port, BLOCK_BYTES)
        self._dispatcher.log(FLOW_ADDED, port=flow.port)

    def assign(self, message: AssignAllocId) -> FlowReport:
        """Take an Alloc-ID unless an earlier one is missing, and return the answer to the OLT."""
        assigned = list(self.ports.items())
        if message.index <= len(assigned):
            assigned[message.index : message.index + 1] = [(message.alloc_id, message.port)]
            self.ports = dict(assigned)
            if (port := message.port) and port == self._transmitter.onu_id and not message.index:
                self.queues[port] = FlowQueue(self._dispatcher, port, omci.QUEUE_BYTES)
                self._reassemblers[port] = Reassembler(port, BLOCK_BYTES)
        return FlowReport(len(self.ports))

    def note_header(self, frame_number: int) -> None:
        """Give up the packets that have begun if a header, and so its grants, went unheard."""
        if frame_number != self._frame_number + 1:
            for reassembler in self._reassemblers.values():
                reassembler.note_loss()
        self._frame_number = frame_number

    def send(self, heard: HeardGrant) -> None:
        """Fill an upstream grant. The report counts what this burst carries too."""
        port, form = self.ports.get(heard.grant.alloc_id, 0), DataFormat.of(heard.grant)
        if (queue := self.queues.get(port)) and form:
            if self._management.is_locked and port in FLOW_PORTS:
                report, frames = pack_dbru(0), idle_frames(form.byte_count)
            else:
                report = pack_dbru(queue.backlog_bytes)
                frames = queue.fill(form.byte_count, heard.number)
            self._transmitter.send_flow(heard, report, FlowData(frames, form.modulation))

    def expect(self, heard: HeardGrant, start_ps: int) -> None:
        """Listen to a downstream grant."""
        port, form = self.ports[heard.grant.alloc_id], DataFormat.of(heard.grant)
        if port in self._reassemblers and form and form.byte_count:
            hear = partial(self._read, port, heard.number or 0)
            tag, subcarrier = f"flow:{heard.number}", heard.grant.subcarrier
            if not self._receiver.receive_flow(tag, subcarrier, start_ps, form, hear):
                hear(None)

    def _read(self, port: int, grant: int, blocks: DecodedBlocks | None) -> None:
        reassembler = self._reassemblers[port]
        if blocks is None:
            reassembler.note_loss()
        elif packets := reassembler.read(blocks.data, blocks.lost_blocks):
            if port not in FLOW_PORTS:
                self._management.read(packets, self.queues[port])
            elif not self._management.is_locked:
                self._dispatcher.emit(Deliver(port, grant, tuple(packets)))
