"""Plays a scenario on a plant, without I/O: it orders the turns, applies events and scores."""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from mac.flows import FlowDirection
from mac.pattern import packet_pattern
from odn import NodeFault, Plant, Step
from phy.node import Action, Command, Deliver, Describe, Event, Packet, Transmit
from phy.units import MS, NS
from ponemu.results.model import Fault, LineResult, Measurements
from ponemu.results.trace import Record, Trace
from ponemu.run import specs
from ponemu.run.flows.host import FlowHost
from ponemu.run.observer import Observer
from ponemu.run.scoring.events import (
    FlowEvent,
    ScoredEvent,
    StateChanged,
    TamperProgress,
    parse_event,
)
from ponemu.run.scoring.occupancy import Departure, Occupancy
from ponemu.run.scoring.onu import OnuScore
from ponemu.run.scoring.packets import PacketAccount
from ponemu.run.scoring.scoreboard import Scoreboard
from ponemu.run.tampering import TamperHost
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario, events, nodes
from ponemu.scenario.admission import LineCapacity, line_capacities
from ponemu.scenario.names import OLT, PLANT, members

SETTLING_PS = 1 * MS
"""How long `stop_when` waits after an event, so that it can put an ONU out of operation."""

MAX_PACKETS_PER_STEP = 2**16
MAX_BYTES_PER_STEP = 2**22
"""The most traffic that an ONU is handed in one step, which is far more than it can queue.

Whatever piles up beyond this during a long silence is counted as lost.
"""


class Emulation:
    """The plant, the scenario's timeline and the scoreboard of one run.

    The caller takes `next_turns`, has the nodes step, and must `complete` each turn before it takes
    more.
    """

    def __init__(self, scenario: Scenario, trace: Trace, observers: Sequence[Observer]) -> None:
        self.scenario = scenario
        self.plant = Plant(specs.plant_spec(scenario), scenario.seed)
        self.now_ps = 0
        """The latest time that any node has reached."""
        self.faults: list[Fault] = []
        self._trace, self._observers = trace, observers
        self._measure_from_ps = round(scenario.measure_from_ms * MS)
        self._scoreboard = Scoreboard(self._measure_from_ps, self._log)
        self.onus: Mapping[str, OnuScore] = self._scoreboard.onus
        self.flows = FlowHost(scenario, self.plant)
        self.tampers = TamperHost(self.plant)
        self._occupancy = {
            direction: Occupancy(line.subcarriers, self._measure_from_ps)
            for direction, line in line_capacities(scenario).items()
        }
        self._timeline: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._switched_on: set[str] = set()
        self._absent: set[str] = set()
        self.is_withheld: Callable[[str], bool] = lambda serial: False
        """Whether a controller keeps this serial number out of service."""
        self._olt_down_until_ps = 0
        self._held_orders: list[Command] = []
        """What the operator has told the OLT while it was down."""

        self._at(0, partial(self.plant.set_power, OLT, True))
        for onu in scenario.onus:
            self.add_onu(onu)
        for event in scenario.events:
            self.schedule(event)

    def add_onu(self, onu: nodes.OnuSection) -> None:
        """Connect an ONU to the plant, start its score, and schedule its power-on."""
        self.plant.add_onu(onu.name, specs.onu_spec(onu))
        packets = PacketAccount(specs.packet_clock(self.scenario, onu), self._measure_from_ps)
        truth = self.plant.truth(onu.name)
        score = OnuScore(onu.serial, packets, self._measure_from_ps, round(truth.round_trip_ps / 2))
        score.is_connected = truth.connected
        self._scoreboard.add_onu(onu.name, score)
        if onu.traffic:
            score.packet_bytes = onu.traffic.packet_bytes
        self.flows.add_onu(onu)
        if onu.power_on_ms is not None:
            self.schedule(events.OnuEvent(at_ms=onu.power_on_ms, action="power_on", onu=onu.name))

    def schedule(self, event: events.ScenarioEvent) -> None:
        """Put a scenario event on the timeline, once for each ONU that it names."""
        at_ps = round(event.at_ms * MS)
        everyone = list(self.onus) if isinstance(event, events.TamperEvent) else [None]
        for name in everyone if event.onu is None else members(event.onu, self.onus):
            self._at(at_ps, partial(self._apply_event, event, name))
        if event.action != "power_on":
            self._at(at_ps + SETTLING_PS, lambda: None)

    def tell_olt(self, command: Command) -> None:
        """Give the OLT an operator's command, now or as soon as it has power."""
        if self.plant.truth(OLT).powered:
            self.plant.command(OLT, command)
        else:
            self._held_orders.append(command)

    def reboot_olt(self) -> None:
        """Switch the OLT off and on. A command that follows reaches it after that."""
        self._held_orders.clear()
        self._restart_olt(0)

    def node_lost(self, name: str, reason: str) -> None:
        """Record that an ONU's process is gone, which the network sees as a loss of power."""

        def power_down() -> None:
            self._absent.add(name)
            self._set_power(name, False)
            self.faults.append({"node": name, "at_ms": self.now_ps / MS, "reason": reason})
            self._log(Record.of(self.now_ps, PLANT, "node_lost", {"onu": name, "reason": reason}))
            if (previous := self.onus[name].state) != "off":
                self.onus[name].enter("off", None, self.now_ps)
                fields = {"state": "off", "previous": previous, "cause": "lost", "onu_id": None}
                self._log(Record.of(self.now_ps, name, "state", fields))

        self._absent.add(name)
        self._at(self.now_ps, power_down)

    def node_restarted(self, name: str) -> None:
        """Record that a lost ONU has attached again, and power it if it should be on."""

        def power_up() -> None:
            self._absent.discard(name)
            self._log(Record.of(self.now_ps, PLANT, "node_restarted", {"onu": name}))
            self._switch(name, name in self._switched_on)

        self._at(self.now_ps, power_up)

    def next_turns(self, until_ps: int) -> list[Turn] | None:
        """Return the turns that can be taken side by side, or None once `until_ps` is reached.

        The list is empty when only an event of the timeline was due.
        """
        due_ps = self._timeline[0][0] if self._timeline else until_ps
        steps = self.plant.next_steps(max(min(due_ps, until_ps), self.plant.now_ps))
        self._scoreboard.settle(self.plant.now_ps)
        self._trace.release(self.plant.now_ps)
        self.now_ps = max(self.now_ps, steps[-1].time_ps if steps else self.plant.now_ps)
        if steps:
            return [self._turn(step) for step in steps if step.node not in self._absent]
        if due_ps >= until_ps:
            return None
        heapq.heappop(self._timeline)[-1]()
        return []

    def complete(self, turn: Turn, actions: Sequence[Action]) -> None:
        """Apply a node's actions to the plant, score them, and tell the observers.

        If this raises NodeFault, none of the actions has taken effect.
        """
        name, time_ps = turn.node, turn.step.time_ps
        logged = [_checked(turn, action) for action in actions if isinstance(action, Event)]
        arrivals = self.plant.apply(turn.step, actions)
        loses_power = bool(logged) and self.plant.has_lost_power_since(turn.step)
        for record, event in logged:
            self._log(record)
            if event is not None:
                self._score(name, event, time_ps, loses_power)
        for action in actions:
            if isinstance(action, Deliver):
                self.flows.note_delivery(name, action, time_ps)
            elif name == OLT and isinstance(action, Transmit | Describe):
                self._occupancy["downstream"].add(Departure.of(action), self.plant.now_ps)
        for arrival in arrivals:
            self._scoreboard.note_arrival(arrival, time_ps)
            self._occupancy["upstream"].add(arrival, self.plant.now_ps)
        self.flows.note_turn(turn)
        self.tampers.note_turn(turn)
        for observer in self._observers:
            observer.on_step(turn, actions, arrivals)

    @property
    def olt_features(self) -> tuple[str, ...]:
        """What the OLT has said that it can do."""
        return self._scoreboard.olt_features

    @property
    def is_all_operating(self) -> bool:
        """Whether every ONU is in operation with its link up, and no event is left."""
        in_service = (onu.state == "operation" and onu.link_up for onu in self.onus.values())
        return not self._timeline and all(in_service)

    def measurements(self, wall_s: float) -> Measurements:
        """Return the measurements of the run so far."""
        scoreboard = self._scoreboard
        onus = scoreboard.onu_results(self.plant.truth, self.now_ps)
        for name, onu in onus.items():
            onu["flows"] = self.flows.results(name, self.now_ps)
        return {
            "seed": self.scenario.seed,
            "emulated_ms": self.now_ps / MS,
            "wall_s": wall_s,
            "trace_digest": self._trace.digest(),
            "quiet_time_us": scoreboard.quiet_time_us(self.now_ps),
            "collisions": scoreboard.collisions.count,
            "upstream": self._line_result("upstream", scoreboard.service_bytes),
            "downstream": self._line_result("downstream", 0),
            "olt": scoreboard.olt_result(self.plant.truth),
            "onus": onus,
        }

    def finish(self) -> None:
        """Write the events that the trace still holds."""
        self._trace.release(math.inf)

    def _at(self, time_ps: int, callback: Callable[[], None]) -> None:
        heapq.heappush(self._timeline, (max(time_ps, self.now_ps), next(self._order), callback))

    def _log(self, record: Record) -> None:
        self._trace.add(record)
        for observer in tuple(self._observers):  # a subscriber may leave meanwhile
            observer.on_event(record)

    def _score(self, name: str, event: ScoredEvent, time_ps: int, loses_power: bool) -> None:
        if isinstance(event, FlowEvent):
            self.flows.note_event(name, event, time_ps)
        elif isinstance(event, TamperProgress):
            self.tampers.note_event(name, event)
        elif name == OLT:
            self._scoreboard.note_olt_event(event, time_ps)
        else:
            self._scoreboard.note_onu_event(name, event, time_ps, loses_power)
            if isinstance(event, StateChanged) and event.state == "operation":
                self.flows.note_operation(name, time_ps)

    def _line_result(self, direction: FlowDirection, service_bytes: int) -> LineResult:
        accounts = (one.account for one in self.flows if one.account.config.direction == direction)
        delivered_bytes = service_bytes + sum(account.delivered_bytes for account in accounts)
        shares = self._occupancy[direction].shares(self.now_ps)
        measured_ns = (self.now_ps - self._measure_from_ps) / NS
        return {
            "capacity_gbps": LineCapacity(self.scenario, direction).capacity_gbps,
            "throughput_gbps": 8 * delivered_bytes / measured_ns if shares else None,
            "occupancy": sum(shares) / len(shares) if shares else None,
            "subcarrier_occupancy": shares,
        }

    def _turn(self, step: Step) -> Turn:
        packets = self.flows.packets_for(step.node, step.time_ps)
        if step.node != OLT and (onu := self.onus[step.node]).packet_bytes:
            packets += _service_packets(onu, step.time_ps)
        return Turn(step, tuple(packets))

    def _switch(self, name: str, on: bool) -> None:
        (self._switched_on.add if on else self._switched_on.discard)(name)
        if name not in self._absent:
            if on and not self.plant.truth(name).powered:
                self.onus[name].powered_ps = self.now_ps
            self._set_power(name, on)

    def _set_power(self, name: str, on: bool) -> None:
        if on != self.plant.truth(name).powered:
            self.plant.set_power(name, on)
            self.flows.note_power(name, on, self.now_ps)
            if on:
                self.tampers.note_power_on(name)

    def _restart_olt(self, down_ps: int) -> None:
        def power_up() -> None:
            if self.now_ps >= self._olt_down_until_ps:  # else a later restart has made it longer
                self._set_power(OLT, True)
                while self._held_orders:
                    self.plant.command(OLT, self._held_orders.pop(0))

        self._set_power(OLT, False)
        self._olt_down_until_ps = max(self._olt_down_until_ps, self.now_ps + down_ps)
        self._at(self._olt_down_until_ps, power_up)
        self._at(self._olt_down_until_ps + SETTLING_PS, lambda: None)

    def _tamper(self, event: events.TamperEvent, name: str) -> None:
        is_outside = any(onu.name == name and onu.external for onu in self.scenario.onus)
        prefers_olt = is_outside and not self.scenario.olt.external
        self.tampers.add(event, name, self.onus[name].serial, prefers_olt)

    def _apply_event(self, event: events.ScenarioEvent, name: str | None) -> None:
        fields: dict[str, Any] = event.model_dump(exclude={"at_ms", "action"}) | {"onu": name}
        self._log(Record.of(self.now_ps, PLANT, event.action, fields))
        plant = self.plant
        match event:
            case events.OnuEvent(action="power_on" | "power_off") if name:
                self._switch(name, event.action == "power_on")
            case events.OnuEvent() if name:
                self.tell_olt(Command(event.action, {"serial": self.onus[name].serial}))
            case events.RogueEvent() if name:
                plant.command(name, Command(event.action, {"mode": event.mode}))
            case events.RestartOltEvent():
                self._restart_olt(round(event.down_ms * MS))
            case events.TamperEvent() if name:
                self._tamper(event, name)
            case events.FibreEvent():
                (plant.cut_fibre if event.action == "cut_fibre" else plant.repair_fibre)(name)
                for each in self.onus if name is None else [name]:
                    self.onus[each].note_fibre(plant.truth(each).connected, self.now_ps)
            case events.TemperatureEvent():
                plant.change_temperature(name, event.change_k, event.time_constant_s)
            case events.LaserDriftEvent() if name:
                plant.drift_laser(name, event.mhz_per_s * 1e6)
            case events.DropMessagesEvent():
                plant.drop_messages(event.direction, event.probability, name)


def _service_packets(onu: OnuScore, time_ps: int) -> list[Packet]:
    new = onu.packets.make_until(time_ps)
    most = min(MAX_PACKETS_PER_STEP, MAX_BYTES_PER_STEP // onu.packet_bytes)
    if excess := new[:-most]:
        onu.packets.drop(excess.start, len(excess), is_overflow=True)
    return [Packet(number, packet_pattern(number, onu.packet_bytes)) for number in new[-most:]]


def _checked(turn: Turn, event: Event) -> tuple[Record, ScoredEvent | None]:
    try:
        record = Record.of(turn.step.time_ps, turn.node, event.name, event.fields)
        return record, parse_event(record)
    except (ValueError, TypeError, RecursionError) as error:
        raise NodeFault(turn.node, f"its event {event.name!r} is malformed: {error}") from None
