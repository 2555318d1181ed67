"""Light as it leaves a transmitter, cut into rays whose spectra all listeners share."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from odn.optics.fourier import transform_size
from odn.optics.response import RINGING_SAMPLES, converter_gain
from phy.block import Samples
from phy.dsp import power
from phy.units import SECOND

KEPT_SPECTRA = 3
POWER_SLICES = 256


@dataclass(eq=False)
class Ray:
    """A stretch of a beam that is short enough for one transform.

    Its field is samples(t′)·exp(j2π·frequency·t′), where t′ counts from its first sample.
    """

    offset_ps: float
    """Of the first sample, from the beam's start."""
    samples: Samples
    _spectra: dict[int, Samples] = field(default_factory=dict)

    def spectrum(self, size: int) -> Samples:
        """Fourier coefficients after the converter; bin k lies at (k − size // 2)·rate/size."""
        if size not in self._spectra:
            if len(self._spectra) >= KEPT_SPECTRA:
                self._spectra.clear()
            bins, gain = fft.fft(self.samples, size), _converter_bins(size)
            half = size // 2
            spectrum = self._spectra[size] = np.empty_like(bins)
            np.multiply(bins[:, size - half :], gain[:half], out=spectrum[:, :half])
            np.multiply(bins[:, : size - half], gain[half:], out=spectrum[:, half:])
        return self._spectra[size]


@lru_cache(maxsize=32)
def _converter_bins(size: int) -> NDArray[np.complex64]:
    bins = np.arange(size, dtype=np.float32) - size // 2
    return (converter_gain(bins, size) / size).astype(np.complex64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Beam:
    """One block, or its IQ image, on the plant's clock and the OLT's frequency axis."""

    start_ps: int
    duration_ps: int
    rate_hz: float
    frequency_hz: float
    rays: tuple[Ray, ...]

    @property
    def power_mw(self) -> float:
        return self._power_below[-1]

    def power_between_mw(self, low_hz: float, high_hz: float) -> float:
        """The mean power over the beam's duration, within a band."""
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
        for ray in self.rays:
            size = transform_size(ray.samples.shape[1] + 3 * RINGING_SAMPLES)
            slices = power(ray.spectrum(size)).reshape(2, POWER_SLICES, -1)
            energy[1:] += slices.sum(axis=(0, 2)) * size
        below: list[float] = (energy.cumsum() * (SECOND / self.rate_hz / self.duration_ps)).tolist()
        return below
