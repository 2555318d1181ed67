"""Sets up each flow at its two ends, hands the sender its packets, and takes the deliveries.

The ONU is told first, and the OLT once the ONU has taken the flow on. A node that is told and does
not answer has no user data, as in release 0.1.0, and is never handed a packet of that flow.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from mac.flows import ADD_FLOW, CHANGE_FLOW, FLOW_PORTS, FlowConfig, FlowDirection
from mac.timing import FRAME_PS
from odn import Plant
from phy.fibre import DELAY_PS_PER_KM
from phy.node import Command, Deliver, Packet
from phy.randomness import keyed_rng
from phy.units import MS, US
from ponemu.results.model import FlowResult
from ponemu.run.flows.account import FlowAccount
from ponemu.run.flows.sources import Source
from ponemu.run.scoring import events
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario
from ponemu.scenario.admission import BITS_PER_SYMBOL, line_capacities
from ponemu.scenario.flows import DEFAULT_QUEUE_KB, OWN_FLOWS, SEND, FlowSection
from ponemu.scenario.names import OLT
from ponemu.scenario.nodes import OnuSection

SEND_QUEUE_BYTES = 2**30
"""A script's packets are in memory anyway, so their queue is as good as unlimited."""


@dataclass(frozen=True, slots=True)
class ReceivedPacket:
    """A user's own packet as it came out of the network. Both ends are nodes' names."""

    data: bytes
    source: str
    destination: str
    flow: str
    latency_us: float


@dataclass(eq=False)
class HostedFlow:
    """A flow with its source and its account. Packets of `network.send` and TAP are `injected`."""

    name: str
    onu: str
    account: FlowAccount
    source: Source | None = None
    remarks: Sequence[str] = ()
    """What of its file cannot be replayed as it was captured."""
    holds_own_bytes: bool = True
    injected: deque[tuple[int, bytes]] = field(default_factory=deque)
    set_up_at: set[str] = field(default_factory=set)
    refused_by: str | None = None
    """The node that was told of the flow, and did not take it on."""

    @property
    def sender(self) -> str:
        """The node that sends it."""
        return self.onu if self.account.config.direction == "upstream" else OLT

    @property
    def receiver(self) -> str:
        """The node that delivers it."""
        return OLT if self.account.config.direction == "upstream" else self.onu


class FlowHost:
    """All flows of a run. Each of `listeners` is called with every packet of a user's own."""

    def __init__(self, scenario: Scenario, plant: Plant) -> None:
        self._plant, self._seed = plant, scenario.seed
        self._lines = line_capacities(scenario)
        self._measure_from_ps = round(scenario.measure_from_ms * MS)
        self._longest_flight_ps = round(2 * scenario.reach_km[1] * DELAY_PS_PER_KM) + 2 * FRAME_PS
        self._onus: dict[str, OnuSection] = {}
        self.of_onu: dict[str, dict[str, HostedFlow]] = {}
        self._of_sender: dict[str, list[HostedFlow]] = defaultdict(list)
        self.of_port: dict[int, HostedFlow] = {}
        self._powered = {OLT}
        self._asked: set[str] = set()
        """The nodes that have a command to come."""
        self.listeners: list[Callable[[ReceivedPacket], None]] = []

    def __iter__(self) -> Iterator[HostedFlow]:
        return iter(self.of_port.values())

    def add_onu(self, onu: OnuSection) -> None:
        """Add the flows that a scenario gives an ONU."""
        self._onus[onu.name], self.of_onu[onu.name] = onu, {}
        for section in onu.flows:
            flow = self._add(onu, section.name, self._contract(onu, section))
            flow.source = Source(section, keyed_rng(self._seed, onu.name, "flow", section.name))
            flow.holds_own_bytes = section.pcap is not None
            flow.remarks = replay.remarks if (replay := section.replay) else ()

    def inject(
        self, kind: str, onu: str, direction: FlowDirection, data: bytes, now_ps: int
    ) -> None:
        """Send a user's packet in a best-effort flow of its kind, which the first one sets up."""
        name, section = OWN_FLOWS[kind, direction], self._onus[onu]
        if name not in self.of_onu[onu]:
            queue_bytes = SEND_QUEUE_BYTES if kind == SEND else round(1000 * DEFAULT_QUEUE_KB)
            self._add(section, name, {"direction": direction, "queue_bytes": queue_bytes})
        self.of_onu[onu][name].injected.append((now_ps, data))

    def set_contract(self, onu: OnuSection, section: FlowSection) -> None:
        """Give a flow new rates. One that `inject` has yet to set up is set up with them."""
        terms = self._contract(onu, section)
        if (flow := self.of_onu[onu.name].get(section.name)) is None:
            self._add(onu, section.name, terms)
        elif (config := replace(flow.account.config, **terms)) != flow.account.config:
            flow.account.config = config
            if OLT in self._powered:
                self._plant.command(OLT, Command(CHANGE_FLOW, asdict(config)))

    def note_power(self, node: str, is_on: bool, now_ps: int) -> None:
        """Note that a node is switched. Without power it loses its queues and forgets its flows."""
        for flow in self if node == OLT else self.of_onu[node].values():
            flow.set_up_at.discard(node)
            if flow.sender == node:
                self._offer(flow, now_ps)
                flow.account.lose_queue()
            if is_on and (node != OLT or flow.onu in flow.set_up_at):
                self._ask(node, flow)
        (self._powered.add if is_on else self._powered.discard)(node)

    def note_operation(self, onu: str, time_ps: int) -> None:
        """Start the sources that wait for their ONU to operate."""
        for flow in self.of_onu[onu].values():
            if flow.source:
                flow.source.start(time_ps)

    def packets_for(self, node: str, time_ps: int) -> list[Packet]:
        """Return the packets that come with a node's step at this time."""
        packets = []
        for flow in self._of_sender.get(node, ()):
            self._offer(flow, time_ps + 1)
            if flow.account.waiting and node in flow.set_up_at:
                packets += flow.account.hand_over()
        return packets

    def note_event(self, node: str, event: events.FlowEvent, time_ps: int) -> None:
        """Take note of what a node has logged about one of its flows."""
        flow = self.of_port.get(event.port)
        match event:
            case events.DataSent() if flow and node == flow.sender:
                flow.account.note_sent(event.grant, event.count, time_ps)
            case events.DataDropped() if flow and node == flow.sender:
                flow.account.note_dropped(event.runs)
            case events.FlowAdded() if flow and node in (OLT, flow.onu):
                flow.set_up_at.add(node)
                if flow.refused_by == node:
                    flow.refused_by = None
                if node != OLT and OLT not in flow.set_up_at:
                    self._ask(OLT, flow)

    def note_delivery(self, node: str, delivery: Deliver, time_ps: int) -> None:
        """Hold what a node delivers against what was sent to it."""
        flow, end_ps = self.of_port.get(delivery.port), time_ps - delivery.waited_ps
        if flow is None or node != flow.receiver:
            return
        arrived = flow.account.note_delivered(delivery.grant, delivery.packets, end_ps)
        for made_ps, packet in arrived if flow.holds_own_bytes else ():
            latency_us = (end_ps - made_ps) / US
            received = ReceivedPacket(packet.payload, flow.sender, node, flow.name, latency_us)
            for listener in self.listeners:
                listener(received)

    def note_turn(self, turn: Turn) -> None:
        """After a node's events: find the flows that it was told of and has not taken on."""
        if turn.node not in self._asked:
            return
        for item in turn.step.inputs:
            if isinstance(item, Command) and item.name == ADD_FLOW:
                self._asked.discard(turn.node)
                flow = self.of_port[item.arguments["port"]]
                if turn.node not in flow.set_up_at:
                    flow.refused_by = turn.node
                    flow.account.lose_queue()

    def results(self, onu: str, now_ps: int) -> dict[str, FlowResult]:
        """Return the result of each of an ONU's flows. Asking changes no later result."""
        results = {}
        for name, flow in self.of_onu[onu].items():
            self._offer(flow, self._plant.now_ps)
            flow.account.expire(self._plant.now_ps - FRAME_PS)
            results[name] = flow.account.result(now_ps)
            later = (time_ps >= self._measure_from_ps for time_ps, _ in flow.injected)
            results[name]["packets_offered"] += sum(later)
        return results

    def _contract(self, onu: OnuSection, flow: FlowSection) -> dict[str, Any]:
        terms = {"direction", "fixed_mbps", "assured_mbps", "max_mbps", "surplus"}
        return flow.model_dump(include=terms) | {
            "queue_bytes": flow.queue_bytes,
            "framing": flow.framing,
            "guaranteed_share": self._lines[flow.direction].guaranteed_share(onu, flow),
        }

    def _add(self, onu: OnuSection, name: str, terms: dict[str, Any]) -> HostedFlow:
        port, bits = FLOW_PORTS[len(self.of_port)], BITS_PER_SYMBOL[onu.modulation]
        config = FlowConfig(serial=onu.serial, port=port, bits_per_symbol=bits, **terms)
        account = FlowAccount(config, self._measure_from_ps, self._longest_flight_ps)
        flow = self.of_onu[onu.name][name] = self.of_port[port] = HostedFlow(
            name, onu.name, account
        )
        self._of_sender[flow.sender].append(flow)
        if onu.name in self._powered:
            self._ask(onu.name, flow)
        return flow

    def _ask(self, node: str, flow: HostedFlow) -> None:
        self._asked.add(node)
        self._plant.command(node, Command(ADD_FLOW, asdict(flow.account.config)))

    def _offer(self, flow: HostedFlow, before_ps: int) -> None:
        """Put in the account all that has been made before this time."""
        source, injected = flow.source, flow.injected
        while (source and source.next_ps < before_ps) or (injected and injected[0][0] < before_ps):
            is_open = flow.sender in self._powered and flow.refused_by is None
            if source:
                flow.account.offer(*source.take(before_ps), is_open)
            else:
                time_ps, data = injected.popleft()
                flow.account.offer([time_ps], [data], is_open)
