"""Described light in a sampled capture: Gaussian noise with the light's spectrum and power."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from odn.optics.described import DescribedSideband
from odn.optics.fourier import synthesise, transform_size
from odn.optics.gaussian import Gaussians
from odn.optics.receiver import CoherentReceiver
from phy.abstract.waveforms import WAVEFORMS
from phy.block import Samples
from phy.dsp import tone
from phy.node import Band


def noise_like(
    sideband: DescribedSideband,
    gain: float,
    receiver: CoherentReceiver,
    band: Band,
    lo_hz: float,
    count: int,
    draws: Gaussians,
) -> Samples | None:
    """Return `count` samples of a sideband in a band, or None if it puts nothing there.

    The first axis holds what stays in the band and, with IQ impairments, what goes to its mirror.
    """
    size = transform_size(count)
    spacing_hz = band.rate_hz / size
    lowest, gains = receiver.gains(band, lo_hz, spacing_hz)
    step = spacing_hz / sideband.baud_hz
    first = round((lowest * spacing_hz - sideband.frequency_hz) / sideband.baud_hz, 5)
    lit, amplitudes = _amplitudes(sideband.waveform, first, step, gains.shape[-1])
    if not amplitudes.size:
        return None
    bins = np.zeros((len(gains), 2, gains.shape[-1]), np.complex64)
    field = draws.circular(2 * amplitudes.size).reshape(2, -1)
    field *= amplitudes * np.float32(math.sqrt(sideband.power_mw * gain * step / 2))
    np.multiply(gains[..., lit], field, out=bins[..., lit])
    waves = synthesise(bins, size, 0, count)
    waves *= tone(lowest * spacing_hz - lo_hz - band.centre_hz, band.rate_hz, count)
    return waves


@lru_cache(maxsize=64)
def _amplitudes(
    waveform: str, first: float, step: float, count: int
) -> tuple[slice, NDArray[np.float32]]:
    """Return the bins that a spectrum reaches, and the root of its density there."""
    shape = WAVEFORMS[waveform]
    low, high = (
        min(max(round((end - first) / step), 0), count) for end in (-shape.reach, shape.reach)
    )
    density = shape.density(first + step * np.arange(low, high, dtype=np.float64))
    return slice(low, high), np.sqrt(density).astype(np.float32)
