"""Carrier phase recovery, common to both polarisations: first from pilots, then from decisions.

The pilots also give the ratio of phase noise to additive noise, which sets how long to average.
"""

import cmath
import math

import numpy as np

from phy.block import Samples
from phy.dsp import phasor
from phy.modem.burst.framing import PILOTS, ROW, BurstLayout

_LONG_LAG_ROWS = 8
_KERNEL_ROWS = np.abs(np.arange(-10, 11))
_LEAST_RATIO = 1e-3
"""The least `_phase_noise_ratio` to assume."""

_FAST_RATIO = 0.03


class CarrierRecovery:
    """The carrier phase of each symbol of a burst, as a frequency offset plus phase noise."""

    def __init__(self, burst: Samples, layout: BurstLayout) -> None:
        self._layout = layout
        rows = burst.shape[1] // ROW
        products = burst[PILOTS] * layout.pilots[:, :rows].conj()
        pilots = products[0] + products[1]
        self._slope_rad = cmath.phase(np.vdot(pilots[:-1], pilots[1:])) / ROW
        self._index = np.arange(burst.shape[1], dtype=np.float64)
        self._ramp_rad = self._slope_rad * self._index
        pilots *= phasor(-self._ramp_rad[ROW - 1 :: ROW])
        self._phase_noise_ratio = _phase_noise_ratio(pilots)

        # Wiener phase noise in white noise is best smoothed by a two-sided exponential.
        ratio = ROW * self._phase_noise_ratio
        decay = 1 + ratio / 2 - math.sqrt(ratio + ratio**2 / 4)
        smooth = np.convolve(pilots, decay**_KERNEL_ROWS, "same")
        smooth[1:] *= smooth[:-1].conj()
        row_rad = np.angle(smooth).cumsum()
        self._phase_rad = np.interp(self._index, self._index[ROW - 1 :: ROW], row_rad)
        self.undo = phasor(-self._ramp_rad - self._phase_rad)
        """The phasors that remove the carrier phase from the burst's symbols."""

    @property
    def is_fast(self) -> bool:
        """Whether pilots leave so much that a second round of decisions pays."""
        return self._phase_noise_ratio > _FAST_RATIO

    @property
    def turns_per_symbol(self) -> float:
        """The frequency offset, from the phase at the two ends: in phase noise that beats a fit."""
        change_rad = float(self._phase_rad[-1] - self._phase_rad[0])
        span = self._index.size - self._half_window - 1
        return (self._slope_rad + change_rad / span) / (2 * math.pi)

    def refine(self, burst: Samples) -> Samples:
        """Improve the phase by decisions, and return those."""
        turned = burst * self.undo
        decisions = self._layout.decide(turned)
        turned *= decisions.conj()
        seen_rad = self._phase_rad + (turned[0].imag + turned[1].imag) * np.float32(0.5)

        # A symbol is left out of its own average, or its noise would vouch for itself.
        half, count = self._half_window, seen_rad.size
        sums = np.zeros(count + 2 * half + 1)
        np.cumsum(seen_rad, out=sums[half + 1 : -half])
        sums[-half:] = sums[-half - 1]
        phase_rad = sums[2 * half + 1 :] - sums[:count]
        phase_rad -= seen_rad
        neighbours = self._index[half : 2 * half]
        phase_rad[:half] /= neighbours
        phase_rad[half:-half] *= 1 / (2 * half)
        phase_rad[-half:] /= neighbours[::-1]
        self._phase_rad = phase_rad
        self.undo = phasor(-self._ramp_rad - phase_rad)
        return decisions

    @property
    def _half_window(self) -> int:
        """The half window h that minimises r/2h + q·h/6, with q and r of `_phase_noise_ratio`."""
        return max(round(math.sqrt(3 / self._phase_noise_ratio)), 3)


def _phase_noise_ratio(pilots: Samples) -> float:
    """Return q/r, where the phases of pilots n symbols apart differ with the variance 2r + n·q.

    q is the step variance of the phase noise, and r the phase variance from additive noise.
    """
    conjugate = pilots.conj()
    near = np.angle(pilots[1:] * conjugate[:-1])
    far = np.angle(pilots[_LONG_LAG_ROWS:] * conjugate[:-_LONG_LAG_ROWS])
    near_rad2, far_rad2 = float(near @ near) / near.size, float(far @ far) / far.size
    step_rad2 = (far_rad2 - near_rad2) / (ROW * (_LONG_LAG_ROWS - 1))
    noise_rad2 = max(near_rad2 - ROW * step_rad2, near_rad2 / 4, 1e-12) / 2
    return max(step_rad2 / noise_rad2, _LEAST_RATIO)
