"""Watching a run without taking part in it."""

from collections.abc import Sequence
from pathlib import Path

from odn import Arrival
from phy.node import Action
from ponemu.results.model import Result
from ponemu.results.trace import Record
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario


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
