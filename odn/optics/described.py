"""Described light: what a transmitter and a receiver do to a burst that has no samples."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from odn.optics.laser import Laser
from odn.optics.receiver import CoherentReceiver
from odn.optics.response import gaussian_gain
from odn.spec import Optics
from phy.abstract.iq import PROBES, iq_matrices, probe_frequencies_hz, unpack_matrices
from phy.abstract.waveforms import WAVEFORMS
from phy.described import Description
from phy.dsp import Complexes, Reals
from phy.iq import model
from phy.units import SECOND, to_db

FAINTEST_IMAGE = 1e-7
"""A weaker image is left out."""

_TINY = 1e-30


class DescribedSideband(NamedTuple):
    """A described burst or its IQ image, on the plant's clock and the OLT's frequency axis."""

    start_ps: int
    duration_ps: int
    rate_hz: float
    """The width of its whole spectrum."""
    frequency_hz: float
    baud_hz: float
    power_mw: float
    waveform: str

    def power_between_mw(self, low_hz: float, high_hz: float) -> float:
        """Return its power within a band, as if its spectrum were flat and a baud rate wide."""
        half_hz = self.baud_hz / 2
        above_hz, below_hz = high_hz - self.frequency_hz, self.frequency_hz - low_hz
        shared_hz = min(above_hz, half_hz) + min(below_hz, half_hz)
        return self.power_mw * shared_hz / self.baud_hz if shared_hz > 0 else 0.0


@dataclass(frozen=True, eq=False)
class TransmitterResponse:
    """What a transmitter and its pre-compensation do to one band, keeping the total power."""

    gains: Complexes
    """The gain of the wanted signal, by polarisation and probe."""
    wanted_share: float
    image_share: float
    image_db: float | None


class DescribedOutput(NamedTuple):
    """The light of one `Describe`. Its first sideband is the wanted one."""

    sidebands: list[DescribedSideband]
    image_db: float | None
    power_mw: float
    burst: Description
    response: TransmitterResponse


class LinkResponse(NamedTuple):
    """What both ends do to a burst, once an equaliser has made its spectrum flat again."""

    noise_gains: tuple[float, float]
    """By how much the receiver's noise grows against the symbols of X and of Y."""
    light_gains: tuple[float, float]
    """The same for other light, which the receiver's bandwidth weakens as it does the burst."""
    image_ratio: float
    """The share of the light in the mirror band that the receiver brings in."""
    delay_ps: float
    """The group delay that skew leaves."""


def launch_described(
    burst: Description, receiver: CoherentReceiver, laser: Laser
) -> DescribedOutput:
    """Turn a description into light. `receiver` stands for the sender's optics and its clock."""
    centre_hz, baud_hz, waveform = burst.centre_hz, burst.baud_hz, burst.waveform
    response = _transmitter_response(receiver, burst.precompensation, centre_hz, baud_hz)
    start_ps = burst.start_ps - receiver.epoch_ps
    laser_hz, width_hz = laser.frequency_hz(start_ps), 2 * WAVEFORMS[waveform].reach * baud_hz
    span, power_mw = (start_ps, burst.duration_ps, width_hz), burst.power_mw * response.wanted_share
    sidebands = [DescribedSideband(*span, laser_hz + centre_hz, baud_hz, power_mw, waveform)]
    if response.image_share > FAINTEST_IMAGE:
        image_mw = burst.power_mw * response.image_share
        sidebands.append(
            DescribedSideband(*span, laser_hz - centre_hz, baud_hz, image_mw, waveform)
        )
    return DescribedOutput(sidebands, response.image_db, power_mw, burst, response)


@lru_cache(maxsize=4096)
def _transmitter_response(
    node: CoherentReceiver, precompensation: bytes, centre_hz: float, baud_hz: float
) -> TransmitterResponse:
    optics: Optics = node.optics
    frequencies_hz = probe_frequencies_hz(centre_hz, baud_hz)
    impairment = iq_matrices([model.transmitter(one, frequencies_hz) for one in optics.tx_iq])
    wanted, image = np.moveaxis((impairment @ unpack_matrices(precompensation))[..., 0], -1, 0)
    filter_gain = _bandwidth_gain(frequencies_hz[0], optics.tx_bandwidth_hz)
    wanted_powers, image_powers = (
        np.mean(np.abs(side * filter_gain) ** 2, axis=1) + _TINY for side in (wanted, image)
    )
    total = float(np.mean(wanted_powers + image_powers))
    return TransmitterResponse(
        wanted * filter_gain / math.sqrt(total),
        float(wanted_powers.mean()) / total,
        float(image_powers.mean()) / total,
        to_db(float(np.max(image_powers / wanted_powers))) if centre_hz else None,
    )


@lru_cache(maxsize=8192)
def link_response(
    sender: TransmitterResponse,
    receiver: CoherentReceiver,
    compensation: bytes,
    centre_hz: float,
    baud_hz: float,
    code: tuple[int, ...],
) -> LinkResponse:
    """Return the response of a link, for a band at `centre_hz` from the receiver's oscillator.

    The noise enters before the receiver's IQ impairments, so perfect compensation costs nothing. A
    spreading code weights each frequency by its own spectrum.
    """
    optics, frequencies_hz = receiver.optics, probe_frequencies_hz(centre_hz, baud_hz)
    impairment = iq_matrices([model.receiver(one, frequencies_hz) for one in optics.rx_iq])
    direct, image = np.moveaxis((unpack_matrices(compensation) @ impairment)[..., 0, :], -1, 0)
    image_ratios = np.mean(np.abs(image) ** 2 / (np.abs(direct) ** 2 + _TINY), axis=0)

    weights = np.abs(np.exp(-2j * np.pi * np.outer(PROBES, range(len(code) or 1))) @ (code or (1,)))
    boost = weights**2 / np.sum(weights**2) / (np.abs(sender.gains) ** 2 + _TINY)
    noise = (1 + image_ratios) / _bandwidth_gain(frequencies_hz[0], optics.rx_bandwidth_hz) ** 2
    steps_rad = [
        np.angle(np.sum(gains[:, 1:] * gains[:, :-1].conj(), axis=1)).mean()
        for gains in (sender.gains, direct)
    ]
    (noise_x, noise_y), (light_x, light_y) = (boost @ noise).tolist(), boost.sum(axis=1).tolist()
    return LinkResponse(
        (noise_x, noise_y),
        (light_x, light_y),
        float(image_ratios.mean()),
        -float(sum(steps_rad)) * PROBES.size / (math.tau * baud_hz) * SECOND,
    )


def _bandwidth_gain(frequencies_hz: Reals, bandwidth_hz: float | None) -> Reals:
    gain = gaussian_gain(frequencies_hz.astype(np.float32), bandwidth_hz or math.inf)
    return np.maximum(gain.astype(np.float64), 1e-12)
