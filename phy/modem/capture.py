"""What both modems ask of a capture before they search it."""

import math

import numpy as np

from phy.block import Block


def level_of(capture: Block, rate_hz: float) -> float | None:
    """The rms of a capture's samples. None if it is empty, dark or not made of usable numbers."""
    samples = capture.samples
    if samples.ndim != 2 or samples.shape[0] != 2:
        raise ValueError(f"a capture has the shape (2, n), not {samples.shape}")
    if not math.isclose(capture.rate_hz, rate_hz):
        raise ValueError(
            f"this modem takes {rate_hz / 1e9:g} GS/s, not {capture.rate_hz / 1e9:g} GS/s"
        )
    energy = float(np.vdot(samples, samples).real)
    return math.sqrt(energy / samples.size) if 1e-30 < energy < 1e30 else None


def peak_offset(before: float, peak: float, after: float) -> float:
    """Where a parabola through three powers' amplitudes peaks, in steps from the middle one."""
    left, middle, right = math.sqrt(before), math.sqrt(peak), math.sqrt(after)
    curvature = 2 * middle - left - right
    return min(max((right - left) / (2 * curvature), -1.0), 1.0) if curvature > 0 else 0.0
