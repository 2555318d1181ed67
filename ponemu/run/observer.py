"""Watching a run without taking part in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from odn import Arrival, Step
from phy.node import Action, Input, Packet
from ponemu.results.model import Result
from ponemu.results.trace import Record
from ponemu.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Turn:
    """A step of the plant, and the user traffic that goes with it."""

    step: Step
    packets: tuple[Packet, ...] = ()

    @property
    def node(self) -> str:
        return self.step.node

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        return self.step.inputs + self.packets


class Observer:
    """Override what you need. It runs in the plant's process, and must change nothing it sees."""

    def on_start(self, scenario: Scenario, folder: Path | None) -> None:
        """Before any node has attached."""

    def on_notice(self, text: str) -> None:
        """News of the wall-clock world, such as an address or a wait; it is not in the trace."""

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """After each step. An ONU has an arrival for each `Transmit`, in the same order."""

    def on_event(self, record: Record) -> None:
        """Each event at once, so up to one processing latency out of time order."""

    def on_finish(self, result: Result) -> None:
        """However the run ended, once its files are written."""
