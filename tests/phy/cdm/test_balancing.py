import numpy as np
import pytest

from phy.cdm import equal_weights, rebalanced
from phy.cdm.balancing import WEIGHT_LIMIT_DB


def test_one_round_levels_channels_that_only_noise_disturbs():
    noise = np.random.default_rng(0).uniform(0.11, 0.18, (2, 7))
    weights = rebalanced(equal_weights(), noise)
    np.testing.assert_allclose(noise / weights, np.sqrt(np.mean(noise**2)), rtol=1e-6)
    np.testing.assert_allclose(rebalanced(weights, noise / weights), weights, rtol=1e-6)


@pytest.mark.parametrize("outlier", [0.0, 5.0])
def test_no_channel_passes_the_limit_and_the_power_stays(outlier):
    noise, weights = np.full((2, 7), 0.14), equal_weights()
    noise[:, 3] = outlier
    for _ in range(10):
        weights = rebalanced(weights, noise / weights)
    assert np.mean(weights**2) == pytest.approx(1)
    assert abs(20 * np.log10(weights)).max() == pytest.approx(WEIGHT_LIMIT_DB)
