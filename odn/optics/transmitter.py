"""The transmitter, which turns blocks into light: bandwidth, IQ impairments, power and laser."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from odn.optics.fourier import transform_size
from odn.optics.laser import Laser, carrier_turns
from odn.optics.response import (
    RINGING_SAMPLES,
    Frequencies,
    gaussian_gain,
    memory_ps,
    q_responses,
    quadrature_turns,
)
from odn.optics.sideband import FieldSegment, Sideband
from odn.spec import Optics
from phy.block import Block, Samples
from phy.dsp import excerpt, phasor
from phy.fourier import samples_of, spectrum_of
from phy.iq.model import IDEAL_IQ, DualIq
from phy.units import SECOND, US, to_db

SEGMENT_SAMPLES = 2**15 - 2**10
SEGMENT_PS = 4 * US
"""The longest segment, in samples and in time. They keep a short capture of a long block cheap."""

KEPT_RESPONSE_BINS = 2**13


@dataclass(frozen=True)
class TransmitterOutput:
    """The light of one `Transmit`, and the level of its first block's IQ image."""

    sidebands: tuple[Sideband, ...]
    image_db: float | None
    power_mw: float
    """The mean power in the first block's band, over that block's duration."""


@dataclass(frozen=True)
class _MirrorPair:
    """Blocks at ±centre that start together, between which IQ impairments move light."""

    start_ps: int
    duration_ps: int
    rate_hz: float
    sides: dict[float, Samples]
    lead: int = 0
    """The number of samples ahead of `start_ps`, for a filter to spread into."""

    @property
    def energy(self) -> float:
        """The energy of both sides together, in mW·s."""
        return sum(float(_energies(side).sum()) for side in self.sides.values()) / self.rate_hz


def launch(
    blocks: Sequence[Block], optics: Optics, laser: Laser, epoch_ps: int
) -> TransmitterOutput:
    """Turn blocks into light. Whatever its impairments, a transmitter keeps their total energy."""
    pairs, amplitude = _paired(blocks), 1.0
    if optics.tx_iq != IDEAL_IQ or optics.tx_bandwidth_hz:
        given = sum(pair.energy for pair in pairs)
        pairs = [_impaired(pair, optics) for pair in pairs]
        amplitude = math.sqrt(given / (sum(pair.energy for pair in pairs) or 1.0))
    sidebands = tuple(
        sideband for pair in pairs for sideband in _modulated(pair, amplitude, laser, epoch_ps)
    )

    first, sides = blocks[0], pairs[0].sides
    wanted = _energies(sides[first.centre_hz])
    power_mw = float(wanted.sum()) * amplitude**2 / first.samples.shape[1]
    if not first.centre_hz:
        return TransmitterOutput(sidebands, None, power_mw)
    mirror = _energies(sides[-first.centre_hz]) if -first.centre_hz in sides else np.zeros(2)
    ratios = mirror[wanted > 0] / wanted[wanted > 0]
    return TransmitterOutput(sidebands, to_db(ratios.max(initial=0.0)), power_mw)


def _energies(samples: Samples) -> NDArray[np.float64]:
    energies: NDArray[np.float64] = np.vecdot(samples, samples).real.astype(np.float64)
    return energies


def _paired(blocks: Sequence[Block]) -> list[_MirrorPair]:
    groups: dict[tuple[int, float, float], list[Block]] = {}
    for block in blocks:
        key = int(block.start_ps), float(block.rate_hz), abs(block.centre_hz)
        groups.setdefault(key, []).append(block)
    pairs = []
    for (start_ps, rate_hz, _), group in groups.items():
        count = max(block.samples.shape[1] for block in group)
        sides: dict[float, Samples] = {}
        for block in group:
            centre_hz = float(block.centre_hz)
            samples = excerpt(block.samples.astype(np.complex64, copy=False), 0, count)
            sides[centre_hz] = sides[centre_hz] + samples if centre_hz in sides else samples
        pairs.append(
            _MirrorPair(start_ps, max(block.duration_ps for block in group), rate_hz, sides)
        )
    return pairs


def _impaired(pair: _MirrorPair, optics: Optics) -> _MirrorPair:
    spread = memory_ps(optics.tx_iq, optics.tx_bandwidth_hz) * pair.rate_hz / SECOND
    lead = RINGING_SAMPLES + math.ceil(spread)
    sides = {}
    for centre_hz, samples in pair.sides.items():
        count = samples.shape[1] + 2 * lead
        size = transform_size(count)
        padded = excerpt(samples, -lead, size)
        if optics.tx_bandwidth_hz:
            gain = gaussian_gain(_bins_hz(centre_hz, pair.rate_hz, size), optics.tx_bandwidth_hz)
            padded = _filtered(padded, gain)
        sides[centre_hz] = padded
    if optics.tx_iq != IDEAL_IQ:
        sides = _with_images(sides, optics.tx_iq, pair.rate_hz)
    sides = {centre_hz: samples[:, :count] for centre_hz, samples in sides.items()}
    return _MirrorPair(pair.start_ps, pair.duration_ps, pair.rate_hz, sides, lead)


def _with_images(sides: dict[float, Samples], iq: DualIq, rate_hz: float) -> dict[float, Samples]:
    """Apply s = I + j·exp(jθ)·(h ∗ Q), with the quadrature error θ and the Q branch's filter h.

    I, Q and h are real, so one side of each gives the other.
    """
    centre_hz, samples = next(iter(sides.items()))
    in_phase = samples * np.float32(0.5)
    if -centre_hz in sides:
        in_phase += sides[-centre_hz].conj() * np.float32(0.5)
    size = samples.shape[1]
    response = _kept_q_bins if size <= KEPT_RESPONSE_BINS else _q_bins
    quadrature = _filtered(samples - in_phase, response(iq, centre_hz, rate_hz, size))
    turn = quadrature_turns(iq)
    result = {centre_hz: in_phase + turn * quadrature}
    if centre_hz:
        result[-centre_hz] = (in_phase - turn.conj() * quadrature).conj()
    return result


def _bins_hz(centre_hz: float, rate_hz: float, size: int) -> Frequencies:
    return (fft.fftfreq(size, 1 / rate_hz) + centre_hz).astype(np.float32)


def _q_bins(iq: DualIq, centre_hz: float, rate_hz: float, size: int) -> Samples:
    return q_responses(iq, _bins_hz(centre_hz, rate_hz, size))


_kept_q_bins = lru_cache(maxsize=512)(_q_bins)


def _filtered(samples: Samples, gain: Samples | NDArray[np.float32]) -> Samples:
    bins = spectrum_of(samples)
    bins *= gain
    return samples_of(bins)


def _modulated(pair: _MirrorPair, amplitude: float, laser: Laser, epoch_ps: int) -> list[Sideband]:
    """Put each side on the laser's carrier, with its phase noise, segment by segment."""
    start_ps, rate_hz = pair.start_ps - epoch_ps, pair.rate_hz
    laser_hz, laser_turns = laser.frequency_hz(start_ps), laser.turns(start_ps)
    total = next(iter(pair.sides.values())).shape[1]
    longest = min(SEGMENT_SAMPLES, math.ceil(SEGMENT_PS * rate_hz / SECOND))
    length = math.ceil(total / math.ceil(total / longest))
    segments: dict[float, list[FieldSegment]] = {centre_hz: [] for centre_hz in pair.sides}
    for first in range(0, total, length):
        offset_ps = (first - pair.lead) * SECOND / rate_hz
        count = min(length, total - first)
        phase_noise = phasor(laser.phase_noise.phase_rad(start_ps, offset_ps, rate_hz, count))
        for centre_hz, samples in pair.sides.items():
            turns = laser_turns + carrier_turns(centre_hz, pair.start_ps)
            angle = math.tau * (turns + (laser_hz + centre_hz) * offset_ps / SECOND)
            carrier = phase_noise * complex(
                amplitude * math.cos(angle), amplitude * math.sin(angle)
            )
            field = samples[:, first : first + count] * carrier
            segments[centre_hz].append(
                FieldSegment(offset_ps, rate_hz, laser_hz + centre_hz, field)
            )
    return [
        Sideband(start_ps, pair.duration_ps, rate_hz, laser_hz + centre_hz, tuple(side))
        for centre_hz, side in segments.items()
    ]
