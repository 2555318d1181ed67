"""The interface for watching a run without taking part in it."""

from collections.abc import Sequence
from pathlib import Path

from odn import Arrival
from phy.node import Action
from ponemu.results.model import Result
from ponemu.results.trace import Record
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario


class Observer:
    """The base class of whatever watches a run. Override the methods that you need.

    An observer runs in the plant's process, and must not change anything that it is shown.
    """

    def on_start(self, scenario: Scenario, folder: Path | None) -> None:
        """Handle the start of the run, before any node has attached."""

    def on_notice(self, text: str) -> None:
        """Handle a message for the user, such as an address or a wait. It is not in the trace."""

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Handle a completed step. An ONU has an arrival for each `Transmit`, in the same order."""

    def on_event(self, record: Record) -> None:
        """Handle an event as it is logged, which is up to one processing latency out of order."""

    def on_finish(self, result: Result) -> None:
        """Handle the end of the run, however it ended, once its files are written."""
