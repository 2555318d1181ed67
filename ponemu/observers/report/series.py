"""A quantity over a run of any length, in bounded memory and with its extremes intact."""

from dataclasses import dataclass

import numpy as np

from phy.dsp import Reals

MOST_BINS = 256


@dataclass(slots=True)
class _Bin:
    count: int
    total_ps: int
    low: float
    total: float
    high: float


class Series:
    """Gathers values in bins of time, whose width doubles whenever the run outgrows them."""

    def __init__(self) -> None:
        self._bins: dict[int, _Bin] = {}
        self._doublings = 0

    def add(self, time_ps: int, value: float) -> None:
        """Add a value at a time."""
        while time_ps >> self._doublings >= MOST_BINS:
            self._doublings += 1
            narrow, self._bins = self._bins, {}
            for index, one in narrow.items():
                self._merge(index // 2, one)
        self._merge(time_ps >> self._doublings, _Bin(1, time_ps, value, value, value))

    def table(self) -> Reals:
        """Return a row for each bin, in order: mean time in ps, and lowest, mean and
        highest value.
        """
        bins = (self._bins[index] for index in sorted(self._bins))
        rows = [(b.total_ps / b.count, b.low, b.total / b.count, b.high) for b in bins]
        return np.array(rows, np.float64).reshape(-1, 4)

    def _merge(self, index: int, new: _Bin) -> None:
        known = self._bins.setdefault(index, new)
        if known is not new:
            known.count += new.count
            known.total_ps += new.total_ps
            known.total += new.total
            known.low, known.high = min(known.low, new.low), max(known.high, new.high)
