import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from olt.upstream.sharing import Claim, allot, fair_shares


@settings(derandomize=True)
@given(st.lists(st.integers(0, 60), max_size=8), st.integers(0, 200))
def test_fair_shares_are_those_of_filling_every_need_to_one_level(needs, capacity):
    levels = [n for n in range(61) if sum(min(need, n) for need in needs) <= capacity]
    shares = fair_shares(needs, capacity)
    assert sum(shares) == min(sum(needs), capacity)
    for share, need in zip(shares, needs, strict=True):
        assert min(need, levels[-1]) <= share <= min(need, levels[-1] + 1)


claims = st.builds(Claim, st.integers(0, 50), st.integers(1, 4), st.just(7), st.integers(1, 90))


@settings(derandomize=True)
@given(st.lists(claims, min_size=1, max_size=6), st.integers(0, 1000))
def test_the_allotments_fit_and_leave_no_room_for_another_packet(wanted, room_ps):
    allot(wanted, room_ps)
    left_ps = room_ps - sum(claim.cost_ps(claim.allotted) for claim in wanted)
    assert left_ps >= 0
    for claim in wanted:
        packets = claim.allotted or 0
        assert packets <= claim.packets
        if packets < claim.packets:
            assert claim.cost_ps(packets + 1) - claim.cost_ps(claim.allotted) > left_ps


def test_a_packet_longer_than_a_share_gets_its_turn():
    packets_ps, credits_ps, used_ps = [10, 10, 600], [0, 0, 0], np.zeros(3)
    for _ in range(300):
        wanted = [Claim(1000, 1, 5, *pair) for pair in zip(packets_ps, credits_ps, strict=True)]
        allot(wanted, 1000)
        credits_ps = [claim.credit_ps for claim in wanted]
        used_ps += [claim.cost_ps(claim.allotted) for claim in wanted]
    assert used_ps / 300_000 == pytest.approx([1 / 3] * 3, abs=0.04)
