"""A node's coherent receiver, and its frequency response in one band."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from odn.optics.response import fade_edges, gaussian_gain, memory_ps, q_responses, quadrature_turns
from odn.spec import Optics
from phy.iq.model import IDEAL_IQ
from phy.node import Band

KEPT_GAIN_BINS = 2**13


@dataclass(frozen=True, eq=False)
class CoherentReceiver:
    """A node's receiver: its optics, clock epoch, noise density and the seed of its noise."""

    optics: Optics
    epoch_ps: int
    noise_density_mw_per_hz: float
    homodyne_lag_ps: float | None
    """How much later than the signal a self-homodyne LO arrives; None for the node's own LO."""
    seed: int

    @cached_property
    def memory_ps(self) -> float:
        """How far the receiver spreads a signal in time, each way."""
        return memory_ps(self.optics.rx_iq, self.optics.rx_bandwidth_hz)

    @cached_property
    def has_images(self) -> bool:
        """Whether the receiver has IQ impairments, which make mirror images."""
        return self.optics.rx_iq != IDEAL_IQ

    def gains(
        self, band: Band, lo_hz: float, spacing_hz: float
    ) -> tuple[int, NDArray[np.complex64]]:
        """Return a band's lowest bin on the optical grid of `spacing_hz`, and its bins' gains.

        The first gains are for what stays in the band. With IQ impairments there are second
        ones, for what appears, conjugated, in the mirror band.
        """
        is_small = band.rate_hz <= KEPT_GAIN_BINS * spacing_hz
        return (_kept_gains if is_small else _latest_gains)(self, band, lo_hz, spacing_hz)


def _gains(
    receiver: CoherentReceiver, band: Band, lo_hz: float, spacing_hz: float
) -> tuple[int, NDArray[np.complex64]]:
    optics, centre_hz = receiver.optics, lo_hz + band.centre_hz
    lowest = math.floor((centre_hz - band.rate_hz / 2) / spacing_hz) + 1
    count = math.floor(band.rate_hz / spacing_hz + 1e-6)
    lowest_hz = lowest * spacing_hz - centre_hz
    gain = np.ones((1, 1, count), np.complex64)
    fade_edges(gain, lowest_hz / band.rate_hz, spacing_hz / band.rate_hz)
    if not (optics.rx_bandwidth_hz or receiver.has_images):
        return lowest, gain
    frequency_hz = np.arange(count, dtype=np.float32)
    frequency_hz *= spacing_hz
    frequency_hz += lowest_hz + band.centre_hz
    if optics.rx_bandwidth_hz:
        gain *= gaussian_gain(frequency_hz, optics.rx_bandwidth_hz)
    if not receiver.has_images:
        return lowest, gain
    half = gain[0] * np.float32(0.5)
    through_q = q_responses(optics.rx_iq, frequency_hz)
    through_q *= quadrature_turns(optics.rx_iq).conj()
    through_q *= half
    gains = np.empty((2, *through_q.shape), np.complex64)
    np.add(half, through_q, out=gains[0])
    np.subtract(half, through_q, out=gains[1])
    return lowest, gains


_kept_gains = lru_cache(maxsize=128)(_gains)
_latest_gains = lru_cache(maxsize=2)(_gains)  # a band and its mirror, for each segment
