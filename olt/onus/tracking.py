"""Following a drifting quantity from noisy measurements that come at any interval."""

import math
from typing import NamedTuple, Self, TypeAlias

from mac.profiles import LineProfile
from phy.units import SECOND, from_db

HYPOTHESES = 6
"""How many hypotheses a tracker keeps."""
CALM_S = 30.0
"""How long a drift is expected to keep its rate."""

RATE_NOISE = 1 / 200
"""Process noise of the drift rate: its deviation after one second, over the expected rate."""

JUMP_COST = math.log(1e5)
"""The cost of a jump: −ln of the chance that the value jumps between two measurements."""
CREDIBLE_COST = math.log(20)
"""A hypothesis is credible if it costs at most this much more than the likeliest."""

NOISE_MEMORY = 16
"""The number of measurements over which a tracker learns that they are noisier than claimed."""

TIMING_FLOOR_PS = 5.0


class Precision(NamedTuple):
    """The standard deviations of what one burst says about its timing and frequency."""

    timing_ps: float
    frequency_hz: float

    @classmethod
    def of_burst(cls, profile: LineProfile, duration_ps: int, snr_db: float) -> Self:
        """Work them out as twice the Cramér-Rao variances, with the lasers' phase noise added.

        σ_t² = 1.5 / (E·π²·R²) and σ_f² = 1.5 / (E·π²·T²) + 1.2·Δν / (2π·T), where R is the baud
        rate, T the duration, E = Es/N0·R·T the burst's energy over the noise density, and Δν the
        two lasers' linewidths together. σ_t is no less than `TIMING_FLOOR_PS`.
        """
        duration_s, baud_hz = duration_ps / SECOND, profile.upstream.baud_hz
        energy = from_db(snr_db) * baud_hz * duration_s
        timing_ps = SECOND * math.sqrt(1.5 / energy) / (math.pi * baud_hz)
        noise_hz2 = 1.5 / (energy * (math.pi * duration_s) ** 2)
        phase_noise_hz2 = 1.2 * profile.linewidths_hz / (2 * math.pi * duration_s)
        return cls(math.hypot(timing_ps, TIMING_FLOOR_PS), math.sqrt(noise_hz2 + phase_noise_hz2))


_Hypothesis: TypeAlias = tuple[float, float, float, float, float, float]
"""One account of the past: its cost, which is −ln of its likelihood, and its Kalman filter's value,
rate, variance, covariance and rate variance. A plain tuple is made several times as fast."""


def _predicted(hypotheses: list[_Hypothesis], step_s: float, turn: float) -> list[_Hypothesis]:
    """Return them a step later, as if the rate had changed by a variance of `turn` meanwhile."""
    more_variance, more_covariance = turn * step_s**2 / 3, turn * step_s / 2
    return [
        (
            cost,
            value + rate * step_s,
            rate,
            variance + step_s * (2 * covariance + step_s * rate_variance) + more_variance,
            covariance + step_s * rate_variance + more_covariance,
            rate_variance + turn,
        )
        for cost, value, rate, variance, covariance, rate_variance in hypotheses
    ]


def _updated(hypotheses: list[_Hypothesis], measured: float, noise: float) -> list[_Hypothesis]:
    """Return them after a measurement with this noise variance, the likeliest first."""
    updated = []
    for cost, value, rate, variance, covariance, rate_variance in hypotheses:
        error, total = measured - value, variance + noise
        rate_variance -= covariance * covariance / total
        cost += (error * error / total + math.log(total / noise)) / 2
        value += error * variance / total
        rate += error * covariance / total
        variance, covariance = variance * noise / total, covariance * noise / total
        rate_variance = rate_variance if rate_variance > 0 else 0.0
        updated.append((cost, value, rate, variance, covariance, rate_variance))
    return sorted(updated)


class Tracker:
    """Follows a value and its rate, through steady drift, sudden drift and jumps.

    It is a multiple-hypothesis Kalman filter, since a single one must choose between averaging
    well and turning quickly. At each measurement the value went on as before, or its rate turned,
    or it jumped, and the likeliest hypotheses are kept. `sigma` is the standard deviation of the
    first value, and `rate_sigma` the size, per second, of a usual rate and of a usual turn.
    """

    def __init__(self, time_ps: int, value: float, sigma: float, rate_sigma: float) -> None:
        self._time_ps, self._usual_turn = time_ps, rate_sigma**2
        self._hypotheses: list[_Hypothesis] = [(0.0, value, 0.0, sigma**2, 0.0, self._usual_turn)]
        self._noise_scale, self._last_error = 1.0, 0.0
        self.value, self.rate = value, 0.0
        """The likeliest value at the last measurement, and its drift per second."""

    def predict(self, time_ps: int) -> float:
        """Extrapolate the value to a time."""
        return self.value + self.rate * (time_ps - self._time_ps) / SECOND

    def update(self, time_ps: int, measured: float, sigma: float) -> None:
        """Take in a measurement whose standard deviation is `sigma`."""
        step_s = max(time_ps - self._time_ps, 1) / SECOND
        self._time_ps = time_ps
        steady = _predicted(self._hypotheses, step_s, self._usual_turn * RATE_NOISE**2 * step_s)

        cost, value, rate, variance, covariance, rate_variance = steady[0]
        scale = max(self._noise_scale, 1.0)
        noise, error = sigma**2 * scale, measured - value
        # Noise changes from one error to the next. Lag behind a bending drift does not.
        change2 = (error - self._last_error) ** 2 / 2
        seen_scale = scale * min(change2 / (variance + noise), 9.0)
        self._noise_scale += (seen_scale - self._noise_scale) / NOISE_MEMORY
        self._last_error, error2 = error, error**2

        # A turn may be as sharp as the error asks for, but the sharper, the less likely.
        turn = max(self._usual_turn, 3 * error2 / step_s**2)
        turn_cost = math.log((1 + CALM_S / step_s) * turn / self._usual_turn)
        turned = (
            cost + turn_cost,
            value,
            rate,
            variance + turn * step_s**2 / 3,
            covariance + turn * step_s / 2,
            rate_variance + turn,
        )
        jumped = cost + JUMP_COST, value, rate, variance + error2, covariance, rate_variance
        self._hypotheses = _updated([*steady, turned, jumped], measured, noise)[:HYPOTHESES]
        self.value, self.rate = self._hypotheses[0][1:3]

    def safe_interval_ps(self, budget: float) -> float:
        """Return how long the value stays within `budget` of the prediction, whatever its drift.

        A turn need not be the likeliest hypothesis for it to bring the next measurement forward.
        """
        worst_rate = max(
            abs(rate) + 2 * math.sqrt(rate_variance)
            for cost, _, rate, _, _, rate_variance in self._hypotheses
            if cost <= self._hypotheses[0][0] + CREDIBLE_COST
        )
        return SECOND * budget / max(worst_rate, 1e-9)
