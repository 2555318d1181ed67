"""A capture as the detectors work on it: at 2 GS/s, of unit scale, less what has been cancelled."""

import math

import numpy as np
from numpy.typing import NDArray

from phy.block import FLAT_FRACTION, Block, Samples
from phy.dsp import excerpt
from phy.registration.waveform import BURST_PS, CHIP_PS, RATE_HZ
from phy.units import SECOND

SAMPLE_PS = round(SECOND / RATE_HZ)
CHIP_SAMPLES = CHIP_PS // SAMPLE_PS
BURST_SAMPLES = BURST_PS // SAMPLE_PS

ALIASED_RATE_HZ = RATE_HZ / 2
"""The paper's rate, at which a signal with a large offset wraps around the band."""
MAX_OFFSET_HZ = 560e6
"""The largest offset searched, a little beyond the ±500 MHz that lasers reach."""


class ResidualCapture:
    """A capture less the signals cancelled so far. Places in it count samples of 2 GS/s.

    A capture at 1 GS/s gets a zero after each sample. That repeats its spectrum, which puts the
    part of a signal that wrapped around back beside the rest.
    """

    def __init__(self, capture: Block, recorded_rate_hz: float | None = None) -> None:
        if capture.rate_hz not in (RATE_HZ, ALIASED_RATE_HZ):
            raise ValueError(f"resample the capture to 2 GS/s: it has {capture.rate_hz / 1e9:g}")
        if capture.samples.shape[:-1] != (2,):
            raise ValueError(f"samples are two rows, X and Y, not {capture.samples.shape}")
        rate_hz = min(capture.rate_hz, recorded_rate_hz or math.inf)
        self.flat_hz = FLAT_FRACTION * rate_hz
        self.max_offset_hz = min(MAX_OFFSET_HZ, rate_hz / 2)
        self.stride = round(RATE_HZ / capture.rate_hz)
        self.count = capture.samples.shape[1] * self.stride

        parts = np.ascontiguousarray(capture.samples, np.complex64).view(np.float32)
        peak = max(float(parts.max(initial=0)), -float(parts.min(initial=0)))
        if not math.isfinite(peak):
            raise ValueError("the capture holds samples that are not finite")
        exponent = math.frexp(peak)[1]
        self.unit_mw = math.ldexp(self.stride, 2 * exponent)
        """The power on the line of a mean square of 1 here."""
        self.samples: Samples = np.ldexp(parts, -exponent).view(np.complex64)
        if peak:  # converter offset and carrier leakage
            self.samples -= self.samples.mean(axis=1, keepdims=True)
        if self.stride > 1:
            self.samples = np.stack([self.samples, 0 * self.samples], axis=2).reshape(2, -1)

    @property
    def window_ps(self) -> int:
        """The range of delays at which a whole burst fits, but at least a few chips."""
        return max(self.count - BURST_SAMPLES, 16 * CHIP_SAMPLES) * SAMPLE_PS

    def read(self, start: int, count: int) -> Samples:
        """Return a copy of a stretch, with zeros beyond the capture's ends."""
        return excerpt(self.samples, start, count).copy()

    def add(self, start: int, samples: Samples) -> None:
        """Add samples from `start` on, in place. Those beyond the capture's ends are dropped."""
        inside, within = self._overlap(start, samples.shape[1])
        self.samples[:, inside] += samples[:, within]

    def recorded(self, start: int, count: int) -> NDArray[np.float32]:
        """Return 1 where a stretch has a recorded sample, else 0."""
        mask = np.zeros(count, np.float32)
        mask[self._overlap(start, count)[1]] = 1
        if self.stride > 1:
            mask[(start + 1) % 2 :: 2] = 0
        return mask

    def holds_half(self, delay: float) -> bool:
        """Return whether most of a burst that starts there was recorded."""
        return min(delay + BURST_SAMPLES, self.count) - max(delay, 0) >= BURST_SAMPLES / 2

    def wrapped_hz(self, offset_hz: float) -> float:
        """Return the alias of an offset that is nearest to zero."""
        return math.remainder(offset_hz, RATE_HZ / self.stride)

    def _overlap(self, start: int, count: int) -> tuple[slice, slice]:
        first = max(start, 0)
        last = max(min(start + count, self.count), first)
        return slice(first, last), slice(first - start, last - start)
