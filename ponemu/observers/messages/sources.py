"""Feeds a message trace: from a run as it goes, or from the folder of one that has ended."""

import json
import math
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mac.config import DEFAULT_PLOAM_KEY
from mac.messages import MESSAGES_BY_TITLE
from phy.units import NS
from ponemu.errors import InputError
from ponemu.observers.messages.trace import EVENTS, SETTLED_PS, MessageTrace, Party, TracedMessage
from ponemu.results.folder import (
    EVENTS_FILE,
    SCENARIO_FILE,
    checked_result,
    event_lines,
    run_folder,
)
from ponemu.results.trace import Record
from ponemu.run.emulation import Emulation
from ponemu.scenario.names import OLT, PLANT, suggestion
from ponemu.scenario.reading.files import read_source

KEPT_MESSAGES = 100_000


class LiveMessages:
    """The messages of a running network. Give it each event."""

    def __init__(
        self, emulation: Emulation, on_settled: Callable[[TracedMessage], None] | None = None
    ) -> None:
        self._emulation, self._parties = emulation, dict[str, Party]()
        self._trace = MessageTrace(self._parties)
        self._settled: deque[TracedMessage] = deque(maxlen=KEPT_MESSAGES)
        self._on_settled = on_settled or self._settled.append

    def add(self, record: Record) -> None:
        """Take one event."""
        if record.event in EVENTS and record.node != PLANT:
            if len(self._parties) <= len(onus := self._emulation.onus):
                delays_ps = {name: onu.delay_ps for name, onu in onus.items()}
                self._parties |= _parties(self._emulation.scenario.as_data(), delays_ps)
            self._trace.add(record.time_ps, record.node, record.event, record.fields)
            self.settle(record.time_ps - SETTLED_PS)

    def settle(self, before_ps: float) -> None:
        """Pass on the messages that left before this time."""
        for message in self._trace.take_before(before_ps):
            self._on_settled(message)

    def __iter__(self) -> Iterator[TracedMessage]:
        return iter([*self._settled, *self._trace.pending()])


class StoredMessages:
    """The messages of a finished run, of any release. Raises InputError if it is not one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder = run_folder(folder)
        result = checked_result(folder)
        for name in (EVENTS_FILE, SCENARIO_FILE):
            if not (folder / name).is_file():
                raise InputError(f"{folder} has no {name}, from which the messages are read")
        try:
            onus = result["onus"].items()
            delays_ps = {n: round((one["truth"]["round_trip_ns"] or 0) * NS / 2) for n, one in onus}
            self.parties = _parties(read_source(folder / SCENARIO_FILE), delays_ps)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{folder}: its files are not as a run left them: {error!r}") from None
        self.unreadable_lines = 0

    def __iter__(self) -> Iterator[TracedMessage]:
        trace = MessageTrace(self.parties)
        for name, line in event_lines(self._folder / EVENTS_FILE):
            if name is None or name in EVENTS:
                try:
                    fields = json.loads(line)
                    time_ps = int(fields["time_ps"])
                    trace.add(time_ps, fields["node"], fields["event"], fields)
                except (ValueError, KeyError, TypeError):
                    self.unreadable_lines += 1
                else:
                    yield from trace.take_before(time_ps - SETTLED_PS)
        yield from trace.take_before(math.inf)


def _parties(scenario: Mapping[str, Any], delays_ps: Mapping[str, int]) -> dict[str, Party]:
    olt = scenario["olt"]
    key = olt.get("ploam_key") or DEFAULT_PLOAM_KEY
    parties = {OLT: Party(bytes.fromhex(key), is_external=olt.get("external", False))}
    for onu in scenario["onus"]:
        if (name := onu["name"]) in delays_ps:
            own_key = bytes.fromhex(onu.get("ploam_key") or key)
            parties[name] = Party(
                own_key, onu["serial"], delays_ps[name], onu.get("external", False)
            )
    return parties


def selected(
    messages: Iterable[TracedMessage], onus: Collection[str] | None, title: str | None
) -> Iterator[TracedMessage]:
    """Keep the messages of these ONUs and of this name. None stands for any."""
    if title is not None and title not in MESSAGES_BY_TITLE:
        raise InputError(f"unknown message {title!r}{suggestion(str(title), MESSAGES_BY_TITLE)}")
    return (m for m in messages if title in (None, m.message) and (onus is None or m.onu in onus))
