"""The sparse renderer, which computes only the light in a capture's window of time and frequency.

Segments that arrive together form a cluster, and are summed as spectra on one grid, each with its
own delay, dispersion and rotation. Each band is cut out of that sum and turned into samples at its
own rate. What is left to apply in time is a tone, and the local oscillator's (LO's) phase noise.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from odn.medium.described_noise import noise_like
from odn.medium.signals import ReceivedSignal
from odn.optics.described import DescribedOutput, DescribedSideband
from odn.optics.fourier import synthesise, transform_size
from odn.optics.gaussian import Gaussians
from odn.optics.laser import Laser, carrier_turns
from odn.optics.noise import fill_with_noise
from odn.optics.receiver import CoherentReceiver
from odn.optics.response import RINGING_SAMPLES
from odn.optics.sideband import FieldSegment
from phy.block import Block, Samples
from phy.described import Demodulator
from phy.dsp import phasor, ramp_rad, turns_phasor
from phy.fibre import BETA2_S2_PER_KM
from phy.node import Band
from phy.units import SECOND

CLUSTER_STRETCH = 1.6
"""The greatest length of a cluster, as a multiple of the length of its longest segment."""


def sample_count(duration_ps: int, rate_hz: float) -> int:
    """Return how many samples fall within a duration, the first being at its start."""
    return max(1, math.ceil(duration_ps * rate_hz / SECOND - 1e-6))


class _BandOutput(NamedTuple):
    """A band of light, the capture that it lands in, and the one that its IQ image lands in."""

    band: Band
    direct: Samples | None
    image: Samples | None

    def add(self, waves: Samples, begin: int) -> None:
        """Add the first of these waves to the direct capture, and the last to that of the image."""
        span = np.s_[:, begin : begin + waves.shape[-1]]
        if self.direct is not None:
            self.direct[span] += waves[0]
        if self.image is not None:
            self.image[span] += np.conjugate(waves[-1], out=waves[-1])


class _ClusterKey(NamedTuple):
    """What the segments of one cluster have in common."""

    segment_rate_hz: float
    lo: Laser
    lo_lag_ps: float
    outages: tuple[tuple[int, int], ...]


class _Placement(NamedTuple):
    """A segment as it arrives, with times from the capture's start."""

    begin_ps: float
    end_ps: float
    arrival_ps: float
    """When its first sample would arrive if it were at the channel centre."""
    segment: FieldSegment
    signal: ReceivedSignal


class CaptureRequest(NamedTuple):
    """A capture that a node has asked for, with its start on the plant's clock."""

    receiver: CoherentReceiver
    lo: Laser
    number: int
    start_ps: int
    duration_ps: int
    bands: tuple[Band, ...]
    demodulator: Demodulator | None = None

    def render(self, signals: Sequence[ReceivedSignal]) -> tuple[Block, ...]:
        """Return one block for each band: these signals through the receiver, plus its noise."""
        receiver = self.receiver
        captures = {
            band: np.empty((2, sample_count(self.duration_ps, band.rate_hz)), np.complex64)
            for band in self.bands
        }
        start_ps, draws = self.start_ps + receiver.epoch_ps, Gaussians(receiver.seed, self.number)
        density = receiver.noise_density_mw_per_hz
        fill_with_noise(captures, draws, density, receiver.optics.rx_iq, start_ps)

        for sides in self._sides_by_rate(captures):
            for key, placements in self._placements(signals, sides).items():
                for cluster in _clusters(placements):
                    self._add(cluster, key, sides)
            for signal in signals:
                if isinstance(output := signal.emission.output, DescribedOutput):
                    for sideband in output.sidebands:
                        self._add_described(signal, sideband, sides, draws)
        return tuple(
            Block(start_ps, band.rate_hz, band.centre_hz, captures[band]) for band in self.bands
        )

    def _sides_by_rate(self, captures: dict[Band, Samples]) -> list[list[_BandOutput]]:
        mirrored = {}
        if self.receiver.has_images:
            mirrored = {Band(-band.centre_hz, band.rate_hz): one for band, one in captures.items()}
        sides: dict[float, list[_BandOutput]] = {}
        for band in captures | mirrored:
            side = _BandOutput(band, captures.get(band), mirrored.get(band))
            sides.setdefault(band.rate_hz, []).append(side)
        return list(sides.values())

    def oscillator_for(self, signal: ReceivedSignal) -> tuple[Laser, float]:
        """Return the LO that a signal is mixed with, and the time since it left its laser."""
        if self.receiver.homodyne_lag_ps is None:
            return self.lo, 0.0
        sender = signal.emission.laser
        lag_ps = signal.delay_ps + self.receiver.homodyne_lag_ps
        return sender.tuned(sender.tuning_hz + self.lo.tuning_hz), lag_ps

    def _placements(
        self, signals: Sequence[ReceivedSignal], sides: list[_BandOutput]
    ) -> dict[_ClusterKey, list[_Placement]]:
        """The segments that reach into one of these bands during the capture."""
        rate_hz = sides[0].band.rate_hz
        placements: dict[_ClusterKey, list[_Placement]] = {}
        for signal in signals:
            if isinstance(output := signal.emission.output, DescribedOutput):
                continue
            lo, lag_ps = self.oscillator_for(signal)
            lo_hz = lo.frequency_hz(self.start_ps)
            path = signal.path
            for sideband in output.sidebands:
                beat_hz, reach_hz = sideband.frequency_hz - lo_hz, (sideband.rate_hz + rate_hz) / 2
                if all(abs(beat_hz - side.band.centre_hz) >= reach_hz for side in sides):
                    continue
                margin_ps = RINGING_SAMPLES * SECOND / min(sideband.rate_hz, rate_hz)
                margin_ps += abs(path.walk_off_ps(sideband.rate_hz / 2)) + self.receiver.memory_ps
                lead_ps = margin_ps - path.walk_off_ps(sideband.frequency_hz)
                key = _ClusterKey(sideband.rate_hz, lo, lag_ps, tuple(signal.outages))
                for segment in sideband.segments:
                    arrival_ps = (
                        sideband.start_ps - self.start_ps + signal.delay_ps + segment.offset_ps
                    )
                    begin_ps = arrival_ps - lead_ps
                    end_ps = (
                        begin_ps
                        + segment.samples.shape[1] * SECOND / sideband.rate_hz
                        + 2 * margin_ps
                    )
                    if begin_ps < self.duration_ps and end_ps > 0:
                        placed = _Placement(begin_ps, end_ps, arrival_ps, segment, signal)
                        placements.setdefault(key, []).append(placed)
        return placements

    def _add(self, cluster: list[_Placement], key: _ClusterKey, sides: list[_BandOutput]) -> None:
        rate_hz = sides[0].band.rate_hz
        begin_ps, end_ps = cluster[0].begin_ps, max(placed.end_ps for placed in cluster)
        begin = max(math.ceil(begin_ps * rate_hz / SECOND), 0)
        end = min(math.floor(end_ps * rate_hz / SECOND), sample_count(self.duration_ps, rate_hz))
        if begin >= end:
            return
        size = transform_size(
            (end_ps - begin_ps) * key.segment_rate_hz / SECOND, rate_hz / key.segment_rate_hz
        )
        spacing_hz, origin_ps = key.segment_rate_hz / size, begin * SECOND / rate_hz
        lo, lo_ps = key.lo, origin_ps - key.lo_lag_ps
        lo_hz = lo.frequency_hz(self.start_ps)
        lo_turns = lo.turns(self.start_ps) + lo_hz * lo_ps / SECOND
        phase_noise = lo.phase_noise.phase_rad(self.start_ps, lo_ps, rate_hz, end - begin)

        for side in sides:
            band, direct, image = side
            lowest, gains = self.receiver.gains(band, lo_hz, spacing_hz)
            bins = _summed(cluster, size, origin_ps, lowest, gains.shape[-1])
            if bins is None:
                continue
            gains = gains[direct is None : 1 + (image is not None)]
            waves = synthesise(gains * bins, rate_hz / spacing_hz, 0, end - begin)

            turns = carrier_turns(band.centre_hz, self.start_ps + self.receiver.epoch_ps)
            turns += band.centre_hz * origin_ps / SECOND + lo_turns
            beat_hz = lowest * spacing_hz - lo_hz - band.centre_hz
            phase = ramp_rad(-turns, beat_hz / rate_hz, end - begin)
            phase -= phase_noise
            waves *= self._gated(phasor(phase), key.outages, rate_hz, begin)
            side.add(waves, begin)

    def _add_described(
        self,
        signal: ReceivedSignal,
        sideband: DescribedSideband,
        sides: list[_BandOutput],
        draws: Gaussians,
    ) -> None:
        rate_hz = sides[0].band.rate_hz
        lo_hz = self.oscillator_for(signal)[0].frequency_hz(self.start_ps)
        begin_ps = sideband.start_ps - self.start_ps + signal.delay_ps
        end_ps = min(begin_ps + sideband.duration_ps, self.duration_ps)
        begin, end = (max(math.floor(ps * rate_hz / SECOND), 0) for ps in (begin_ps, end_ps))
        for side in sides:
            apart_hz = abs(sideband.frequency_hz - lo_hz - side.band.centre_hz)
            if begin < end and apart_hz < (sideband.rate_hz + rate_hz) / 2:
                light = sideband, signal.path.gain
                waves = noise_like(*light, self.receiver, side.band, lo_hz, end - begin, draws)
                if waves is not None:
                    side.add(self._gated(waves, signal.outages, rate_hz, begin), begin)

    def _gated(
        self, carrier: Samples, outages: Sequence[tuple[int, int]], rate_hz: float, begin: int
    ) -> NDArray[np.complex64]:
        """Blank the samples that a cut or a power-off takes away."""
        for outage_ps in outages:
            first, last = (math.ceil((one - self.start_ps) * rate_hz / SECOND) for one in outage_ps)
            carrier[..., max(first - begin, 0) : max(last - begin, 0)] = 0
        return carrier


def _clusters(placements: list[_Placement]) -> Iterator[list[_Placement]]:
    cluster: list[_Placement] = []
    longest_ps = 0.0
    for placed in sorted(placements, key=lambda one: one.begin_ps):
        length_ps = placed.end_ps - placed.begin_ps
        longest_ps = max(longest_ps, length_ps)
        if cluster and placed.end_ps - cluster[0].begin_ps > CLUSTER_STRETCH * longest_ps:
            yield cluster
            cluster, longest_ps = [], length_ps
        cluster.append(placed)
    yield cluster


def _summed(
    cluster: list[_Placement], size: int, origin_ps: float, lowest: int, count: int
) -> Samples | None:
    """`count` bins of the light at the receiver, with time from `origin_ps`; None if dark."""
    total = None
    for _, _, arrival_ps, segment, signal in cluster:
        first = segment.lowest_bin(size)
        low, high = max(first, lowest), min(first + size, lowest + count)
        if low >= high:
            continue
        bins = signal.path.jones @ segment.spectrum(size)[:, low - first : high - first]
        delay_s = (arrival_ps - origin_ps) / SECOND
        bins *= _fibre(signal.path.length_km, delay_s, segment.rate_hz / size, low, high)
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
    """Return the fibre's response exp(−j2π·(ν·delay + π·β₂·L·ν²)), from bin `low` up to `high`.

    ν is a bin's frequency, β₂ the group-velocity dispersion and L the length.
    """
    index = np.arange(low, high, dtype=np.float64)
    turns = index * (-math.pi * BETA2_S2_PER_KM * length_km * spacing_hz**2)
    turns -= delay_s * spacing_hz
    turns *= index
    return turns_phasor(turns)
