"""All the light of one direction, in the order in which it passes the OLT."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from odn.medium.light import Emission, Passage
from odn.medium.path import Path
from phy.units import US

FRINGE_PS = 1 * US
"""More than ringing, walk-off and echoes ever spread light beyond its nominal ends."""


class _Entry(NamedTuple):
    at_olt_ps: int
    node: str
    number: int
    emission: Emission
    path: Path | None
    """The sender's, upstream. Downstream each listener brings its own."""


class Line:
    def __init__(self) -> None:
        self.samples_of: Counter[str] = Counter()
        """How many of each node's samples it holds."""
        self._entries: list[_Entry] = []
        self._longest_ps = 0
        self._news: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, emission: Emission, path: Path | None) -> None:
        at_olt_ps = emission.start_ps + (round(path.delay_ps(emission.start_ps)) if path else 0)
        insort(self._entries, _Entry(at_olt_ps, emission.node, emission.number, emission, path))
        duration_ps = emission.end_ps - emission.start_ps
        self._longest_ps = max(self._longest_ps, duration_ps)
        self.samples_of[emission.node] += emission.sample_count
        first_ps, last_ps = self._news or (at_olt_ps, at_olt_ps)
        self._news = min(first_ps, at_olt_ps), max(last_ps, at_olt_ps + duration_ps)

    def take_news(self) -> tuple[int, int] | None:
        """The span, at the OLT, of all light added since the last call."""
        news, self._news = self._news, None
        return news and (news[0] - FRINGE_PS, news[1] + FRINGE_PS)

    def passages(self, listener: Path | None, from_ps: int, to_ps: int) -> Iterator[Passage]:
        """At least all light at the listener between two times, about in order of arrival."""
        shortest_ps, longest_ps = listener.delay_range_ps if listener else (0, 0)
        first_ps, last_ps = from_ps - longest_ps - FRINGE_PS, to_ps - shortest_ps + FRINGE_PS
        entries = self._entries
        for index in range(bisect_left(entries, (first_ps - self._longest_ps,)), len(entries)):
            at_olt_ps, _, _, emission, path = entries[index]
            if at_olt_ps > last_ps:
                return
            if at_olt_ps + emission.end_ps - emission.start_ps < first_ps:
                continue
            if (way := path or listener) and (passage := Passage.of(emission, way)):
                yield passage

    def silence(self, node: str, time_ps: int) -> None:
        """Cut short what a node is sending, and cancel what it has queued."""
        for entry in self._entries:
            emission = entry.emission
            if entry.node == node and emission.end_ps > time_ps and emission.stop_ps is None:
                emission.stop_ps = time_ps
        self._keep([one for one in self._entries if not _is_cancelled(one.emission)])

    def retime(self) -> None:
        """Put the light in order again, after a delay has changed."""
        entries = self._entries
        self._keep([])
        for entry in entries:
            self.add(entry.emission, entry.path)

    def forget(self, before_ps: int) -> None:
        """Drop light that had wholly passed the OLT by then."""
        self._keep(
            [
                entry
                for entry in self._entries
                if entry.at_olt_ps + entry.emission.end_ps - entry.emission.start_ps
                >= before_ps - FRINGE_PS
            ]
        )

    def _keep(self, entries: list[_Entry]) -> None:
        self._entries, self._longest_ps = entries, 0
        self.samples_of.clear()
        for _, node, _, emission, _ in entries:
            self.samples_of[node] += emission.sample_count
            self._longest_ps = max(self._longest_ps, emission.end_ps - emission.start_ps)


def _is_cancelled(emission: Emission) -> bool:
    return emission.stop_ps is not None and emission.stop_ps <= emission.start_ps
