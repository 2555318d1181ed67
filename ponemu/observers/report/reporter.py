"""The observer that gives a run its report. Whatever goes wrong here, the result stands."""

from collections.abc import Callable, Sequence
from pathlib import Path

from mac.profiles import PROFILES
from odn import Arrival, Truth
from phy.node import Action
from ponemu.observers.report.collecting.base import RunContext
from ponemu.observers.report.collecting.collection import CollectorSet
from ponemu.observers.report.data import save_report_data
from ponemu.results.folder import SAMPLES_FILE
from ponemu.results.model import Result
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario


class Reporter(Observer):
    """The observer that collects the report's data during a run, and writes it at the end."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        truth: Callable[[str], Truth],
        notify: Callable[[str], None],
    ) -> None:
        self._folder, self._notify = folder, notify
        self._collection = CollectorSet(RunContext(scenario, PROFILES[scenario.profile], truth))

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Hand the step to the collectors."""
        self._collection.add_step(turn, actions, arrivals)

    def on_event(self, record: Record) -> None:
        """Hand the event to the collectors."""
        self._collection.add_event(record)

    def on_finish(self, result: Result) -> None:
        """Write samples.npz and report.html, or warn that it could not be done."""
        try:
            # Imported late, so that the nodes need not wait for it.
            from ponemu.observers.report.page import write_report

            save_report_data(self._folder / SAMPLES_FILE, self._collection.report_data())
            write_report(self._folder)
        except Exception as error:
            self._notify(f"warning: the report could not be drawn: {error}")
