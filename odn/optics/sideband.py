"""The optical field that leaves a transmitter, cut into segments whose spectra listeners share."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from odn.optics.fourier import transform_size
from odn.optics.response import RINGING_SAMPLES, fade_edges
from phy.block import Samples
from phy.dsp import power, tone
from phy.fourier import spectrum_of
from phy.units import SECOND

KEPT_SPECTRA = 3
POWER_SLICES = 256


@dataclass(eq=False)
class FieldSegment:
    """A stretch of a sideband that is short enough for one transform.

    Its field is samples(t′)·exp(j2π·frequency·t′), where t′ counts from its first sample.
    """

    offset_ps: float
    """The time of the first sample, from the sideband's start."""
    rate_hz: float
    frequency_hz: float
    samples: Samples
    _spectra: dict[int, Samples] = field(default_factory=dict)

    def lowest_bin(self, size: int) -> int:
        """Return where `spectrum(size)` begins, on the grid of multiples of rate/size from 0 Hz."""
        return round(self.frequency_hz * size / self.rate_hz) - size // 2

    def spectrum(self, size: int) -> Samples:
        """Return `size` Fourier coefficients after the converter, from the lowest frequency up."""
        if size not in self._spectra:
            if len(self._spectra) >= KEPT_SPECTRA:
                self._spectra.clear()
            count = self.samples.shape[1]
            centre = self.frequency_hz * size / self.rate_hz - self.lowest_bin(size)
            padded = np.zeros((2, size), np.complex64)
            np.multiply(self.samples, _shift(centre, size)[:count], out=padded[:, :count])
            self._spectra[size] = spectrum_of(padded)
            fade_edges(self._spectra[size], -centre / size, 1 / size)
        return self._spectra[size]


@lru_cache(maxsize=16)
def _shift(bins: float, size: int) -> Samples:
    """Return the tone that moves a spectrum up by `bins`, and scales it to Fourier coefficients."""
    return tone(bins, size, size) * np.float32(1 / size)


@dataclass(frozen=True, eq=False)
class Sideband:
    """One block, or its IQ image, as light: on the plant's clock and the OLT's frequency axis."""

    start_ps: int
    duration_ps: int
    rate_hz: float
    frequency_hz: float
    segments: tuple[FieldSegment, ...]

    @property
    def power_mw(self) -> float:
        """The mean power over the sideband's duration."""
        return self._power_below[-1]

    def power_between_mw(self, low_hz: float, high_hz: float) -> float:
        """Return the mean power over the sideband's duration, within a band."""
        return self._power_up_to(high_hz) - self._power_up_to(low_hz)

    def _power_up_to(self, frequency_hz: float) -> float:
        share = (frequency_hz - self.frequency_hz) / self.rate_hz + 0.5
        position = min(max(share, 0.0), 1.0) * POWER_SLICES
        index = min(math.floor(position), POWER_SLICES - 1)
        below, above = self._power_below[index : index + 2]
        return below + (above - below) * (position - index)

    @cached_property
    def _power_below(self) -> list[float]:
        energy = np.zeros(POWER_SLICES + 1)
        for segment in self.segments:
            size = transform_size(segment.samples.shape[1] + 3 * RINGING_SAMPLES)
            slices = power(segment.spectrum(size)).reshape(2, POWER_SLICES, -1)
            energy[1:] += slices.sum(axis=(0, 2)) * size
        below: list[float] = (energy.cumsum() * (SECOND / self.rate_hz / self.duration_ps)).tolist()
        return below
