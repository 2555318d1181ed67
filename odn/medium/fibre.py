"""One stretch of fibre, whose delay follows its temperature, and which may be cut."""

import math
from dataclasses import dataclass

from phy.fibre import DELAY_PS_PER_KM, THERMAL_DELAY_PS_PER_KM_K
from phy.units import MS, SECOND

MEMORY_PS = 100 * MS
"""No capture reaches further back than this, so older history is dropped."""

FOREVER_PS = 2**63

SETTLED_TIME_CONSTANTS = 40


@dataclass(frozen=True, slots=True)
class _Warming:
    """A step in temperature, through a first-order lag."""

    start_ps: int
    change_ps: float
    time_constant_ps: float

    def delay_ps(self, time_ps: int) -> float:
        if time_ps <= self.start_ps:
            return 0.0
        if not self.time_constant_ps:
            return self.change_ps
        return -self.change_ps * math.expm1((self.start_ps - time_ps) / self.time_constant_ps)

    def has_settled(self, time_ps: int) -> bool:
        return time_ps - self.start_ps > SETTLED_TIME_CONSTANTS * self.time_constant_ps + MEMORY_PS


class Fibre:
    def __init__(self, length_km: float) -> None:
        self.length_km = length_km
        self.settled_ps = length_km * DELAY_PS_PER_KM
        self.unsettled_ps = 0.0
        """The delay is always within this of `settled_ps`."""
        self.cuts: list[tuple[int, int]] = []
        """When it was dark, at its end by the splitter."""
        self._warmings: list[_Warming] = []

    @property
    def is_cut(self) -> bool:
        return bool(self.cuts) and self.cuts[-1][1] == FOREVER_PS

    def delay_ps(self, time_ps: int) -> float:
        if not self._warmings:
            return self.settled_ps
        return self.settled_ps + sum(one.delay_ps(time_ps) for one in self._warmings)

    def change_temperature(self, time_ps: int, change_k: float, time_constant_s: float) -> None:
        self.settled_ps += sum(one.change_ps for one in self._warmings if one.has_settled(time_ps))
        self._warmings = [one for one in self._warmings if not one.has_settled(time_ps)]
        change_ps = change_k * self.length_km * THERMAL_DELAY_PS_PER_KM_K
        self._warmings.append(_Warming(time_ps, change_ps, time_constant_s * SECOND))
        self.unsettled_ps = sum(abs(one.change_ps) for one in self._warmings)

    def cut(self, time_ps: int) -> None:
        if not self.is_cut:
            recent = [cut for cut in self.cuts if cut[1] > time_ps - MEMORY_PS]
            self.cuts = [*recent, (time_ps, FOREVER_PS)]

    def repair(self, time_ps: int) -> None:
        if self.is_cut:
            self.cuts[-1] = self.cuts[-1][0], time_ps
