"""What one node is waiting for, in order of time."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

from odn.medium.render import Exposure

NEVER_PS = 2**63 - 1

Key: TypeAlias = tuple[Literal["listen", "wake"], str]


@dataclass(frozen=True, slots=True)
class Appointment:
    due_ps: int
    number: int
    """Among those due at once, the one asked for first comes first."""
    key: Key
    exposure: Exposure | None = None


class Diary:
    def __init__(self) -> None:
        self._appointments: dict[Key, Appointment] = {}
        self._queue: list[tuple[int, int, Key]] = []

    def __len__(self) -> int:
        return len(self._appointments)

    def __iter__(self) -> Iterator[Appointment]:
        return iter(self._appointments.values())

    def get(self, key: Key) -> Appointment | None:
        return self._appointments.get(key)

    def enter(self, appointment: Appointment) -> None:
        """It replaces any of the same key."""
        self._appointments[appointment.key] = appointment
        heapq.heappush(self._queue, (appointment.due_ps, appointment.number, appointment.key))
        if len(self._queue) > 2 * len(self) + 16:
            self._queue = sorted((one.due_ps, one.number, one.key) for one in self)

    def cancel(self, key: Key) -> None:
        self._appointments.pop(key, None)

    def first(self) -> Appointment | None:
        while self._queue:
            due_ps, number, key = self._queue[0]
            appointment = self._appointments.get(key)
            if appointment and (appointment.due_ps, appointment.number) == (due_ps, number):
                return appointment
            heapq.heappop(self._queue)
        return None
