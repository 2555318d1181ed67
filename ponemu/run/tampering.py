"""Hands each `tamper` event to an end that can carry it out, and follows what comes of it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

from mac.tampering import TAMPER, TamperRule
from odn import Plant
from phy.node import Command
from ponemu.run.scoring import events
from ponemu.run.turn import Turn
from ponemu.scenario.events import TamperEvent
from ponemu.scenario.names import OLT


@dataclass(eq=False)
class HostedTamper:
    """One event for one ONU. `rule` counts down what is left to skip and to harm."""

    event: TamperEvent
    onu: str
    rule: TamperRule
    ends: list[str]
    """The nodes that may carry it out, in order of choice. Those that do not are taken off."""
    is_armed: bool = False


class TamperHost:
    """Keeps the rules, since a node forgets them with its power."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._tampers: list[HostedTamper] = []

    def __iter__(self) -> Iterator[HostedTamper]:
        return iter(self._tampers)

    def add(self, event: TamperEvent, onu: str, serial: str, prefers_olt: bool) -> None:
        """Begin a tamper. The ONU knows best which messages are its own, so it is asked first."""
        terms = event.model_dump(include={"message", "effect", "count", "skip", "fields"})
        rule = TamperRule(rule=len(self._tampers), serial=serial, frames=event.frames or 1, **terms)
        self._tampers.append(
            HostedTamper(event, onu, rule, [OLT, onu] if prefers_olt else [onu, OLT])
        )
        self._ask(self._tampers[-1])

    def note_power_on(self, node: str) -> None:
        """Give a node that has just been switched on the rules that are not used up."""
        for tamper in self._tampers:
            if tamper.rule.count and tamper.ends[:1] == [node]:
                self._ask(tamper)

    def note_event(self, node: str, event: events.TamperProgress) -> None:
        """Take note of what a node has logged about one of its rules."""
        if event.rule >= len(self._tampers) or (tamper := self._tampers[event.rule]).ends[:1] != [
            node
        ]:
            return
        if isinstance(event, events.Tampered):
            tamper.rule.count = max(tamper.rule.count - 1, 0)
        elif isinstance(event, events.TamperSkipped):
            tamper.rule.skip = max(tamper.rule.skip - 1, 0)
        else:
            tamper.is_armed = True

    def note_turn(self, turn: Turn) -> None:
        """After a node's events: pass on the rules that it was given and has not taken on."""
        for item in turn.step.inputs if self._tampers else ():
            if isinstance(item, Command) and item.name == TAMPER:
                tamper = self._tampers[item.arguments["rule"]]
                if not tamper.is_armed and tamper.ends[:1] == [turn.node]:
                    del tamper.ends[0]
                    self._ask(tamper)

    def _ask(self, tamper: HostedTamper) -> None:
        for node in tamper.ends[:1]:
            self._plant.command(node, Command(TAMPER, asdict(tamper.rule)))
