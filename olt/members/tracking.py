"""Following a drifting quantity from noisy measurements that come at any interval."""

import math
from dataclasses import dataclass
from typing import Self

from mac.profiles import LineProfile
from phy.units import SECOND, from_db

SURPRISE_SIGMAS = 4.0
NOISE_MEMORY = 16
"""Measurements over which a tracker learns that they are noisier than they claim to be."""

TIMING_FLOOR_PS = 5.0


@dataclass(frozen=True)
class Precision:
    """The standard deviations of what one burst says about its timing and frequency."""

    timing_ps: float
    frequency_hz: float

    @classmethod
    def of_burst(cls, profile: LineProfile, duration_ps: int, snr_db: float) -> Self:
        """Twice the Cramér-Rao bounds' variances, with the lasers' phase walk added."""
        duration_s, baud_hz = duration_ps / SECOND, profile.upstream.baud_hz
        energy = from_db(snr_db) * baud_hz * duration_s
        timing_ps = SECOND * math.sqrt(1.5 / energy) / (math.pi * baud_hz)
        noise_hz2 = 1.5 / (energy * (math.pi * duration_s) ** 2)
        walk_hz2 = 1.2 * profile.linewidths_hz / (2 * math.pi * duration_s)
        return cls(math.hypot(timing_ps, TIMING_FLOOR_PS), math.sqrt(noise_hz2 + walk_hz2))


class Tracker:
    """A Kalman filter of a value and its rate, which loosens when a measurement surprises it.

    `rate_sigma` is the rate, per second, to expect before any has been seen. The rate is taken to
    wander by a two-hundredth of that in a second.
    """

    def __init__(self, time_ps: int, value: float, sigma: float, rate_sigma: float) -> None:
        self._time_ps = self._surprised_ps = time_ps
        self.value, self.rate = value, 0.0
        self._variance, self._covariance, self._rate_variance = sigma**2, 0.0, rate_sigma**2
        self._wander = (rate_sigma / 200) ** 2
        self._noise_scale = 1.0
        self._surprise_rate = 0.0

    def predict(self, time_ps: int) -> float:
        return self.value + self.rate * (time_ps - self._time_ps) / SECOND

    def update(self, time_ps: int, measured: float, sigma: float) -> None:
        error = measured - self.predict(time_ps)
        self.value = measured - error
        step_s = max(time_ps - self._time_ps, 1) / SECOND
        self._time_ps = time_ps
        self._propagate(step_s)

        noise = sigma**2 * max(self._noise_scale, 1.0)
        surprise = error**2 / (self._variance + noise)
        self._surprise_rate = 0.0
        if surprise > SURPRISE_SIGMAS**2:
            # One surprise moves the value. Only a second, soon after, says much about the rate.
            calm_s = max(time_ps - self._surprised_ps, 1) / SECOND
            self._variance += error**2
            self._covariance += error**2 / calm_s / 2
            self._rate_variance += (error / calm_s) ** 2
            self._surprised_ps, self._surprise_rate = time_ps, abs(error) / step_s
        seen_scale = max(self._noise_scale, 1.0) * min(surprise, 9.0)
        self._noise_scale += (seen_scale - self._noise_scale) / NOISE_MEMORY

        total = self._variance + noise
        self.value += error * self._variance / total
        self.rate += error * self._covariance / total
        self._rate_variance -= self._covariance**2 / total
        self._covariance *= noise / total
        self._variance *= noise / total

    def _propagate(self, step_s: float) -> None:
        wander = self._wander * step_s
        self._variance += step_s * (
            2 * self._covariance + step_s * (self._rate_variance + wander / 3)
        )
        self._covariance += step_s * (self._rate_variance + wander / 2)
        self._rate_variance += wander

    def safe_interval_ps(self, budget: float) -> float:
        """How long the value stays within `budget` of the prediction, even if its drift stops."""
        doubt = 2 * math.sqrt(max(self._rate_variance, 1e-30))
        return SECOND * budget / max(abs(self.rate) + doubt, self._surprise_rate)
