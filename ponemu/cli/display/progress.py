"""Shows each ONU's progress: as a live table on a terminal, and as plain lines anywhere else."""

import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO, get_args

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from odn import Arrival
from phy.node import Action
from phy.units import MS
from ponemu.results.model import Result, State
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario
from ponemu.scenario.names import OLT, PLANT
from ponemu.scripting.event_log import event_line, timed_line

STATE_STYLES = {"off": "dim", "operation": "green", "lost_sync": "red", "stopped": "red"}
JOINING_STYLE = "yellow"
ACTIVATION = ("initial", "registration", "ranging", "calibration", "operation")
ROUTINE_EVENTS = ("power_on", "packets_delivered", "collision")
HEARTBEAT_LINE_S = 10.0


def progress_display(stream: TextIO) -> Observer:
    """Return the observer that suits this stream: a live table or plain lines."""
    console = Console(file=stream)
    return LiveTable(console) if stream.isatty() and console.is_interactive else PlainLines(stream)


@contextmanager
def unless_closed(stream: TextIO) -> Iterator[None]:
    """Ignore a closed pipe, since after `| head` the run's files and status are still wanted."""
    try:
        yield
    except (BrokenPipeError, SystemExit):  # rich turns the first into the second
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def state_text(state: str) -> Text:
    """Return the name of an ONU state in its colour."""
    return Text(state, STATE_STYLES.get(state, JOINING_STYLE))


def _notice(record: Record) -> str | None:
    """Return the line for an alarm or a notable event of the plant, or None for other events."""
    fields = {key: value for key, value in record.fields.items() if value is not None}
    if record.node == OLT and record.event == "alarm":
        subject, what = OLT, f"alarm {fields.pop('kind', '')}"
    elif record.node == PLANT and record.event not in ROUTINE_EVENTS:
        subject, what = fields.pop("onu", PLANT), fields.pop("reason", record.event)
    else:
        return None
    return event_line(record.time_ps, subject, what, fields)


class PlainLines(Observer):
    """Prints a line for each change of state, alarm and scenario event."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._printed_s = time.monotonic()

    def on_notice(self, text: str) -> None:
        """Print the text at once."""
        self._printed_s = time.monotonic()
        with unless_closed(self._stream):
            print(text, file=self._stream, flush=True)

    def on_event(self, record: Record) -> None:
        """Print a notable event, or a line that shows progress if none has come for long."""
        if record.event == "state" and record.node != OLT:
            self.on_notice(
                timed_line(record.time_ps, f"{record.node}: {record.fields.get('state')}")
            )
        elif notice := _notice(record):
            self.on_notice(notice)
        elif time.monotonic() - self._printed_s > HEARTBEAT_LINE_S:
            self.on_notice(timed_line(record.time_ps, "running"))


@dataclass
class _OnuRow:
    state: str = "off"
    since_ps: int = 0
    onu_id: object = None
    attempts: int = 0
    packets: int = 0


class LiveTable(Observer):
    """Redraws a table of the ONUs in a terminal while the run goes on."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._rows: dict[str, _OnuRow] = {}
        self._title, self._duration_ms, self._now_ps = "", 1.0, 0
        self._live = Live(console=console, get_renderable=self._draw, transient=True)

    def on_start(self, scenario: Scenario, folder: Path | None) -> None:
        """Start the display, with a row for each ONU."""
        self._title, self._duration_ms = scenario.name, scenario.duration_ms
        self._rows = {onu.name: _OnuRow() for onu in scenario.onus}
        self._live.start()

    def on_notice(self, text: str) -> None:
        """Print the text above the table."""
        self._console.print(Text(text))

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Keep the emulated time for the progress bar."""
        self._now_ps = turn.step.time_ps

    def on_event(self, record: Record) -> None:
        """Print a notable event, or update the row of its ONU."""
        if notice := _notice(record):
            self.on_notice(notice)
        elif record.node == PLANT and record.event == "packets_delivered":
            self._rows[record.fields["onu"]].packets += len(record.fields["sequences"])
        elif record.node != OLT and record.event == "state":
            row = self._rows.setdefault(record.node, _OnuRow())
            row.state, row.since_ps = record.fields["state"], record.time_ps
            row.onu_id = record.fields.get("onu_id")
        elif record.event == "registration_sent":
            self._rows.setdefault(record.node, _OnuRow()).attempts += 1

    def on_finish(self, result: Result) -> None:
        """Remove the table."""
        self._live.stop()

    def _draw(self) -> Group:
        rows, now_ms = list(self._rows.items()), self._now_ps / MS
        heading = Table.grid(padding=(0, 2))
        bar = ProgressBar(self._duration_ms, now_ms, width=30)
        progress = (bar, f"{now_ms:.3f} of {self._duration_ms:g} ms")
        is_live = now_ms > self._duration_ms
        heading.add_row(Text(self._title, "bold"), *([f"{now_ms:.3f} ms"] if is_live else progress))
        counts = Counter(row.state for _, row in rows)
        totals = [
            Text.assemble(f"{counts[s]} ", state_text(s)) for s in get_args(State) if counts[s]
        ]
        room = max(self._console.height - 6, 1)
        if len(rows) > room:  # those that changed last
            rows = sorted(rows, key=lambda item: -item[1].since_ps)[:room]
        table = Table("ONU", "", "state", "ID", "attempts", "packets", box=None, pad_edge=False)
        for name, row in rows:
            reached = ACTIVATION.index(row.state) + 1 if row.state in ACTIVATION else 0
            steps = Text(("#" * reached).ljust(len(ACTIVATION), "."), state_text(row.state).style)
            numbers = ("" if row.onu_id is None else row.onu_id, row.attempts, row.packets)
            table.add_row(
                Text(name), steps, state_text(row.state), *(Text(str(n)) for n in numbers)
            )
        return Group(heading, table, Text(", ").join(totals))
