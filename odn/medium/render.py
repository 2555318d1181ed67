"""The sparse renderer: only the light that falls in a capture's window of time and frequency.

Rays that arrive together form a cluster, and are summed as spectra on one grid, each with its own
delay, dispersion and rotation. Each band is cut out of that sum and turned into samples at its
own rate. What is left to apply in time is a tone, and the oscillator's walk.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from odn.medium.light import Passage
from odn.optics.beam import Ray
from odn.optics.fourier import synthesise, transform_size
from odn.optics.gaussian import Gaussians
from odn.optics.laser import Laser, carrier_turns
from odn.optics.noise import fill_with_noise
from odn.optics.receiver import Receiver
from odn.optics.response import RINGING_SAMPLES
from phy.block import Block, Samples
from phy.dsp import phasor, ramp_rad, turns_phasor
from phy.fibre import BETA2_S2_PER_KM, walk_off_ps
from phy.node import Band
from phy.units import SECOND

CLUSTER_STRETCH = 1.6
"""A ray joins a cluster if that stays within this many times the length of its longest ray."""


def sample_count(duration_ps: int, rate_hz: float) -> int:
    """The samples that fall within a duration, the first being at its start."""
    return max(1, math.ceil(duration_ps * rate_hz / SECOND - 1e-6))


class _Side(NamedTuple):
    """A band of light, the capture that it lands in, and the one that its IQ image lands in."""

    band: Band
    direct: Samples | None
    image: Samples | None


class _Kind(NamedTuple):
    """What the rays of one cluster have in common."""

    ray_rate_hz: float
    oscillator: Laser
    oscillator_lag_ps: float
    darkness: tuple[tuple[int, int], ...]


class _Piece(NamedTuple):
    """A ray as it arrives, with times from the capture's start."""

    begin_ps: float
    end_ps: float
    arrival_ps: float
    """Of its first sample, were it at the channel centre."""
    ray: Ray
    passage: Passage


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """One capture to be made, with its start on the plant's clock."""

    receiver: Receiver
    oscillator: Laser
    number: int
    start_ps: int
    duration_ps: int
    bands: tuple[Band, ...]

    def render(self, passages: Sequence[Passage]) -> tuple[Block, ...]:
        receiver = self.receiver
        captures = {
            band: np.empty((2, sample_count(self.duration_ps, band.rate_hz)), np.complex64)
            for band in self.bands
        }
        start_ps, draws = self.start_ps + receiver.epoch_ps, Gaussians(receiver.seed, self.number)
        density = receiver.noise_density_mw_per_hz
        fill_with_noise(captures, draws, density, receiver.optics.rx_iq, start_ps)

        for sides in self._sides_by_rate(captures):
            for kind, pieces in self._pieces(passages, sides).items():
                for cluster in _clusters(pieces):
                    self._add(cluster, kind, sides)
        return tuple(
            Block(start_ps, band.rate_hz, band.centre_hz, captures[band]) for band in self.bands
        )

    def _sides_by_rate(self, captures: dict[Band, Samples]) -> list[list[_Side]]:
        mirrored = {}
        if self.receiver.has_images:
            mirrored = {Band(-band.centre_hz, band.rate_hz): one for band, one in captures.items()}
        sides: dict[float, list[_Side]] = {}
        for band in captures | mirrored:
            side = _Side(band, captures.get(band), mirrored.get(band))
            sides.setdefault(band.rate_hz, []).append(side)
        return list(sides.values())

    def _oscillator_for(self, passage: Passage) -> tuple[Laser, float]:
        """The laser that this light is mixed with, and how long ago that gave off its light."""
        if self.receiver.homodyne_lag_ps is None:
            return self.oscillator, 0.0
        sender = passage.emission.laser
        lag_ps = passage.delay_ps + self.receiver.homodyne_lag_ps
        return sender.tuned(sender.tuning_hz + self.oscillator.tuning_hz), lag_ps

    def _pieces(self, passages: Sequence[Passage], sides: list[_Side]) -> dict[_Kind, list[_Piece]]:
        """The rays that reach into one of these bands during the capture."""
        rate_hz = sides[0].band.rate_hz
        pieces: dict[_Kind, list[_Piece]] = {}
        for passage in passages:
            oscillator, lag_ps = self._oscillator_for(passage)
            oscillator_hz, length_km = (
                oscillator.frequency_hz(self.start_ps),
                passage.path.length_km,
            )
            for beam in passage.emission.beams:
                beat_hz, reach_hz = beam.frequency_hz - oscillator_hz, (beam.rate_hz + rate_hz) / 2
                if all(abs(beat_hz - side.band.centre_hz) >= reach_hz for side in sides):
                    continue
                margin_ps = RINGING_SAMPLES * SECOND / min(beam.rate_hz, rate_hz)
                margin_ps += abs(walk_off_ps(length_km, beam.rate_hz / 2)) + self.receiver.memory_ps
                lead_ps = margin_ps - walk_off_ps(length_km, beam.frequency_hz)
                kind = _Kind(beam.rate_hz, oscillator, lag_ps, tuple(passage.darkness))
                for ray in beam.rays:
                    arrival_ps = beam.start_ps - self.start_ps + passage.delay_ps + ray.offset_ps
                    begin_ps = arrival_ps - lead_ps
                    end_ps = begin_ps + ray.samples.shape[1] * SECOND / beam.rate_hz + 2 * margin_ps
                    if begin_ps < self.duration_ps and end_ps > 0:
                        piece = _Piece(begin_ps, end_ps, arrival_ps, ray, passage)
                        pieces.setdefault(kind, []).append(piece)
        return pieces

    def _add(self, cluster: list[_Piece], kind: _Kind, sides: list[_Side]) -> None:
        rate_hz = sides[0].band.rate_hz
        begin_ps, end_ps = cluster[0].begin_ps, max(piece.end_ps for piece in cluster)
        begin = max(math.ceil(begin_ps * rate_hz / SECOND), 0)
        end = min(math.floor(end_ps * rate_hz / SECOND), sample_count(self.duration_ps, rate_hz))
        if begin >= end:
            return
        size = transform_size(
            (end_ps - begin_ps) * kind.ray_rate_hz / SECOND, rate_hz / kind.ray_rate_hz
        )
        spacing_hz, origin_ps = kind.ray_rate_hz / size, begin * SECOND / rate_hz
        oscillator, lo_ps = kind.oscillator, origin_ps - kind.oscillator_lag_ps
        oscillator_hz = oscillator.frequency_hz(self.start_ps)
        oscillator_turns = oscillator.turns(self.start_ps) + oscillator_hz * lo_ps / SECOND
        walk = oscillator.walk.phase_rad(self.start_ps, lo_ps, rate_hz, end - begin)

        for band, direct, image in sides:
            lowest, gains = self.receiver.gains(band, oscillator_hz, spacing_hz)
            bins = _summed(cluster, size, origin_ps, lowest, gains.shape[-1])
            if bins is None:
                continue
            gains = gains[direct is None : 1 + (image is not None)]
            waves = synthesise(gains * bins, rate_hz / spacing_hz, 0, end - begin)

            turns = carrier_turns(band.centre_hz, self.start_ps + self.receiver.epoch_ps)
            turns += band.centre_hz * origin_ps / SECOND + oscillator_turns
            beat_hz = lowest * spacing_hz - oscillator_hz - band.centre_hz
            phase = ramp_rad(-turns, beat_hz / rate_hz, end - begin)
            phase -= walk
            waves *= self._gated(phasor(phase), kind, rate_hz, begin)
            if direct is not None:
                direct[:, begin:end] += waves[0]
            if image is not None:
                image[:, begin:end] += np.conjugate(waves[-1], out=waves[-1])

    def _gated(
        self, carrier: NDArray[np.complex64], kind: _Kind, rate_hz: float, begin: int
    ) -> NDArray[np.complex64]:
        """Blank the samples that a cut or a power-off takes away."""
        for dark_ps in kind.darkness:
            first, last = (math.ceil((one - self.start_ps) * rate_hz / SECOND) for one in dark_ps)
            carrier[max(first - begin, 0) : max(last - begin, 0)] = 0
        return carrier


def _clusters(pieces: list[_Piece]) -> Iterator[list[_Piece]]:
    cluster: list[_Piece] = []
    longest_ps = 0.0
    for piece in sorted(pieces, key=lambda one: one.begin_ps):
        length_ps = piece.end_ps - piece.begin_ps
        longest_ps = max(longest_ps, length_ps)
        if cluster and piece.end_ps - cluster[0].begin_ps > CLUSTER_STRETCH * longest_ps:
            yield cluster
            cluster, longest_ps = [], length_ps
        cluster.append(piece)
    yield cluster


def _summed(
    cluster: list[_Piece], size: int, origin_ps: float, lowest: int, count: int
) -> Samples | None:
    """`count` bins of the light at the receiver, with time from `origin_ps`; None if dark."""
    total = None
    for _, _, arrival_ps, ray, passage in cluster:
        first = ray.lowest_bin(size)
        low, high = max(first, lowest), min(first + size, lowest + count)
        if low >= high:
            continue
        bins = passage.path.jones @ ray.spectrum(size)[:, low - first : high - first]
        delay_s = (arrival_ps - origin_ps) / SECOND
        bins *= _fibre(passage.path.length_km, delay_s, ray.rate_hz / size, low, high)
        if total is None and high - low == count:
            total = bins
            continue
        if total is None:
            total = np.zeros((2, count), np.complex64)
        total[:, low - lowest : high - lowest] += bins
    return total


def _fibre(
    length_km: float, delay_s: float, spacing_hz: float, low: int, high: int
) -> NDArray[np.complex64]:
    """exp(−j2π·(ν·delay + π·β₂·L·ν²)) at the bins from `low` up to `high`."""
    index = np.arange(low, high, dtype=np.float64)
    turns = index * (-math.pi * BETA2_S2_PER_KM * length_km * spacing_hz**2)
    turns -= delay_s * spacing_hz
    turns *= index
    return turns_phasor(turns)
