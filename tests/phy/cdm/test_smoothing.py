import numpy as np
import pytest

from phy.cdm.smoothing import moving_sum, smooth_phase, unwrapped_phase


def rauch_tung_striebel(measured, precision, step_variance):
    means, variances = [measured[0]], [1 / precision[0]]
    for value, trust in zip(measured[1:], precision[1:], strict=True):
        predicted = variances[-1] + step_variance
        gain = predicted / (predicted + 1 / trust)
        means.append(means[-1] + gain * (value - means[-1]))
        variances.append((1 - gain) * predicted)
    for n in reversed(range(len(means) - 1)):
        means[n] += variances[n] / (variances[n] + step_variance) * (means[n + 1] - means[n])
    return means


def test_smoother_equals_a_kalman_filter_run_both_ways():
    rng = np.random.default_rng(0)
    measured, precision = rng.normal(size=200), rng.uniform(1, 300, 200)
    expected = rauch_tung_striebel(measured, precision, 3e-3)
    np.testing.assert_allclose(smooth_phase(measured, precision, 3e-3), expected, atol=1e-9)


def test_smoother_reaches_the_steady_state_error():
    rng, step, noise = np.random.default_rng(1), 2.5e-3, 5e-3
    phase = np.cumsum(rng.normal(0, step**0.5, 100_000))
    measured = phase + rng.normal(0, noise**0.5, phase.size)
    error = smooth_phase(measured, np.full(phase.size, 1 / noise), step) - phase
    assert np.var(error) == pytest.approx(noise / np.sqrt(1 + 4 * noise / step), rel=0.03)


def test_moving_sum_is_centred_even_on_a_short_input():
    assert moving_sum(np.array([1.0, 2, 4, 8]), 3).tolist() == [3, 7, 14, 12]
    assert moving_sum(np.array([1.0, 2]), 33).tolist() == [3, 3]


def test_outliers_do_not_slip_a_turn():
    phase = np.linspace(0, 20, 400)
    phasors = np.exp(1j * phase)
    phasors[100:102] *= np.exp([2.1j, 4.2j])
    np.testing.assert_allclose(unwrapped_phase(phasors, 15)[102:], phase[102:], atol=1e-9)
