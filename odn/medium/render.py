"""The sparse renderer: only the light that falls in a capture's window of time and frequency.

A ray's spectrum is cut to the band, multiplied by all that the fibre and the receiver do to it,
and turned into samples at the band's own rate. What is left is a tone, and the oscillator's walk.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from odn.medium.light import Passage
from odn.optics.beam import Beam, Ray
from odn.optics.fourier import synthesise, transform_size
from odn.optics.laser import Laser, carrier_turns, ramp_rad
from odn.optics.noise import fill_with_noise
from odn.optics.response import (
    RINGING_SAMPLES,
    Frequencies,
    converter_gain,
    gaussian_gain,
    memory_ps,
    q_responses,
    quadrature_turns,
)
from odn.spec import Optics
from phy.block import Block, Samples
from phy.dsp import phasor
from phy.fibre import dispersion_turns, walk_off_ps
from phy.iq.model import IDEAL_IQ
from phy.node import Band
from phy.randomness import keyed_rng
from phy.units import SECOND


def sample_count(duration_ps: int, rate_hz: float) -> int:
    """The samples that fall within a duration, the first being at its start."""
    return max(1, math.ceil(duration_ps * rate_hz / SECOND - 1e-6))


@dataclass(frozen=True, kw_only=True)
class Receiver:
    optics: Optics
    epoch_ps: int
    noise_density_mw_per_hz: float
    homodyne_lag_ps: float | None
    """If the oscillator is the sender's laser: how much later than the signal it comes."""
    seed: int

    @cached_property
    def memory_ps(self) -> float:
        return memory_ps(self.optics.rx_iq, self.optics.rx_bandwidth_hz)

    @cached_property
    def has_images(self) -> bool:
        return self.optics.rx_iq != IDEAL_IQ

    @cached_property
    def q_weights(self) -> NDArray[np.complex64]:
        return quadrature_turns(self.optics.rx_iq).conj() * np.float32(0.5)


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
        start_ps, rng = self.start_ps + receiver.epoch_ps, keyed_rng(receiver.seed, self.number)
        density = receiver.noise_density_mw_per_hz
        fill_with_noise(captures, rng, density, receiver.optics.rx_iq, start_ps)

        for side in self._sides(captures):
            for passage in passages:
                for beam in passage.emission.beams:
                    self._add_beam(side, passage, beam)
        return tuple(
            Block(start_ps, band.rate_hz, band.centre_hz, captures[band]) for band in self.bands
        )

    def _sides(self, captures: dict[Band, Samples]) -> list["_Side"]:
        if not self.receiver.has_images:
            return [_Side(band, samples, None) for band, samples in captures.items()]
        mirrored = {Band(-band.centre_hz, band.rate_hz): one for band, one in captures.items()}
        return [_Side(band, captures.get(band), mirrored.get(band)) for band in captures | mirrored]

    def _add_beam(self, side: "_Side", passage: Passage, beam: Beam) -> None:
        band, receiver = side.band, self.receiver
        oscillator, lag_ps = self.oscillator, 0.0
        if receiver.homodyne_lag_ps is not None:
            sender = passage.emission.laser
            oscillator = sender.tuned(sender.tuning_hz + oscillator.tuning_hz)
            lag_ps = passage.delay_ps + receiver.homodyne_lag_ps
        band_hz = oscillator.frequency_hz(self.start_ps) + band.centre_hz
        if abs(beam.frequency_hz - band_hz) >= (beam.rate_hz + band.rate_hz) / 2:
            return

        spread_ps = abs(walk_off_ps(passage.path.length_km, beam.rate_hz / 2)) + receiver.memory_ps
        margin_ps = RINGING_SAMPLES * SECOND / min(beam.rate_hz, band.rate_hz) + spread_ps
        arrival_ps = beam.start_ps - self.start_ps + passage.beam_delay_ps(beam)
        for ray in beam.rays:
            begin_ps = arrival_ps + ray.offset_ps - margin_ps
            length_ps = ray.samples.shape[1] * SECOND / beam.rate_hz + 2 * margin_ps
            if begin_ps >= self.duration_ps or begin_ps + length_ps <= 0:
                continue
            first = math.ceil(begin_ps * band.rate_hz / SECOND)
            view = _View(self, side, passage, beam, ray, beam.frequency_hz - band_hz, first)
            view.add(length_ps, arrival_ps + ray.offset_ps, oscillator, lag_ps)


@dataclass(frozen=True, slots=True)
class _Side:
    """A band of light, the capture that it lands in, and the one that its IQ image lands in."""

    band: Band
    direct: Samples | None
    image: Samples | None


@dataclass(frozen=True, slots=True)
class _View:
    """One ray in one band, from the capture's sample `first` on."""

    exposure: Exposure
    side: _Side
    passage: Passage
    beam: Beam
    ray: Ray
    shift_hz: float
    """Of the beam's centre from the band's."""
    first: int

    def add(self, length_ps: float, arrival_ps: float, oscillator: Laser, lag_ps: float) -> None:
        """`arrival_ps` is the ray's, from the capture's start."""
        exposure, beam, rate_hz = self.exposure, self.beam, self.side.band.rate_hz
        size = transform_size(length_ps * beam.rate_hz / SECOND, rate_hz / beam.rate_hz)
        spacing_hz = beam.rate_hz / size
        low = max(-(size // 2), math.floor((-rate_hz / 2 - self.shift_hz) / spacing_hz) + 1)
        high = min(size - size // 2, math.ceil((rate_hz / 2 - self.shift_hz) / spacing_hz))
        begin = max(self.first, 0)
        end = min(
            self.first + math.floor(length_ps * rate_hz / SECOND),
            sample_count(exposure.duration_ps, rate_hz),
        )
        if low >= high or begin >= end:
            return

        frequency_hz = np.arange(low, high, dtype=np.float32) * spacing_hz
        bins = (
            self.passage.path.jones @ self.ray.spectrum(size)[:, low + size // 2 : high + size // 2]
        )
        bins *= self._transfer(frequency_hz, self.first * SECOND / rate_hz - arrival_ps)
        branches = self._branches(bins, frequency_hz)
        waves = synthesise(branches, rate_hz / spacing_hz, begin - self.first, end - begin)

        offset_ps = begin * SECOND / rate_hz
        lowest_turns = low * spacing_hz / rate_hz
        turns = self._turns(offset_ps, arrival_ps, oscillator, lag_ps)
        turns += lowest_turns * (begin - self.first)
        phase = ramp_rad(turns, lowest_turns + self.shift_hz / rate_hz, end - begin)
        phase -= oscillator.walk.phase_rad(
            exposure.start_ps, offset_ps - lag_ps, rate_hz, end - begin
        )
        waves *= self._gated(phasor(phase), begin)
        if self.side.direct is not None:
            self.side.direct[:, begin:end] += waves[0]
        if self.side.image is not None:
            self.side.image[:, begin:end] += waves[-1].conj()

    def _transfer(self, frequency_hz: Frequencies, advance_ps: float) -> NDArray[np.complex64]:
        """Fractional delay, dispersion, and the receiver's bandwidth and converter."""
        turns = dispersion_turns(self.passage.path.length_km, frequency_hz)
        turns += frequency_hz * (advance_ps / SECOND)
        turns *= 2 * np.pi
        band, optics = self.side.band, self.exposure.receiver.optics
        gain = converter_gain(frequency_hz + self.shift_hz, band.rate_hz)
        if optics.rx_bandwidth_hz:
            from_oscillator_hz = frequency_hz + (self.shift_hz + band.centre_hz)
            gain *= gaussian_gain(from_oscillator_hz, optics.rx_bandwidth_hz)
        transfer = phasor(turns)
        transfer *= gain
        return transfer

    def _branches(self, bins: Samples, frequency_hz: Frequencies) -> NDArray[np.complex64]:
        """What the receiver's IQ error keeps in the band, then what it mirrors, as far as heard."""
        receiver, side = self.exposure.receiver, self.side
        if not receiver.has_images:
            return bins[np.newaxis]
        from_oscillator_hz = frequency_hz + (self.shift_hz + side.band.centre_hz)
        through_q = q_responses(receiver.optics.rx_iq, from_oscillator_hz)
        through_q *= receiver.q_weights
        through_q *= bins
        bins *= np.float32(0.5)
        count = (side.direct is not None) + (side.image is not None)
        branches = np.empty((count, *bins.shape), np.complex64)
        if side.direct is not None:
            np.add(bins, through_q, out=branches[0])
        if side.image is not None:
            np.subtract(bins, through_q, out=branches[-1])
        return branches

    def _turns(
        self, offset_ps: float, arrival_ps: float, oscillator: Laser, lag_ps: float
    ) -> float:
        """The phase of the ray's carrier against the band's, `offset_ps` into the capture."""
        exposure, beam_hz, band = self.exposure, self.beam.frequency_hz, self.side.band
        start_ps = exposure.start_ps
        # The walk-off in `arrival_ps` turns the carrier twice as far as the fibre does.
        fibre_turns = walk_off_ps(self.passage.path.length_km, beam_hz) * beam_hz / SECOND / 2
        light = beam_hz * (offset_ps - arrival_ps) / SECOND + fibre_turns
        mixer = oscillator.turns(start_ps)
        mixer += oscillator.frequency_hz(start_ps) * (offset_ps - lag_ps) / SECOND
        mixer += carrier_turns(band.centre_hz, start_ps + exposure.receiver.epoch_ps)
        return light - mixer - band.centre_hz * offset_ps / SECOND

    def _gated(self, carrier: NDArray[np.complex64], begin: int) -> NDArray[np.complex64]:
        """Blank the samples that a cut or a power-off takes away."""
        for dark in self.passage.darkness:
            first, last = (
                math.ceil((time_ps - self.exposure.start_ps) * self.side.band.rate_hz / SECOND)
                for time_ps in dark
            )
            carrier[max(first - begin, 0) : max(last - begin, 0)] = 0
        return carrier
