"""Interference cancellation: signals are accepted, subtracted, and fitted again as others go."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from phy.block import Samples
from phy.dsp import power
from phy.registration.coherent.fit import SignalFit, fit_signal, span_start
from phy.registration.coherent.peaks import CorrelationPeak
from phy.registration.coherent.replica import replica
from phy.registration.detection import Cancellation, Detection
from phy.registration.residual import BURST_SAMPLES, CHIP_SAMPLES, SAMPLE_PS, ResidualCapture
from phy.registration.waveform import CHIP_RATE_HZ, CHIPS
from phy.units import to_db

_STALE_WHILE_SEARCHING = 0.25
_STALE_AT_THE_END = 0.02
_MAX_SWEEPS = 8
_FADED_LEVEL = 7.0
_ABSORBED_SHARE = 8 / (2 * CHIPS)
"""The share of the noise that one signal's fit absorbs.

Two gains, a delay and a phase track take up about eight complex degrees of freedom.
"""
_MERGED_HZ = 3e6
_ROLL_OFF_ALIAS = 5e-3
_PULSE_MISFIT, _PULSE_CHIPS = 1e-3, 40
"""The level and reach of the copies that a transmitter sends if it cuts its pulses short."""
_DYNAMIC_RANGE = 1e-4


@dataclass(eq=False)
class _FoundSignal:
    """A signal that the canceller has accepted: its fit, and the samples of its replica."""

    fit: SignalFit
    samples: Samples
    disturbance: float = 0.0
    """The energy by which its surroundings have changed since it was fitted."""


class Canceller:
    """A successive or parallel interference canceller, which holds the signals found so far.

    Signals above `trial_level` are cancelled; those above `threshold` at the end are reported.

    In a crowd no signal may reach the threshold until some of the others have been removed.
    """

    def __init__(
        self, residual: ResidualCapture, mode: Cancellation, threshold: float, trial_level: float
    ) -> None:
        self.residual, self.threshold = residual, threshold
        self.cancels, self._parallel = mode != "none", mode == "pic"
        self.trial_level = min(trial_level, threshold) if self.cancels else threshold
        self._signals: list[_FoundSignal] = []
        self._dropped: list[SignalFit] = []

    @property
    def certain_count(self) -> int:
        """The number of signals whose statistic has reached the threshold."""
        return sum(signal.fit.statistic >= self.threshold for signal in self._signals)

    def take(self, peaks: Iterable[CorrelationPeak], level: float | None = None) -> list[SignalFit]:
        """Fit the peaks, highest first, and return those that are new signals."""
        level = level or self.trial_level
        taken: list[_FoundSignal] = []
        for peak in sorted(peaks, key=lambda peak: -peak.statistic):
            if any(_same_place(peak, signal.fit) for signal in self._signals):
                continue
            fit = fit_signal(self.residual, peak.code, peak.delay, peak.offset_hz, level)
            if fit is not None and self._is_new(fit):
                taken.append(_FoundSignal(fit, replica(self.residual, fit)))
                self._signals.append(taken[-1])
                if self.cancels and not self._parallel:
                    self._subtract(taken[-1])
        if self._parallel:
            for signal in taken:
                self._subtract(signal)
        fits = [signal.fit for signal in taken]
        if fits:
            self._refit(_STALE_WHILE_SEARCHING)
        return fits

    def energy_near(self, delay: float, offset_hz: float) -> float:
        """Return how much of the signals found would fall into a burst at this place."""
        return sum(one.fit.energy * _overlap(one.fit, delay, offset_hz) for one in self._signals)

    def conclude(self) -> list[Detection]:
        """Settle the estimates, and return the signals that are not noise or another's skirt."""
        while True:
            self._refit(_STALE_AT_THE_END)
            doubtful = [signal for signal in self._signals if not self._stands(signal.fit)]
            if not doubtful:
                return [self._detection(signal) for signal in self._signals]
            for signal in doubtful:
                self._drop(signal)

    def _is_new(self, fit: SignalFit) -> bool:
        """A place is tried once: one that was dropped would only be taken and dropped again."""
        return (
            self.residual.holds_half(fit.delay)
            and abs(fit.offset_hz) <= self.residual.max_offset_hz + _MERGED_HZ
            and not any(_same_place(fit, dropped) for dropped in self._dropped)
            and not any(self._is_skirt(fit, signal.fit) for signal in self._signals)
        )

    def _stands(self, fit: SignalFit) -> bool:
        others = [signal.fit for signal in self._signals if signal.fit is not fit]
        # Each neighbour's fit absorbs some noise, which makes a chance peak among them look higher.
        overlapping = sum(_overlap(other, fit.delay, fit.offset_hz) for other in others)
        absorbed = min(overlapping * _ABSORBED_SHARE, 0.5) if self.cancels else 0
        return fit.statistic * (1 - absorbed) >= self.threshold and not any(
            other.energy > fit.energy and self._is_skirt(fit, other) for other in others
        )

    def _is_skirt(self, fit: SignalFit, of: SignalFit) -> bool:
        """Whether phase noise and the pulse's side lobes could leave this much of the other."""
        if fit.code != of.code:
            return False
        apart_hz = self.residual.wrapped_hz(fit.offset_hz - of.offset_hz)
        chips = abs(fit.delay - of.delay) / CHIP_SAMPLES
        if chips < 0.75 and abs(apart_hz) < _MERGED_HZ:
            return True
        if chips < 0.75:
            share = max((_MERGED_HZ / apart_hz) ** 2, _ROLL_OFF_ALIAS)
        else:
            # What cancellation leaves beside a peak is far weaker than the side lobes themselves.
            side_lobe = (0.2 if self.cancels else 2) / (math.pi * chips) ** 2
            share = max(side_lobe, _PULSE_MISFIT if chips < _PULSE_CHIPS else _DYNAMIC_RANGE)
        return chips < CHIPS and fit.energy < of.energy * min(share, 1)

    def _refit(self, stale_share: float) -> None:
        for _ in range(_MAX_SWEEPS):
            stale = [
                signal
                for signal in self._signals
                if signal.disturbance > stale_share * CHIPS * signal.fit.noise
            ]
            if not stale:
                return
            stale.sort(key=lambda signal: -signal.fit.energy)
            for group in [stale] if self._parallel else [[signal] for signal in stale]:
                self._renew(group)

    def _renew(self, group: Sequence[_FoundSignal]) -> None:
        """Fits each signal with all others removed, then replaces the replicas together."""
        successors = [self._successor(signal) for signal in group]
        for signal in group:
            signal.disturbance = 0.0
        for signal, successor in zip(group, successors, strict=True):
            if successor is None:
                self._drop(signal)
                continue
            start = span_start(successor.fit.delay)
            before = self.residual.read(start, signal.samples.shape[1])
            self.residual.add(span_start(signal.fit.delay), signal.samples)
            signal.fit, signal.samples = successor.fit, successor.samples
            self.residual.add(start, -signal.samples)
            change = self.residual.read(start, before.shape[1]) - before
            self._disturb(signal, float(power(change).sum()) / self.residual.stride)

    def _successor(self, signal: _FoundSignal) -> _FoundSignal | None:
        old = signal.fit
        self.residual.add(span_start(old.delay), signal.samples)
        fit = fit_signal(self.residual, old.code, old.delay, old.offset_hz, _FADED_LEVEL)
        successor = None if fit is None else _FoundSignal(fit, replica(self.residual, fit))
        self.residual.add(span_start(old.delay), -signal.samples)
        return successor

    def _subtract(self, signal: _FoundSignal) -> None:
        self.residual.add(span_start(signal.fit.delay), -signal.samples)
        self._disturb(signal, signal.fit.energy)

    def _drop(self, signal: _FoundSignal) -> None:
        self._signals.remove(signal)
        self._dropped.append(signal.fit)
        if self.cancels:
            self.residual.add(span_start(signal.fit.delay), signal.samples)
            self._disturb(signal, signal.fit.energy)

    def _disturb(self, source: _FoundSignal, energy: float) -> None:
        delay, offset_hz = source.fit.delay, source.fit.offset_hz
        for other in self._signals:
            if other is not source and abs(other.fit.delay - delay) < BURST_SAMPLES:
                # Signals on one code may be nearly alike, and then share all of a change.
                alike = other.fit.code == source.fit.code and abs(other.fit.delay - delay) < 16
                weight = CHIPS / 10 if alike else 1
                other.disturbance += weight * energy * _overlap(other.fit, delay, offset_hz)

    def _detection(self, signal: _FoundSignal) -> Detection:
        fit, residual = signal.fit, self.residual
        recorded = min(fit.delay + BURST_SAMPLES, residual.count) - max(fit.delay, 0)
        return Detection(
            code=fit.code,
            delay_ps=fit.delay * SAMPLE_PS,
            offset_hz=residual.wrapped_hz(fit.offset_hz),
            snr_db=to_db(fit.snr),
            power_mw=float(power(signal.samples).sum()) / recorded * residual.unit_mw,
        )


def _same_place(one: CorrelationPeak | SignalFit, other: SignalFit) -> bool:
    return (
        one.code == other.code
        and abs(one.delay - other.delay) < 0.75 * CHIP_SAMPLES
        and abs(one.offset_hz - other.offset_hz) < _MERGED_HZ
    )


def _overlap(fit: SignalFit, delay: float, offset_hz: float) -> float:
    in_time = 1 - abs(fit.delay - delay) / BURST_SAMPLES
    return max(in_time, 0) * max(1 - abs(fit.offset_hz - offset_hz) / CHIP_RATE_HZ, 0)
