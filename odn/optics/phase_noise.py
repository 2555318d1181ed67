"""Laser phase noise as a function of absolute time, readable in any order and in constant memory.

Time is cut into eras, eras into cells and cells into steps. An era is so long that the phases at
its two ends are independent. Its cells, and each cell's steps, are Brownian bridges drawn from
keyed streams, so only the cells that are looked at are ever drawn.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from odn.optics.gaussian import Gaussians
from phy.randomness import derive_seed
from phy.units import SECOND

STEP_VARIANCE = 1e-4
"""The variance of one step in rad². Within a step the phase is linear, which omits −48 dB."""

SHORTEST_STEP_PS = 4
CELL_STEPS = 4096
ERA_CELLS = 256


@dataclass(frozen=True)
class PhaseNoise:
    """A Wiener process whose change over a time t has the variance 2π·linewidth·t, in rad²."""

    seed: int
    linewidth_hz: float

    @cached_property
    def step_ps(self) -> int:
        """The time between the points at which the phase is drawn."""
        variance_per_ps = 2 * math.pi * self.linewidth_hz / SECOND
        return max(SHORTEST_STEP_PS, round(STEP_VARIANCE / variance_per_ps))

    def phase_rad(
        self, time_ps: int, offset_ps: float, rate_hz: float, count: int
    ) -> NDArray[np.float32]:
        """Return the phase, up to whole turns, at `count` samples from `time_ps + offset_ps` on."""
        phase = np.zeros(count, np.float32)
        if not self.linewidth_hz:
            return phase
        whole_ps = math.floor(offset_ps)
        first_cell, into_ps = divmod(time_ps + whole_ps, self.step_ps * CELL_STEPS)
        origin = (into_ps + (offset_ps - whole_ps)) / self.step_ps
        stride = SECOND / rate_hz / self.step_ps
        variance = 2 * math.pi * self.linewidth_hz * self.step_ps / SECOND
        done = 0
        while done < count:
            cells, start = divmod(origin + done * stride, CELL_STEPS)
            inside = min(count - done, math.floor((CELL_STEPS - start) / stride) + 1)
            knots, slopes = _cell(self.seed, variance, first_cell + int(cells))
            position = np.arange(inside, dtype=np.float32) * stride + start
            whole = np.floor(position)
            position -= whole
            index = whole.astype(np.intp)
            position *= slopes.take(index, mode="wrap")
            np.add(knots.take(index, mode="wrap"), position, out=phase[done : done + inside])
            done += inside
        return phase


@lru_cache(maxsize=128)
def _cell(seed: int, variance: float, cell: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The phase at each step's start and at the cell's end, and the change over each step."""
    era, within = divmod(cell, ERA_CELLS)
    first, last = _era(seed, variance * CELL_STEPS, era)[within : within + 2].tolist()
    changes = Gaussians(seed, "cell", cell).real(CELL_STEPS + 2, variance)
    changes[0], changes[-1] = first % math.tau, 0
    steps = changes[1:-1]
    steps += (last - first - float(steps.sum())) / CELL_STEPS
    return changes[:-1].cumsum(), changes[1:]


@lru_cache(maxsize=512)
def _era(seed: int, variance: float, era: int) -> NDArray[np.float64]:
    """The phase at each cell's start, and at the era's end."""
    first, last = (derive_seed(seed, "anchor", one) * (math.tau / 2**63) for one in (era, era + 1))
    changes = Gaussians(seed, "era", era).real(ERA_CELLS + 1, variance).astype(np.float64)
    changes[0] = first
    changes[1:] += math.remainder(last - changes.sum(), math.tau) / ERA_CELLS
    return changes.cumsum()
