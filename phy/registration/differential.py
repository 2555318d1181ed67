"""Xu's detector: a delay from the burst's two halves, then a blind search for the offset.

It works as in the paper: at 1 GS/s, on 0.5 µs of delays at a time, and on each polarisation alone.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import Reals, power, tone, turns_phasor
from phy.registration.bounds import FALSE_ALARMS_PER_WINDOW
from phy.registration.detection import Cancellation, Detection, Search
from phy.registration.gate import DOUBTFUL_SCORE, FAINT_SCORE, HOP_SAMPLES, EnergyGate
from phy.registration.residual import ALIASED_RATE_HZ, BURST_SAMPLES, CHIP_SAMPLES, ResidualCapture
from phy.registration.waveform import (
    CHIPS,
    LEAD_PS,
    RATE_HZ,
    gold_codes,
    registration_chips,
    registration_waveform,
)
from phy.units import NS, to_db

_SECTION_NS = 512
_BURST_NS = 2 * CHIPS
_LEAD_NS = LEAD_PS // NS
_OVERHANG_NS = 6
_PADDING_NS = _SECTION_NS + _BURST_NS
_SEARCH_TRANSFORM = 4096
_SIDE_TAPS = 4
_PEAKS_PER_NS = 5.2
"""The density of noise peaks for each code and nanosecond of delay. It is fitted to counts."""


def expected_noise_peaks(peak: float, codes: int, window_ps: float) -> float:
    """Return how many peaks of noise pass a high level C: 5.2·M·W·C·(1 − C²/N)^(N − 1).

    M codes of N chips are searched over W nanoseconds. The last factor is one line's chance.
    """
    return _PEAKS_PER_NS * codes * window_ps / NS * peak * (1 - peak**2 / CHIPS) ** (CHIPS - 1)


def optimal_threshold(right: NormalDist, others: NormalDist) -> float:
    """Return the threshold of Eq. 12, where the densities of right and of other peaks cross.

    It is rearranged so that it holds for equal widths too.
    """
    apart, log_ratio = right.mean - others.mean, math.log(right.stdev / others.stdev)
    root = math.sqrt(apart**2 + 2 * (right.variance - others.variance) * log_ratio)
    rise = apart**2 + 2 * right.variance * log_ratio
    return others.mean + others.stdev * rise / (apart * others.stdev + right.stdev * root)


@dataclass(frozen=True)
class Correlation:
    """The highest peak of one code in one section of 512 ns of delays."""

    code: int
    sample: int
    offset_hz: float
    peak: float
    """The height C(f) of Eq. 7, in units of its own noise."""

    @property
    def delay_ps(self) -> float:
        """The delay of the first chip's centre, which lies between the two samples that hold it."""
        return (self.sample + 0.5) * NS

    def is_same_signal(self, other: "Correlation") -> bool:
        """Return whether another peak has the same code and nearly the same delay."""
        return other.code == self.code and abs(other.sample - self.sample) <= 2 * _SIDE_TAPS


class DifferentialDetector:
    """Xu's detector on one capture. It works at 1 GS/s, so a sample is a nanosecond."""

    def __init__(self, residual: ResidualCapture, codes: int) -> None:
        self._residual, self._codes = residual, codes
        self._samples = np.pad(_halve_rate(residual), ((0, 0), (_PADDING_NS, _PADDING_NS)))
        self._end = max((residual.count - BURST_SAMPLES) // 2, 0) + _OVERHANG_NS
        self._templates = np.repeat(registration_chips(np.arange(codes)), 2, axis=1).conj()
        gold = gold_codes()[:codes]
        descramblers = np.repeat(gold[:, : CHIPS // 2] * gold[:, CHIPS // 2 : CHIPS], 2, axis=1)
        self._descramblers = fft.fft(descramblers.astype(np.float32), 2 * _SECTION_NS).conj()
        self._taken: list[Correlation] = []

    @property
    def threshold(self) -> float:
        """The peak that noise passes as seldom as it passes the coherent detector's threshold."""
        squared = 20.0
        for _ in range(6):
            expected = expected_noise_peaks(squared**0.5, self._codes, self._residual.window_ps)
            squared += math.log(expected / FALSE_ALARMS_PER_WINDOW)
        return math.sqrt(squared)

    def correlate(self, section: int = 0) -> list[Correlation]:
        """Apply Eq. 2–8 for every code, on the polarisation that gives it the higher peak."""
        first = section * _SECTION_NS - _OVERHANG_NS
        stretch = self._stretch(first, _SECTION_NS + _BURST_NS)
        steps = self._timing_metric(stretch, first).argmax(axis=2)
        bursts = sliding_window_view(stretch, _BURST_NS, axis=1)[[[0], [1]], steps]
        offsets_hz, peaks = _search_offsets(bursts * self._templates)
        return [
            Correlation(code, first + int(steps[at]), float(offsets_hz[at]), float(peaks[at]))
            for code, polarisation in enumerate(peaks.argmax(axis=0).tolist())
            for at in [(polarisation, code)]
        ]

    def is_new(self, found: Correlation) -> bool:
        """Return whether a peak is none of the signals taken so far."""
        return not any(map(found.is_same_signal, self._taken))

    def take(self, group: Sequence[Correlation], *, cancel: bool) -> list[Detection]:
        """Rebuild each signal from the same samples, and with `cancel` subtract all (Eq. 9–11)."""
        self._taken += group
        rebuilt = [self._rebuild(found) for found in group]
        detections = [
            self._describe(found, *pair) for found, pair in zip(group, rebuilt, strict=True)
        ]
        for received, replica in rebuilt if cancel else ():
            received -= replica
        return detections

    def _stretch(self, first: int, count: int) -> Samples:
        return self._samples[:, _PADDING_NS + first : _PADDING_NS + first + count]

    def _timing_metric(self, stretch: Samples, first: int) -> Reals:
        """M(d) by [polarisation, code, delay], and zero where a signal is known already."""
        products = fft.fft(stretch[:, :-CHIPS].conj() * stretch[:, CHIPS:], 2 * _SECTION_NS)
        halves = fft.ifft(products[:, None] * self._descramblers)[..., :_SECTION_NS]
        running = np.cumsum(np.pad(power(stretch), ((0, 0), (1, 0))), axis=1, dtype=np.float64)
        energy = (running[:, _BURST_NS:] - running[:, :-_BURST_NS])[:, None, :_SECTION_NS] / 2
        metric: Reals = power(halves) / np.maximum(energy, 1e-20) ** 2
        for old in self._taken:
            step = old.sample - first
            metric[:, old.code, max(step - _SIDE_TAPS, 0) : max(step + _SIDE_TAPS + 1, 0)] = 0
        return metric[..., : max(self._end - first, 1)]

    def _rebuild(self, found: Correlation) -> tuple[Samples, Samples]:
        """A view of the samples around a signal, and its least-squares fit to them."""
        sent = registration_waveform(found.code, ALIASED_RATE_HZ)[0]
        sent = sent * tone(found.offset_hz, ALIASED_RATE_HZ, sent.size)
        taps = sliding_window_view(np.pad(sent, _SIDE_TAPS), 2 * _SIDE_TAPS + 1)
        received = self._stretch(found.sample - _LEAD_NS, sent.size)
        channel = np.linalg.lstsq(taps, received.T, rcond=1e-3)[0]
        return received, (taps @ channel).T

    def _describe(self, found: Correlation, received: Samples, replica: Samples) -> Detection:
        energy, noise = float(power(replica).sum()), float(power(received - replica).mean())
        return Detection(
            code=found.code,
            delay_ps=found.delay_ps,
            offset_hz=self._unaliased_hz(found),
            snr_db=to_db(energy / noise),
            power_mw=energy / _BURST_NS * self._residual.unit_mw * self._residual.stride,
        )

    def _unaliased_hz(self, found: Correlation) -> float:
        """At 1 GS/s +510 MHz looks like −490 MHz; a faster capture tells them apart."""
        other_hz = found.offset_hz - math.copysign(ALIASED_RATE_HZ, found.offset_hz)
        if abs(other_hz) > self._residual.max_offset_hz:
            return found.offset_hz
        chips = np.repeat(registration_chips(found.code), CHIP_SAMPLES)
        despread = self._residual.read(2 * found.sample - 1, BURST_SAMPLES) * chips.conj()
        return max(
            (found.offset_hz, other_hz),
            key=lambda hz: float(power(despread @ tone(-hz, RATE_HZ, BURST_SAMPLES)).sum()),
        )


def detect_differentially(
    residual: ResidualCapture, codes: int, cancellation: Cancellation, search: Search
) -> list[Detection]:
    """Take the highest peak, or with PIC all peaks, until none passes the threshold."""
    sections = _sections(residual, search)
    if not sections:
        return []
    detector = DifferentialDetector(residual, codes)
    threshold = detector.threshold

    def passing(sections: Iterable[int]) -> dict[int, list[Correlation]]:
        return {
            at: [one for one in detector.correlate(at) if one.peak > threshold] for at in sections
        }

    detections: list[Detection] = []
    by_section = passing(sections)
    while group := [one for found in by_section.values() for one in found if detector.is_new(one)]:
        group = _distinct(group) if cancellation == "pic" else [max(group, key=lambda x: x.peak)]
        detections += detector.take(group, cancel=cancellation != "none")
        if cancellation != "none":
            touched = {one.sample // _SECTION_NS + apart for one in group for apart in range(-2, 3)}
            by_section |= passing(sorted(touched & sections))
    return detections


def _sections(residual: ResidualCapture, search: Search) -> set[int]:
    """All of them, or those in which the gate sees light."""
    last = (max(residual.count - BURST_SAMPLES, 0) // 2 + 2 * _OVERHANG_NS - 1) // _SECTION_NS
    if search == "exhaustive" or last < 4:
        return set(range(last + 1))
    lowest_score = DOUBTFUL_SCORE if search == "quick" else FAINT_SCORE
    delays = EnergyGate(residual).bright_delays(lowest_score)
    near = (delay + side * HOP_SAMPLES for delay in delays for side in (-1, 1))
    return {min(max(delay // 2 // _SECTION_NS, 0), last) for delay in near}


def _distinct(group: Sequence[Correlation]) -> list[Correlation]:
    """Without the lower of two peaks that one signal gave on both sides of a section's border."""
    kept: list[Correlation] = []
    for found in sorted(group, key=lambda one: -one.peak):
        if not any(map(found.is_same_signal, kept)):
            kept.append(found)
    return kept


def _halve_rate(residual: ResidualCapture) -> Samples:
    quarter = fft.next_fast_len(residual.count // 4 + _LEAD_NS)
    spectrum = fft.fft(residual.samples, 4 * quarter, norm="forward")
    kept = np.concatenate([spectrum[:, :quarter], spectrum[:, -quarter:]], axis=1)
    halved: Samples = fft.ifft(kept, norm="forward")[:, : residual.count // 2]
    return halved


def _search_offsets(despread: Samples) -> tuple[NDArray[np.float64], Reals]:
    """Eq. 6–8 over the whole burst, in steps of 0.24 MHz."""
    lines = power(fft.fft(despread, _SEARCH_TRANSFORM))
    turns = fft.fftfreq(_SEARCH_TRANSFORM)[lines.argmax(axis=2)]
    chips = despread[..., ::2] + despread[..., 1::2] * turns_phasor(-turns)[..., None]
    noise = np.maximum(power(chips).sum(axis=2), 1e-20)
    return turns * ALIASED_RATE_HZ, np.sqrt(lines.max(axis=2) / noise)
