"""Following a drifting quantity from noisy measurements that come at any interval."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from mac.profiles import LineProfile
from phy.units import SECOND, from_db

COURSES = 6
CALM_S = 30.0
"""How long a drift is expected to keep its rate."""

WANDER = 1 / 200
"""Of a usual rate, in a second, even while it is calm."""

JUMP_COST = math.log(1e5)
CREDIBLE_COST = math.log(20)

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


class _Course(NamedTuple):
    """One account of the past: its Kalman filter's state, and −ln of how well it explains it."""

    cost: float
    value: float
    rate: float
    variance: float
    covariance: float
    rate_variance: float

    def advanced(self, step_s: float) -> "_Course":
        return _Course(
            self.cost,
            self.value + self.rate * step_s,
            self.rate,
            self.variance + step_s * (2 * self.covariance + step_s * self.rate_variance),
            self.covariance + step_s * self.rate_variance,
            self.rate_variance,
        )

    def turned(self, rate_variance: float, step_s: float, cost: float = 0.0) -> "_Course":
        """As if the rate had changed at some moment of the last step."""
        return _Course(
            self.cost + cost,
            self.value,
            self.rate,
            self.variance + rate_variance * step_s**2 / 3,
            self.covariance + rate_variance * step_s / 2,
            self.rate_variance + rate_variance,
        )

    def jumped(self, variance: float) -> "_Course":
        return self._replace(cost=self.cost + JUMP_COST, variance=self.variance + variance)

    def measured(self, value: float, noise: float) -> "_Course":
        error, total = value - self.value, self.variance + noise
        return _Course(
            self.cost + (error**2 / total + math.log(total / noise)) / 2,
            self.value + error * self.variance / total,
            self.rate + error * self.covariance / total,
            self.variance * noise / total,
            self.covariance * noise / total,
            max(self.rate_variance - self.covariance**2 / total, 0.0),
        )


class Tracker:
    """Follows a value and its rate, through steady drift, sudden drift and jumps.

    One Kalman filter must choose between averaging well and turning quickly. This runs a few: at
    each measurement the value went on as before, or turned, or jumped, and the likeliest accounts
    are kept. `rate_sigma` is the size, per second, of a usual rate and of a usual turn.
    """

    def __init__(self, time_ps: int, value: float, sigma: float, rate_sigma: float) -> None:
        self._time_ps, self._usual_turn = time_ps, rate_sigma**2
        self._courses = [_Course(0.0, value, 0.0, sigma**2, 0.0, self._usual_turn)]
        self._noise_scale, self._last_error = 1.0, 0.0

    @property
    def value(self) -> float:
        return self._courses[0].value

    @property
    def rate(self) -> float:
        return self._courses[0].rate

    def predict(self, time_ps: int) -> float:
        return self.value + self.rate * (time_ps - self._time_ps) / SECOND

    def update(self, time_ps: int, measured: float, sigma: float) -> None:
        step_s = max(time_ps - self._time_ps, 1) / SECOND
        self._time_ps = time_ps
        wander = self._usual_turn * WANDER**2 * step_s
        steady = [course.advanced(step_s).turned(wander, step_s) for course in self._courses]

        scale, likeliest = max(self._noise_scale, 1.0), steady[0]
        noise, error = sigma**2 * scale, measured - likeliest.value
        # Noise changes from one error to the next. Lag behind a bending drift does not.
        change2 = (error - self._last_error) ** 2 / 2
        seen_scale = scale * min(change2 / (likeliest.variance + noise), 9.0)
        self._noise_scale += (seen_scale - self._noise_scale) / NOISE_MEMORY
        self._last_error, error2 = error, error**2

        # A turn may be as sharp as the error asks for, but the sharper, the less likely.
        turn = max(self._usual_turn, 3 * error2 / step_s**2)
        turn_cost = math.log((1 + CALM_S / step_s) * turn / self._usual_turn)
        courses = [*steady, likeliest.turned(turn, step_s, turn_cost), likeliest.jumped(error2)]
        self._courses = sorted(course.measured(measured, noise) for course in courses)[:COURSES]

    def safe_interval_ps(self, budget: float) -> float:
        """How long the value stays within `budget` of the prediction, even if its drift stops.

        A turn need not be the likeliest account for it to bring the next measurement forward.
        """
        worst_rate = max(
            abs(course.rate) + 2 * math.sqrt(course.rate_variance)
            for course in self._courses
            if course.cost <= self._courses[0].cost + CREDIBLE_COST
        )
        return SECOND * budget / max(worst_rate, 1e-9)
