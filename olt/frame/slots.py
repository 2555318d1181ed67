"""The allocation of time on subcarriers."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter

from mac.timing import GUARD_PS

_END = itemgetter(1)


class SlotAllocator:
    """Keeps the reservations of each subcarrier, with a guard time after each."""

    def __init__(self) -> None:
        self._taken: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def find(
        self,
        subcarriers: Iterable[int],
        earliest_ps: int,
        latest_ps: int,
        duration_ps: int,
        grid_ps: int,
    ) -> int | None:
        """Find the first start, a multiple of `grid_ps`, at which all the subcarriers are free.

        It returns None if there is none from `earliest_ps` to `latest_ps`.
        """
        timelines = [self._taken[subcarrier] for subcarrier in subcarriers]
        length_ps = duration_ps + GUARD_PS
        start_ps = earliest_ps
        while (start_ps := -(-start_ps // grid_ps) * grid_ps) <= latest_ps:
            free_ps = max([_first_free(timeline, start_ps, length_ps) for timeline in timelines])
            if free_ps == start_ps:
                return start_ps
            start_ps = free_ps
        return None

    def take(self, subcarriers: Iterable[int], start_ps: int, duration_ps: int) -> None:
        """Reserve a stretch that `find` has found."""
        for subcarrier in subcarriers:
            insort(self._taken[subcarrier], (start_ps, start_ps + duration_ps + GUARD_PS))

    def gaps(self, subcarriers: Iterable[int], start_ps: int, end_ps: int) -> list[tuple[int, int]]:
        """Return the stretches between two times in which all these subcarriers are free."""
        spans = sorted(span for k in subcarriers for span in self._taken[k] if span[1] > start_ps)
        gaps = []
        for begin_ps, finish_ps in [*spans, (end_ps, end_ps)]:
            if start_ps < min(begin_ps, end_ps):
                gaps.append((start_ps, min(begin_ps, end_ps)))
            start_ps = max(start_ps, finish_ps)
        return gaps

    def last_end_ps(self, subcarriers: Iterable[int]) -> int:
        """Return when the last reservation on these subcarriers ends, or 0 if there is none."""
        return max([0, *[spans[-1][1] for k in subcarriers if (spans := self._taken[k])]])

    def longest_gap(
        self, subcarrier: int, others: Iterable[int], start_ps: int, end_ps: int
    ) -> tuple[int, int]:
        """Find the longest stretch in which a subcarrier is free and no other's slot begins."""
        longest, dark_from_ps = (start_ps, start_ps), start_ps
        beginnings = [(span[0], span[0]) for other in others for span in self._taken[other]]
        for begin_ps, finish_ps in sorted([*self._taken[subcarrier], *beginnings, (end_ps,) * 2]):
            if min(begin_ps, end_ps) - dark_from_ps > longest[1] - longest[0]:
                longest = (dark_from_ps, min(begin_ps, end_ps))
            dark_from_ps = max(dark_from_ps, finish_ps)
        return longest

    def forget_before(self, time_ps: int) -> None:
        """Drop the reservations that have ended by this time."""
        for timeline in self._taken.values():
            timeline[:] = [span for span in timeline if span[1] > time_ps]


def _first_free(timeline: list[tuple[int, int]], start_ps: int, length_ps: int) -> int:
    for index in range(bisect_right(timeline, start_ps, key=_END), len(timeline)):
        begin_ps, end_ps = timeline[index]
        if begin_ps >= start_ps + length_ps:
            break
        start_ps = end_ps
    return start_ps
