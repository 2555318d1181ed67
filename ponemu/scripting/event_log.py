"""The recent events of a network, to search and to show."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

from phy.plain import plain
from phy.units import MS
from ponemu.results.trace import Record

KEPT_EVENTS = 100_000


def matcher(
    event: str | None, nodes: list[str] | None, fields: Mapping[str, Any]
) -> Callable[[Record], bool]:
    """Return a test for events with this name, node and fields. None matches any name or node."""
    wanted = plain(fields)
    return lambda record: (
        event in (None, record.event)
        and (nodes is None or record.node in nodes)
        and all(k in record.fields and plain(record.fields[k]) == v for k, v in wanted.items())
    )


def timed_line(time_ps: int, text: str) -> str:
    """Return the text after its time, with "?" for each character that could steer a terminal."""
    printable = "".join(one if one.isprintable() else "?" for one in text)
    return f"{time_ps / MS:9.3f} ms  {printable}"


def event_line(time_ps: int, node: str, event: str, fields: Mapping[str, Any]) -> str:
    """Format an event as one line of text, without the fields that are None."""
    details = "".join(f" {key}={value}" for key, value in fields.items() if value is not None)
    return timed_line(time_ps, f"{node}: {event}{details}")


class EventLog:
    """The last KEPT_EVENTS events of a network, numbered from 0 in the order they came."""

    def __init__(self) -> None:
        self._records: deque[Record] = deque(maxlen=KEPT_EVENTS)
        self.count = 0

    def add(self, record: Record) -> None:
        """Append an event, and forget the oldest if the log is full."""
        self._records.append(record)
        self.count += 1

    def since(self, number: int) -> Iterator[tuple[int, Record]]:
        """Return the kept events from this number on, each with its number."""
        newest = list(islice(reversed(self._records), self.count - number))
        return enumerate(reversed(newest), self.count - len(newest))

    def tail(self, count: int) -> str:
        """Return the last events as lines, without those of every burst or empty window."""
        notable = deque(filter(_is_notable, self._records), maxlen=count)
        records = sorted(notable, key=lambda record: record.time_ps)
        return "\n".join(event_line(r.time_ps, r.node, r.event, r.fields) for r in records)


def _is_notable(record: Record) -> bool:
    return record.event != "grant" and not record.is_routine
