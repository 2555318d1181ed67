"""The recent events of a network, to search and to show."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

from phy.units import MS
from ponemu.results.trace import Record

KEPT_EVENTS = 100_000
ROUTINE = ("grant", "burst_received", "packets_sent", "packets_delivered", "payload_received")


def matcher(
    event: str | None, nodes: list[str] | None, fields: Mapping[str, Any]
) -> Callable[[Record], bool]:
    return lambda record: (
        event in (None, record.event)
        and (nodes is None or record.node in nodes)
        and fields.items() <= record.fields.items()
    )


def timed_line(time_ps: int, text: str) -> str:
    """Return the text after its time, with "?" for each character that could steer a terminal."""
    printable = "".join(one if one.isprintable() else "?" for one in text)
    return f"{time_ps / MS:9.3f} ms  {printable}"


def event_line(time_ps: int, node: str, event: str, fields: Mapping[str, Any]) -> str:
    details = "".join(f" {key}={value}" for key, value in fields.items() if value is not None)
    return timed_line(time_ps, f"{node}: {event}{details}")


class EventLog:
    """Events are numbered from 0 as they come, and the oldest are forgotten."""

    def __init__(self) -> None:
        self._records: deque[Record] = deque(maxlen=KEPT_EVENTS)
        self.count = 0

    def add(self, record: Record) -> None:
        self._records.append(record)
        self.count += 1

    def since(self, number: int) -> Iterator[tuple[int, Record]]:
        newest = list(islice(reversed(self._records), self.count - number))
        return enumerate(reversed(newest), self.count - len(newest))

    def tail(self, count: int) -> str:
        """The last events as lines, without those that come with every burst or empty window."""
        notable = deque(filter(_is_notable, self._records), maxlen=count)
        records = sorted(notable, key=lambda record: record.time_ps)
        return "\n".join(event_line(r.time_ps, r.node, r.event, r.fields) for r in records)


def _is_notable(record: Record) -> bool:
    return record.event not in ROUTINE and record.fields.get("detections") != []
