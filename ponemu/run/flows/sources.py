"""The sources of flows: when each packet is made, and what it holds."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache
from statistics import fmean
from typing import TypeAlias

import numpy as np

from mac.config import MAX_PACKET_BYTES
from phy.modem.sequences import hashed_bytes
from phy.units import MS, US
from ponemu.scenario.flows import FlowSection

Packets: TypeAlias = tuple[list[int], list[bytes]]
"""The times at which packets are made, in order, and their contents."""

Batch: TypeAlias = tuple[list[int], Sequence[bytes | slice]]
"""Packets to come, timed from the source's start. A slice is one of the pool of random bytes."""

BATCH_PACKETS = 256
POOL_BYTES = 2**18
NEVER_PS = 2**62


class Source:
    """Makes a flow's packets. What it makes does not depend on when it is asked."""

    def __init__(self, flow: FlowSection, rng: np.random.Generator) -> None:
        replay = flow.replay
        self._batches: Iterator[Batch] = iter([replay[:2]]) if replay else _generated(flow, rng)
        self._batch, self._taken = next(self._batches), 0
        self._stop_ps = math.inf if flow.stop_ms is None else round(flow.stop_ms * MS)
        self._start_ps: int | None = None
        self.next_ps: float = math.inf
        """When the next packet is made."""
        if flow.start_ms is not None:
            self.start(round(flow.start_ms * MS))

    def start(self, time_ps: int) -> None:
        """Start the source, unless it has a start already."""
        if self._start_ps is None:
            self._start_ps = time_ps
            self._find_next(time_ps)

    def take(self, before_ps: int) -> Packets:
        """Return the packets that are new before this time, or the first batch of them."""
        if (start_ps := self._start_ps) is None or self.next_ps >= before_ps:
            return [], []
        (times_ps, contents), first, pool = self._batch, self._taken, _pool()
        self._taken = bisect_left(times_ps, min(before_ps, self._stop_ps) - start_ps, first)
        new = slice(first, self._taken)
        self._find_next(start_ps)
        packets = [pool[one] if isinstance(one, slice) else one for one in contents[new]]
        return [start_ps + time_ps for time_ps in times_ps[new]], packets

    def _find_next(self, start_ps: int) -> None:
        if self._taken == len(self._batch[0]):
            self._batch, self._taken = next(self._batches, ([], [])), 0
        times_ps = self._batch[0]
        next_ps = start_ps + times_ps[self._taken] if times_ps else math.inf
        self.next_ps = next_ps if next_ps < self._stop_ps else math.inf


def _generated(flow: FlowSection, rng: np.random.Generator) -> Iterator[Batch]:
    """An on-off source is periodic on a clock that stands still while it is off."""
    assert flow.rate_mbps, "validation requires it"
    on_ps, off_ps = (flow.on_ms or 1.0) * MS, (flow.off_ms or 0.0) * MS
    interval_ps = 8 * fmean(flow.packet_bytes) / flow.rate_mbps * US * on_ps / (on_ps + off_ps)
    phase, last_ps = rng.random(), 0.0
    for first in itertools.count(0, BATCH_PACKETS):
        if flow.arrivals == "poisson":
            times_ps = last_ps + rng.exponential(interval_ps, BATCH_PACKETS).cumsum()
            last_ps = times_ps[-1]
        else:
            times_ps = (first + phase + np.arange(BATCH_PACKETS)) * interval_ps
            times_ps += times_ps // on_ps * off_ps
        starts = rng.integers(POOL_BYTES - MAX_PACKET_BYTES, size=BATCH_PACKETS)
        ends = starts + rng.choice(flow.packet_bytes, BATCH_PACKETS)
        whole_ps = np.minimum(times_ps, NEVER_PS).astype(np.int64).tolist()
        yield whole_ps, list(map(slice, starts.tolist(), ends.tolist()))


@cache
def _pool() -> bytes:
    return hashed_bytes("packets", POOL_BYTES).tobytes()
