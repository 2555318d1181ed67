"""Cutting flows' bytes into the bursts that fit the free time of a subcarrier."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mac import xgem
from mac.flow_burst import MAX_FLOW_SYMBOLS
from mac.timing import GUARD_PS
from phy.modem.fec import BLOCK_BYTES, OVERHEAD_BYTES, fec_symbols

LEAST_PART_BYTES = 256
"""A flow is not split for a smaller part than this."""

_QPSK_BITS = 2


@dataclass(frozen=True)
class BurstShape:
    """How long the flows' bursts of one direction take."""

    symbols_ps: Callable[[int], int]
    """The duration of a burst with so many symbols."""
    header_symbols: int
    grid_ps: int

    def duration_ps(self, byte_count: int, bits_per_symbol: int) -> int:
        """Return the duration of a burst with this many bytes."""
        return self.symbols_ps(self.header_symbols + fec_symbols(byte_count, bits_per_symbol))

    def fitting_bytes(self, time_ps: int, bits_per_symbol: int) -> int:
        """Return the most bytes, in whole words, that a burst of at most this duration holds."""
        longest_bytes = MAX_FLOW_SYMBOLS // fec_symbols(BLOCK_BYTES, bits_per_symbol) * BLOCK_BYTES
        sizes = range(0, longest_bytes + 1, xgem.WORD_BYTES)
        if self.duration_ps(sizes[-1], bits_per_symbol) <= time_ps:
            return sizes[-1]
        count = bisect_right(sizes, time_ps, key=lambda n: self.duration_ps(n, bits_per_symbol))
        return sizes[max(count - 1, 0)]

    @cached_property
    def byte_ps(self) -> float:
        """The time that a byte adds to a long burst in QPSK."""
        byte_count = 50 * BLOCK_BYTES
        return (
            self.duration_ps(byte_count, _QPSK_BITS) - self.duration_ps(0, _QPSK_BITS)
        ) / byte_count

    @cached_property
    def poll_ps(self) -> int:
        """The time that a burst without data takes, with its guard."""
        return self.duration_ps(0, _QPSK_BITS) + GUARD_PS + self.grid_ps

    @cached_property
    def overhead_ps(self) -> float:
        """The most that a burst takes beyond its bytes' time. A short block keeps all parity."""
        return self.poll_ps + self.grid_ps + OVERHEAD_BYTES * self.byte_ps


class PlacedBurst(NamedTuple):
    """A flow's burst, with the bytes of its grant."""

    start_ps: int
    duration_ps: int
    byte_count: int

    @property
    def useful_bytes(self) -> int:
        """The backlog that it takes away. It may begin with a fragment, which needs a header."""
        return max(self.byte_count - xgem.HEADER_BYTES, 0)


class FreeTime:
    """The gaps that are left in one frame of a subcarrier, which are filled from first to last."""

    def __init__(self, shape: BurstShape, gaps_ps: Iterable[tuple[int, int]]) -> None:
        self._shape = shape
        self._gaps_ps = deque(gap for gap in gaps_ps if gap[1] - gap[0] >= shape.poll_ps)
        total_ps = sum(end_ps - start_ps for start_ps, end_ps in self._gaps_ps)
        gaps, cuts = len(self._gaps_ps), total_ps // shape.symbols_ps(MAX_FLOW_SYMBOLS)
        self.splits = gaps + cuts
        """How often a gap's end or the longest burst can split a flow."""
        self.room_ps = max(total_ps - gaps * shape.overhead_ps - cuts * shape.poll_ps, 0.0)
        """Its time, less what those splits cost."""

    def take(self, byte_count: int, bits_per_symbol: int) -> Iterator[PlacedBurst]:
        """Yield the bursts for this much of a backlog, as far as they fit. 0 asks for a poll."""
        shape, gaps_ps = self._shape, self._gaps_ps
        while gaps_ps:
            start_ps, end_ps = gaps_ps.popleft()
            start_ps += -start_ps % shape.grid_ps
            size = wanted = byte_count and byte_count + xgem.HEADER_BYTES
            time_ps = end_ps - start_ps - GUARD_PS
            is_long = fec_symbols(size, bits_per_symbol) > MAX_FLOW_SYMBOLS
            if is_long or shape.duration_ps(size, bits_per_symbol) > time_ps:
                size = shape.fitting_bytes(time_ps, bits_per_symbol)
                if size < LEAST_PART_BYTES:
                    continue
            burst = PlacedBurst(start_ps, shape.duration_ps(size, bits_per_symbol), size)
            gaps_ps.appendleft((start_ps + burst.duration_ps + GUARD_PS, end_ps))
            yield burst
            if size == wanted:
                return
            byte_count = max(byte_count - burst.useful_bytes, xgem.LEAST_PAYLOAD_BYTES)


def whole_words(byte_count: float) -> int:
    """Round down to what a grant can carry: whole words, and no less than a frame's payload."""
    words_bytes = int(byte_count + 1e-6) // xgem.WORD_BYTES * xgem.WORD_BYTES
    return words_bytes if words_bytes >= xgem.LEAST_PAYLOAD_BYTES else 0
