from types import SimpleNamespace

import numpy as np
import pytest

from mac.messages import EvmReport
from olt.config import OltConfig
from olt.context import OltContext
from olt.downstream.balancing import LONGEST_ROUND_PAYLOADS, ROUND_SYMBOLS, PowerBalancer
from phy.cdm import CodeFamily


@pytest.fixture
def balancer():
    return PowerBalancer(OltContext(OltConfig(profile="cdm-8")), CodeFamily.GOLD, is_enabled=True)


def holder(code, report=None):
    return SimpleNamespace(settings=SimpleNamespace(confirmed_code=code), evm_report=report)


def test_power_goes_to_the_worse_channel_and_idle_codes_keep_theirs(balancer):
    onus = [
        holder(5, EvmReport(0, ROUND_SYMBOLS, 14.0, 10.0)),
        holder(2, EvmReport(0, ROUND_SYMBOLS, 10.0, 10.0)),
    ]
    expected = np.ones((2, 7))
    expected[:, [1, 4]] = np.array([[10, 14], [10, 10]]) / np.sqrt(124)
    np.testing.assert_allclose(balancer.weights_for(onus).weights, expected, atol=1e-4)


@pytest.mark.parametrize(
    "report", [EvmReport(0, ROUND_SYMBOLS - 1, 14.0, 10.0), EvmReport(7, ROUND_SYMBOLS, 14.0, 10.0)]
)
def test_a_short_or_stale_report_ends_no_round(balancer, report):
    assert balancer.weights_for([holder(1, report)]).round == 0


def test_a_difference_within_the_measurements_error_moves_nothing(balancer):
    announced = balancer.weights_for([holder(1, EvmReport(0, ROUND_SYMBOLS, 14.0, 14.1))])
    assert announced.round == 1
    assert (announced.weights == 1).all()


def test_a_silent_leaf_delays_a_round_but_does_not_stop_it(balancer):
    onus = [holder(1, EvmReport(0, ROUND_SYMBOLS, 14.0, 10.0)), holder(2)]
    assert {balancer.weights_for(onus).round for _ in range(LONGEST_ROUND_PAYLOADS)} == {0}
    assert balancer.weights_for(onus).weights[0, 0] > 1.1


@pytest.mark.parametrize("evm_pct", [0.0, -5.0, 2e5])
def test_an_absurd_report_leaves_usable_weights(balancer, evm_pct):
    weights = balancer.weights_for([holder(1, EvmReport(0, 2**32 - 1, evm_pct, 10.0))]).weights
    assert 0.6 < weights.min() < weights.max() < 1.6
