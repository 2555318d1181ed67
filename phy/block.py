"""A block of dual-polarisation samples, placed in time and frequency."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phy.plain import make_fields_plain
from phy.units import SECOND

Samples: TypeAlias = NDArray[np.complex64]
"""Samples of shape (2, n), X then Y. On the fibre, |x|² + |y|² is power in milliwatts."""

FLAT_FRACTION = 0.4
"""The share of the sample rate, each way, in which a converter is flat. It is zero at ±0.5."""


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """Samples s of the field s(t − start)·exp(j2π·centre·t), with t on the node's own clock.

    `centre_hz` counts from the node's laser when it transmits, and from its local oscillator (LO)
    when it listens. `start_ps` is the time of the first sample.
    """

    start_ps: int
    rate_hz: float
    centre_hz: float
    samples: Samples

    def __post_init__(self) -> None:
        if not (type(self.start_ps) is int and type(self.rate_hz) is type(self.centre_hz) is float):
            make_fields_plain(self, "start_ps", "rate_hz", "centre_hz")

    @property
    def duration_ps(self) -> int:
        """The time that the samples span, rounded up."""
        return math.ceil(int(self.samples.shape[1]) * SECOND / self.rate_hz)

    @property
    def end_ps(self) -> int:
        """The time at which the last sample period ends."""
        return self.start_ps + self.duration_ps

    def scaled(self, amplitude: float) -> "Block":
        """Return a copy whose samples are multiplied by `amplitude`."""
        return replace(self, samples=self.samples * np.float32(amplitude))
