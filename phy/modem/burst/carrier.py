"""Carrier phase, common to both polarisations: first from pilots, then from decisions.

The pilots also tell how fast the lasers wander against the noise, which sets how long to average.
"""

import cmath
import math

import numpy as np

from phy.block import Samples
from phy.dsp import phasor
from phy.modem.burst.framing import PILOTS, ROW, Layout

_LONG_LAG_ROWS = 8
_KERNEL_ROWS = np.abs(np.arange(-10, 11))
_SLOWEST_WANDER = 1e-3
"""The least variance of a slot's phase step to assume, over that of a slot's phase noise."""

_FAST_WANDER = 0.03


class Carrier:
    """The phase of each slot, as a steady turn plus a walk."""

    def __init__(self, slots: Samples, layout: Layout) -> None:
        self._layout = layout
        rows = slots.shape[1] // ROW
        products = slots[PILOTS] * layout.pilots[:, :rows].conj()
        pilots = products[0] + products[1]
        self._slope_rad = cmath.phase(np.vdot(pilots[:-1], pilots[1:])) / ROW
        self._index = np.arange(slots.shape[1], dtype=np.float64)
        self._ramp_rad = self._slope_rad * self._index
        pilots *= phasor(-self._ramp_rad[ROW - 1 :: ROW])
        self._wander = _wander(pilots)

        # A random walk in white noise is best smoothed by a two-sided exponential.
        ratio = ROW * self._wander
        decay = 1 + ratio / 2 - math.sqrt(ratio + ratio**2 / 4)
        smooth = np.convolve(pilots, decay**_KERNEL_ROWS, "same")
        smooth[1:] *= smooth[:-1].conj()
        row_rad = np.angle(smooth).cumsum()
        self._walk_rad = np.interp(self._index, self._index[ROW - 1 :: ROW], row_rad)
        self.undo = phasor(-self._ramp_rad - self._walk_rad)
        """What to multiply the slots by."""

    @property
    def is_fast(self) -> bool:
        """Whether pilots leave so much that a second round of decisions pays."""
        return self._wander > _FAST_WANDER

    @property
    def turns_per_slot(self) -> float:
        """From end to end, which for a random walk is more precise than a fitted line."""
        walked_rad = float(self._walk_rad[-1] - self._walk_rad[0])
        span = self._index.size - self._half_window - 1
        return (self._slope_rad + walked_rad / span) / (2 * math.pi)

    def refine(self, slots: Samples) -> Samples:
        """Improve the phase by decisions, and return those."""
        turned = slots * self.undo
        decisions = self._layout.decide(turned)
        turned *= decisions.conj()
        seen_rad = self._walk_rad + (turned[0].imag + turned[1].imag) * np.float32(0.5)

        # A slot is left out of its own average, or its noise would vouch for itself.
        half, count = self._half_window, seen_rad.size
        sums = np.zeros(count + 2 * half + 1)
        np.cumsum(seen_rad, out=sums[half + 1 : -half])
        sums[-half:] = sums[-half - 1]
        walk_rad = sums[2 * half + 1 :] - sums[:count]
        walk_rad -= seen_rad
        neighbours = self._index[half : 2 * half]
        walk_rad[:half] /= neighbours
        walk_rad[half:-half] *= 1 / (2 * half)
        walk_rad[-half:] /= neighbours[::-1]
        self._walk_rad = walk_rad
        self.undo = phasor(-self._ramp_rad - walk_rad)
        return decisions

    @property
    def _half_window(self) -> int:
        """It balances noise, r/2h, against wander, q·h/6."""
        return max(round(math.sqrt(3 / self._wander)), 3)


def _wander(pilots: Samples) -> float:
    """q/r, where the phases of pilots n slots apart differ with the variance 2r + n·q."""
    conjugate = pilots.conj()
    near = np.angle(pilots[1:] * conjugate[:-1])
    far = np.angle(pilots[_LONG_LAG_ROWS:] * conjugate[:-_LONG_LAG_ROWS])
    near_rad2, far_rad2 = float(near @ near) / near.size, float(far @ far) / far.size
    step_rad2 = (far_rad2 - near_rad2) / (ROW * (_LONG_LAG_ROWS - 1))
    noise_rad2 = max(near_rad2 - ROW * step_rad2, near_rad2 / 4, 1e-12) / 2
    return max(step_rad2 / noise_rad2, _SLOWEST_WANDER)
