"""Helpers with which the burst and the spread modem check and search a capture."""

import math

import numpy as np

from phy.block import Block
from phy.dsp import parabola_peak


def level_of(capture: Block, rate_hz: float) -> float | None:
    """Return the rms of a capture's samples, or None if it is empty, dark or not usable numbers."""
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
    """Return `parabola_peak` of the amplitudes of three powers."""
    return parabola_peak(math.sqrt(before), math.sqrt(peak), math.sqrt(after))
