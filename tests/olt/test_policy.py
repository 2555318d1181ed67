import math

import pytest

from olt.policy import Demand, itu_policy

NA, BE = "non_assured", "best_effort"
CONTRACTS = [(0, 100, 900, NA), (0, 300, 900, NA), (0, 0, 600, BE), (50, 0, 50, "none")]
CONTRACTS += [(0, 100, 400, BE)]


@pytest.mark.parametrize(
    ("loads", "wanted"),
    [
        ([900, 900, 900, 0, 50], [225, 675, 0, 50, 50]),
        ([150, 350, 900, 0, 900], [150, 350, 233.33, 50, 216.67]),
    ],
)
def test_the_shares_match_the_reference_models_worked_examples(loads, wanted):
    demands = [
        Demand(n, "", n, max(load - f, 0), a, m - f, kind, f + a if kind == NA else m - f - a, 1)
        for n, ((f, a, m, kind), load) in enumerate(zip(CONTRACTS, loads, strict=True))
    ]
    shares = itu_policy(demands, 1000 - 50)
    totals = [shares[n] + contract[0] for n, contract in enumerate(CONTRACTS)]
    assert totals == pytest.approx(wanted, abs=0.01)


def test_a_denser_modulation_leaves_more_for_all():
    demands = [Demand(n, "", n, 1e9, 0, math.inf, BE, 1, cost) for n, cost in enumerate([1, 0.5])]
    assert itu_policy(demands, 300) == pytest.approx({0: 200, 1: 200})


def test_assured_rates_shrink_alike_in_a_frame_that_is_too_short_for_them():
    demands = [Demand(n, "", n, 1e9, a, math.inf, BE, 1, 1) for n, a in enumerate([100, 300, 0])]
    assert itu_policy(demands, 200) == pytest.approx({0: 50, 1: 150, 2: 0})
