import numpy as np
import pytest

from olt.onus.tracking import Tracker
from phy.units import SECOND, US


def follow(truth, times_ps, sigma, claimed_sigma=None, rate_sigma=100.0):
    """The tracker, and how wrong its prediction was just before each measurement."""
    rng, claimed = np.random.default_rng(5), claimed_sigma or sigma
    tracker, errors = Tracker(0, truth(0), claimed, rate_sigma), []
    for time_ps in times_ps:
        errors.append(tracker.predict(time_ps) - truth(time_ps / SECOND))
        tracker.update(time_ps, truth(time_ps / SECOND) + sigma * rng.standard_normal(), claimed)
    return tracker, np.abs(errors)


def every(step_ps, count):
    return range(step_ps, step_ps * (count + 1), step_ps)


def test_a_constant_is_averaged_and_no_rate_is_read_into_the_noise():
    tracker, errors = follow(lambda _: 1e8, every(125 * US, 400), sigma=20)
    assert errors[-1] < 3 * 20 / np.sqrt(400)
    assert abs(tracker.rate) < 100


def test_a_steady_drift_is_predicted_across_long_gaps():
    tracker, errors = follow(lambda s: 130 * s, every(2 * SECOND, 100), sigma=20)
    assert tracker.rate == pytest.approx(130, abs=5)
    assert errors[10:].max() < 60  # against 260 from one measurement to the next


def test_a_sudden_drift_is_caught_in_two_measurements_and_shortens_the_interval():
    def truth(seconds):
        return 130 * max(seconds - 200, 0)

    calm, _ = follow(truth, every(2 * SECOND, 100), sigma=10)
    startled, _ = follow(truth, every(2 * SECOND, 101), sigma=10)
    _, errors = follow(truth, every(2 * SECOND, 130), sigma=10)
    assert calm.safe_interval_ps(200) > 20 * SECOND
    assert startled.safe_interval_ps(200) < 2 * SECOND
    assert errors.max() < 400
    assert errors[104:].max() < 100


def test_a_drift_far_beyond_the_prior_is_followed():
    _, errors = follow(lambda s: 8e6 * s, every(125 * US, 60), sigma=5)
    assert errors[6:].max() < 50  # against 1,000 a frame


def test_measurements_noisier_than_they_claim_are_still_averaged():
    _, errors = follow(lambda _: 0.0, every(125 * US, 600), sigma=30, claimed_sigma=10)
    assert np.sqrt(np.mean(errors[200:] ** 2)) < 10


def test_a_jump_is_not_taken_for_a_drift_even_if_it_shows_in_two_halves():
    """A step of temperature reaches the upstream path one burst before the downstream's."""

    def truth(seconds):
        return 1500 * ((seconds > 0.0052) + (seconds > 0.0057))

    _, errors = follow(truth, every(500 * US, 30), sigma=5)
    assert errors[12:].max() < 20


@pytest.mark.parametrize("onset_s", [1.5, 1.53, 1.56, 1.59])
def test_a_drift_that_starts_near_the_noise_is_not_left_to_build_up(onset_s):
    def truth(seconds):
        return 10e6 * max(seconds - onset_s, 0)

    _, errors = follow(truth, every(SECOND // 10, 40), sigma=0.14e6, rate_sigma=5e6)
    assert errors.max() < 1.8e6
    assert errors[22:].max() < 0.5e6


@pytest.mark.parametrize("time_constant_s", [0.002, 0.05, 0.5])
def test_a_bending_drift_is_not_taken_for_noise(time_constant_s):
    rng, frame_ps = np.random.default_rng(0), 125_000_000
    times_ps = frame_ps * np.arange(1, 320)
    delays_ps = 8000 * (1 - np.exp(-times_ps / 1e12 / time_constant_s))
    tracker, errors_ps = Tracker(0, 0.0, 5.0, 100.0), []
    for time_ps, delay_ps in zip(times_ps.tolist(), delays_ps, strict=True):
        errors_ps.append(tracker.predict(time_ps) - delay_ps)
        tracker.update(time_ps, delay_ps + rng.normal(0, 5), 5.0)
    assert np.abs(errors_ps[8:]).max() < 150
