"""Who has which subcarrier when."""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable

from mac.timing import GUARD_PS


class Calendar:
    """Reservations on subcarriers, each followed by a guard time."""

    def __init__(self) -> None:
        self._taken: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def reserve(
        self,
        subcarriers: Iterable[int],
        earliest_ps: int,
        latest_ps: int,
        duration_ps: int,
        grid_ps: int,
    ) -> int | None:
        """Take the first start, a multiple of `grid_ps`, at which all the subcarriers are free."""
        lanes = [self._taken[subcarrier] for subcarrier in subcarriers]
        length_ps = duration_ps + GUARD_PS
        start_ps = earliest_ps
        while (start_ps := -(-start_ps // grid_ps) * grid_ps) <= latest_ps:
            free_ps = max(_first_free(lane, start_ps, length_ps) for lane in lanes)
            if free_ps == start_ps:
                for lane in lanes:
                    insort(lane, (start_ps, start_ps + length_ps))
                return start_ps
            start_ps = free_ps
        return None

    def longest_darkness(self, start_ps: int, end_ps: int) -> tuple[int, int]:
        """The longest stretch between two times in which no subcarrier is taken."""
        longest, dark_from_ps = (start_ps, start_ps), start_ps
        taken = sorted(span for lane in self._taken.values() for span in lane)
        for begin_ps, finish_ps in [*taken, (end_ps, end_ps)]:
            if min(begin_ps, end_ps) - dark_from_ps > longest[1] - longest[0]:
                longest = (dark_from_ps, min(begin_ps, end_ps))
            dark_from_ps = max(dark_from_ps, finish_ps)
        return longest

    def forget_before(self, time_ps: int) -> None:
        for lane in self._taken.values():
            lane[:] = [span for span in lane if span[1] > time_ps]


def _first_free(lane: list[tuple[int, int]], start_ps: int, length_ps: int) -> int:
    for index in range(bisect_right(lane, start_ps, key=lambda span: span[1]), len(lane)):
        begin_ps, end_ps = lane[index]
        if begin_ps >= start_ps + length_ps:
            break
        start_ps = end_ps
    return start_ps
