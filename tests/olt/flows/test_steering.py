from olt.flows.balancing import Tenant, rebalance


def tenant(subcarrier, load, guaranteed=0.0, **others):
    return Tenant(
        subcarrier, load, guaranteed, **{"has_fixed_flow": False, "is_movable": True} | others
    )


def after(*tenants, usable=(0, 1, 2)):
    rebalance(tenants, usable)
    return [one.subcarrier for one in tenants]


def test_heavy_onus_spread_out():
    assert sorted(after(tenant(0, 1), tenant(0, 1), tenant(0, 1))) == [0, 1, 2]


def test_nobody_moves_without_need_or_without_gain():
    assert after(tenant(0, 0.4), tenant(0, 0.4)) == [0, 0]
    assert after(tenant(0, 1), tenant(0, 1), tenant(1, 1), tenant(2, 0.95)) == [0, 0, 1, 2]


def test_those_that_cannot_move_stay_and_a_dark_mirror_is_no_target():
    stuck = tenant(0, 1, is_movable=False, also_blocks=(1,))
    assert after(stuck, tenant(0, 0.5)) == [0, 2]
    assert after(tenant(0, 1), tenant(0, 0.1, has_fixed_flow=True), usable=(0,)) == [0, 0]


def test_guarantees_are_packed_even_while_they_are_unused():
    shares = [0.6, 0.6, 0.3, 0.3, 0.9]
    places = after(*(tenant(0, 0, share) for share in shares))
    for subcarrier in range(3):
        assert sum(g for g, k in zip(shares, places, strict=True) if k == subcarrier) <= 0.94


def test_load_never_moves_an_onu_to_where_its_guarantee_would_not_hold():
    assert after(tenant(0, 1, 0.4), tenant(0, 1, 0.4), tenant(1, 0, 0.7), usable=(0, 1)) == [
        0,
        0,
        1,
    ]
