"""The events of a run in time order, and the digest over them."""

import hashlib
import heapq
import itertools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

ENVELOPE = frozenset(("time_ps", "node", "event"))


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
    can be sorted.
    """

    def __init__(self, write: Callable[[bytes], object] | None = None) -> None:
        self._write = write
        self._waiting: list[tuple[int, str, int, bytes]] = []
        self._order = itertools.count()
        self._hash = hashlib.sha256()

    def add(self, record: Record) -> None:
        """Hold a record until it is released."""
        line = f"{record.line}\n".encode()
        heapq.heappush(self._waiting, (record.time_ps, record.node, next(self._order), line))

    def release(self, before_ps: float) -> None:
        """Write the records before this time. The caller must add no earlier ones afterwards."""
        while self._waiting and self._waiting[0][0] < before_ps:
            line = heapq.heappop(self._waiting)[-1]
            self._hash.update(line)
            if self._write:
                self._write(line)

    def digest(self) -> str:
        """Return the SHA-256 that events.jsonl would have if the run ended now."""
        whole = self._hash.copy()
        for *_, line in sorted(self._waiting):
            whole.update(line)
        return whole.hexdigest()
