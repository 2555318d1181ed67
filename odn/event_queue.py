"""The event queue of one node: its pending timers and captures, in order of time."""

import heapq
from typing import Literal, NamedTuple, TypeAlias

from odn.medium.render import CaptureRequest

NEVER_PS = 2**63 - 1

EntryKey: TypeAlias = tuple[Literal["listen", "wake"], str]


class QueueEntry(NamedTuple):
    """A pending timer, or with a `request` a pending capture, due on the plant's clock."""

    due_ps: int
    number: int
    """The order in which the node asked.

    Of entries that are due at once, the lowest comes first.
    """
    key: EntryKey
    request: CaptureRequest | None = None


class EventQueue:
    """A priority queue of `QueueEntry`s that holds at most one for each key."""

    def __init__(self) -> None:
        self.entries: dict[EntryKey, QueueEntry] = {}
        self.first: QueueEntry | None = None
        """The entry that is due first, or None if the queue is empty."""
        self._heap: list[tuple[int, int, EntryKey]] = []

    def schedule(self, entry: QueueEntry) -> None:
        """Add an entry. It replaces any entry of the same key."""
        due_ps, number, key, _ = entry
        self.entries[key] = entry
        heapq.heappush(self._heap, (due_ps, number, key))
        if len(self._heap) > 2 * len(self.entries) + 16:
            self._heap = sorted((one.due_ps, one.number, one.key) for one in self.entries.values())
        if not self.first or due_ps <= self.first.due_ps or key == self.first.key:
            self._find_first()

    def cancel(self, key: EntryKey) -> None:
        """Remove the entry of this key, if there is one."""
        if (entry := self.entries.pop(key, None)) and entry is self.first:
            self._find_first()

    def _find_first(self) -> None:
        while self._heap:
            due_ps, number, key = self._heap[0]
            self.first = entry = self.entries.get(key)
            if entry and entry.due_ps == due_ps and entry.number == number:
                return
            heapq.heappop(self._heap)
        self.first = None
