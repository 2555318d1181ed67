"""Finds granted bursts that overlap another burst on their own subcarrier."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator

from odn import Arrival


class CollisionDetector:
    """Counts the granted bursts that collide at the OLT.

    A burst is judged only once it has ended, since a fibre cut or a power-off may still shorten it.
    """

    def __init__(self) -> None:
        self._by_start: list[tuple[int, int, Arrival]] = []
        self._by_end: list[tuple[int, str, int, Arrival]] = []
        self._order = itertools.count()
        self._active: defaultdict[int | None, dict[int, tuple[Arrival, list[Arrival]]]]
        self._active = defaultdict(dict)
        self.count = 0

    def add(self, arrival: Arrival) -> None:
        """Note a burst that is on its way."""
        if arrival.label.subcarrier is not None:
            heapq.heappush(self._by_start, (arrival.arrival_ps, next(self._order), arrival))

    def pop_collisions(self, before_ps: int) -> Iterator[tuple[int, Arrival, list[str]]]:
        """Yield each collided burst that has ended: its end time, itself, and the nodes it met."""
        while self._by_start and self._by_start[0][0] < before_ps:
            start_ps, key, arrival = heapq.heappop(self._by_start)
            yield from self._pop_ended(start_ps)
            self._begin(key, arrival)
        yield from self._pop_ended(before_ps)

    def _begin(self, key: int, arrival: Arrival) -> None:
        active = self._active[arrival.label.subcarrier]
        for _, its_overlapping in active.values():
            its_overlapping.append(arrival)
        active[key] = arrival, [other for other, _ in active.values()]
        heapq.heappush(self._by_end, (arrival.end_ps, arrival.node, key, arrival))

    def _pop_ended(self, before_ps: int) -> Iterator[tuple[int, Arrival, list[str]]]:
        while self._by_end and self._by_end[0][0] < before_ps:
            end_ps, _, key, arrival = heapq.heappop(self._by_end)
            _, overlapping = self._active[arrival.label.subcarrier].pop(key)
            met = {
                other.node for other in overlapping if other.delivered and _overlap(arrival, other)
            }
            if met and arrival.delivered and arrival.label.grant is not None:
                self.count += 1
                yield end_ps, arrival, sorted(met)


def _overlap(one: Arrival, other: Arrival) -> bool:
    return one.arrival_ps < other.end_ps and other.arrival_ps < one.end_ps
