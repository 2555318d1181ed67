"""The events of a run in time order, and the digest over them."""

import hashlib
import heapq
import itertools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

ENVELOPE = frozenset(("time_ps", "node", "event"))
ROUTINE = frozenset(
    ("burst_received", "packets_sent", "packets_delivered", "payload_sent", "payload_received")
) | {"data_sent", "data_dropped", "power_measured"}


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise ValueError(f"a {type(value).__name__} is not a JSON value")


to_json = json.JSONEncoder(
    allow_nan=False, check_circular=False, default=_plain, separators=(",", ":")
).encode


@dataclass(frozen=True, slots=True)
class Record:
    """One line of events.jsonl. `time_ps` is on the plant's clock."""

    time_ps: int
    node: str
    event: str
    fields: Mapping[str, Any]
    line: str

    @property
    def is_routine(self) -> bool:
        """Whether it is of the kind that each frame of a working network brings."""
        if self.event == "grant":
            return self.fields.get("kind") == "data"
        return self.event in ROUTINE or self.fields.get("detections") == []

    @classmethod
    def of(cls, time_ps: int, node: str, event: str, fields: Mapping[str, Any]) -> Self:
        """Build a record.

        Raises ValueError or TypeError if the fields cannot be written as JSON.
        """
        if taken := ENVELOPE.intersection(fields):
            raise ValueError(f"the field name {min(taken)!r} is reserved")
        line = to_json({"time_ps": time_ps, "node": node, "event": event, **fields})
        return cls(time_ps, node, event, fields, line)


class Trace:
    """Writes a run's events in time order, and hashes them.

    Nodes are stepped side by side, so records arrive slightly out of order and are held until they
    can be sorted. A brief trace leaves out the routine events.
    """

    def __init__(self, write: Callable[[bytes], object] | None = None, brief: bool = False) -> None:
        self._write, self._is_brief = write, brief
        self._waiting: list[tuple[int, str, int, str]] = []
        self._order = itertools.count()
        self._hash = hashlib.sha256()

    def add(self, record: Record) -> None:
        """Hold a record until it is released."""
        if self._is_brief and record.is_routine:
            return
        entry = record.time_ps, record.node, next(self._order), record.line
        heapq.heappush(self._waiting, entry)

    def release(self, before_ps: float) -> None:
        """Write the records before this time. The caller must add no earlier ones afterwards."""
        lines = []
        while self._waiting and self._waiting[0][0] < before_ps:
            lines.append(heapq.heappop(self._waiting)[-1])
        if data := _encoded(lines):
            self._hash.update(data)
            if self._write:
                self._write(data)

    def digest(self) -> str:
        """Return the SHA-256 that events.jsonl would have if the run ended now."""
        whole = self._hash.copy()
        whole.update(_encoded([line for *_, line in sorted(self._waiting)]))
        return whole.hexdigest()


def _encoded(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()
