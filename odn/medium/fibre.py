"""One stretch of fibre, whose delay follows its temperature, and which may be cut."""

import math
from dataclasses import dataclass

from phy.fibre import DELAY_PS_PER_KM, THERMAL_DELAY_PS_PER_KM_K
from phy.units import MS, SECOND

HISTORY_PS = 100 * MS
"""How long past events are remembered. No capture reaches further back than this."""

FOREVER_PS = 2**63

SETTLED_TIME_CONSTANTS = 40


@dataclass(frozen=True, slots=True)
class _TemperatureStep:
    """A step in temperature, which changes the delay by change·(1 − exp(−(t − start)/τ)).

    τ is the time constant of the fibre's first-order thermal lag.
    """

    start_ps: int
    change_ps: float
    time_constant_ps: float

    def delay_ps(self, time_ps: int) -> float:
        """Return how much the step has changed the delay by this time."""
        if time_ps <= self.start_ps:
            return 0.0
        if not self.time_constant_ps:
            return self.change_ps
        return -self.change_ps * math.expm1((self.start_ps - time_ps) / self.time_constant_ps)

    def has_settled(self, time_ps: int) -> bool:
        """Return whether the step was complete before all that is still remembered."""
        return time_ps - self.start_ps > SETTLED_TIME_CONSTANTS * self.time_constant_ps + HISTORY_PS


class Fibre:
    """A feeder or drop fibre, with its delay over time and its cuts."""

    def __init__(self, length_km: float) -> None:
        self.length_km = length_km
        self.settled_ps = length_km * DELAY_PS_PER_KM
        self.unsettled_ps = 0.0
        """A bound on how far the delay lies from `settled_ps`."""
        self.cuts: list[tuple[int, int]] = []
        """The start and end of each cut, as times at the fibre's end by the splitter."""
        self._steps: list[_TemperatureStep] = []

    @property
    def is_cut(self) -> bool:
        """Whether the fibre is cut now."""
        return bool(self.cuts) and self.cuts[-1][1] == FOREVER_PS

    def delay_ps(self, time_ps: int) -> float:
        """Return the one-way delay at the channel centre, at a time."""
        if not self._steps:
            return self.settled_ps
        return self.settled_ps + sum(one.delay_ps(time_ps) for one in self._steps)

    def change_temperature(self, time_ps: int, change_k: float, time_constant_s: float) -> None:
        """Start a temperature step, which adds to any earlier ones."""
        self.settled_ps += sum(one.change_ps for one in self._steps if one.has_settled(time_ps))
        self._steps = [one for one in self._steps if not one.has_settled(time_ps)]
        change_ps = change_k * self.length_km * THERMAL_DELAY_PS_PER_KM_K
        self._steps.append(_TemperatureStep(time_ps, change_ps, time_constant_s * SECOND))
        self.unsettled_ps = sum(abs(one.change_ps) for one in self._steps)

    def cut(self, time_ps: int) -> None:
        """Cut the fibre, unless it is cut already."""
        if not self.is_cut:
            recent = [cut for cut in self.cuts if cut[1] > time_ps - HISTORY_PS]
            self.cuts = [*recent, (time_ps, FOREVER_PS)]

    def repair(self, time_ps: int) -> None:
        """End the present cut, if there is one."""
        if self.is_cut:
            self.cuts[-1] = self.cuts[-1][0], time_ps
