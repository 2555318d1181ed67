import numpy as np
import pytest
from scipy import stats

from ponemu.experiments.studies import (
    Estimate,
    count_rate,
    largest,
    mean,
    proportion,
    resampled,
    rms,
)


@pytest.mark.parametrize(("successes", "trials"), [(0, 20), (1, 29), (81, 263), (20, 20)])
def test_proportion_is_wilsons(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert proportion(successes, trials).interval == pytest.approx(tuple(expected))


def test_mean_is_students():
    values = [1.0, 4.0, 2.5, 7.0]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean(values).interval == pytest.approx(tuple(expected))


@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential"])
def test_the_rms_interval_covers_the_truth_about_19_times_in_20(draw):
    truth = 1 if draw == "standard_normal" else 2**0.5
    samples = getattr(np.random.default_rng(0), draw)((1000, 400))
    covered = [low <= truth <= high for low, high in (rms(errors).interval for errors in samples)]
    assert 0.92 < np.mean(covered) < 0.975


@pytest.mark.parametrize("count", [0, 1, 40])
def test_a_count_rates_ends_leave_the_count_in_each_poisson_tail(count):
    low, high = count_rate(count, 8).interval
    assert stats.poisson.cdf(count, 8 * high) == pytest.approx(0.025)
    assert stats.poisson.sf(count - 1, 8 * low) == pytest.approx(0.025 if count else 1)


def test_the_bootstrap_of_a_mean_is_near_students_interval():
    values = np.random.default_rng(0).normal(5, 1, 200).tolist()
    assert resampled(np.mean, values).interval == pytest.approx(mean(values).interval, abs=0.03)


def test_equal_values_and_a_maximum_claim_no_interval():
    assert mean([0, 0]) == rms([0, 0]) == Estimate(0, 2)
    assert largest([1, 3, 2]) == Estimate(3, 3)


def test_too_few_trials_give_no_interval():
    assert (mean([]), rms([]), proportion(0, 0)) == (None, None, None)
    assert rms([-2.0]) == Estimate(2.0, 1)


def test_a_falling_map_keeps_the_interval_in_order():
    assert Estimate(2, 5, (1, 4)).map(lambda value: -value) == Estimate(-2, 5, (-4, -1))
