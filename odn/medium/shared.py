"""The shared medium: all transmissions of one direction, in the order that they pass the OLT."""

import math
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from odn.medium.path import OpticalPath
from odn.medium.signals import Emission, ReceivedSignal
from phy.units import US

MAX_SPREAD_PS = 1 * US
"""A bound on how far ringing, walk-off and echoes spread a signal beyond its nominal ends."""


class _Entry(NamedTuple):
    """An emission in the medium, which sorts by the time at which it passes the OLT."""

    at_olt_ps: int
    node: str
    number: int
    emission: Emission
    path: OpticalPath | None
    """The sender's path, upstream. Downstream it is None, since each listener has its own."""
    end_at_olt_ps: int
    edges_hz: list[tuple[float, float]]
    """The lowest and the highest frequency of each sideband."""


class SharedMedium:
    """The emissions of one direction that are queued or may still be received."""

    def __init__(self) -> None:
        self.samples_of: Counter[str] = Counter()
        """The number of each node's samples that the medium holds."""
        self._entries: list[_Entry] = []
        self._longest_ps = 0
        self._added: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, emission: Emission, path: OpticalPath | None) -> None:
        """Insert an emission. `path` is the sender's upstream, and None downstream."""
        at_olt_ps = emission.start_ps + (round(path.delay_ps(emission.start_ps)) if path else 0)
        end_ps = at_olt_ps + emission.end_ps - emission.start_ps
        edges_hz = [
            (one.frequency_hz - one.rate_hz / 2, one.frequency_hz + one.rate_hz / 2)
            for one in emission.output.sidebands
        ]
        entry = _Entry(at_olt_ps, emission.node, emission.number, emission, path, end_ps, edges_hz)
        insort(self._entries, entry)
        self._longest_ps = max(self._longest_ps, end_ps - at_olt_ps)
        self.samples_of[emission.node] += emission.sample_count
        first_ps, last_ps = self._added or (at_olt_ps, at_olt_ps)
        self._added = min(first_ps, at_olt_ps), max(last_ps, end_ps)

    def take_added_span(self) -> tuple[int, int] | None:
        """Return the time span, at the OLT, of all that was added since the last call, if any."""
        added, self._added = self._added, None
        return added and (added[0] - MAX_SPREAD_PS, added[1] + MAX_SPREAD_PS)

    def signals(
        self,
        listener: OpticalPath | None,
        from_ps: int,
        to_ps: int,
        bands_hz: Sequence[tuple[float, float]] = ((-math.inf, math.inf),),
        spread_ps: int = MAX_SPREAD_PS,
    ) -> Iterator[ReceivedSignal]:
        """Yield the signals that reach a listener between two times, about in order of arrival.

        Some that lie just outside those times may be among them. `listener` is None for the OLT.
        Those that reach into none of `bands_hz`, each given by its edges, are left out.
        """
        shortest_ps, longest_ps = listener.delay_range_ps if listener else (0, 0)
        first_ps = from_ps - longest_ps - spread_ps
        last_ps = to_ps - shortest_ps + spread_ps
        entries = self._entries
        for index in range(bisect_left(entries, (first_ps - self._longest_ps,)), len(entries)):
            at_olt_ps, _, _, emission, path, end_at_olt_ps, edges_hz = entries[index]
            if at_olt_ps > last_ps:
                return
            if end_at_olt_ps < first_ps:
                continue
            for (low_hz, high_hz), (from_hz, to_hz) in product(edges_hz, bands_hz):
                if low_hz < to_hz and high_hz > from_hz:
                    route = path or listener
                    if route and (signal := ReceivedSignal.of(emission, route)):
                        yield signal
                    break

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
        self._keep([one for one in self._entries if one.end_at_olt_ps >= before_ps - MAX_SPREAD_PS])

    def _keep(self, entries: list[_Entry]) -> None:
        self._entries, self._longest_ps = entries, 0
        self.samples_of.clear()
        for _, node, _, emission, *_ in entries:
            self.samples_of[node] += emission.sample_count
            self._longest_ps = max(self._longest_ps, emission.end_ps - emission.start_ps)


def _is_cancelled(emission: Emission) -> bool:
    return emission.stop_ps is not None and emission.stop_ps <= emission.start_ps
