import pytest

from olt.config import OltConfig
from olt.reach import Reach


def test_twenty_kilometres_give_the_default_timers():
    reach = Reach.of(OltConfig())
    assert (reach.exchange_frames, reach.to1_frames, reach.to2_frames) == (2, 32, 24)
    assert reach.spread_ps / 1e6 == pytest.approx(2 * 20e3 * 1.4682 / 299.792458 + 1, abs=0.01)


@pytest.mark.parametrize("far_km", [21, 60, 120])
def test_timers_grow_with_reach_and_the_lease_outlasts_to2(far_km):
    reach = Reach.of(OltConfig(reach_km=(0, far_km)))
    assert reach.to1_frames > 32
    assert reach.lease_frames > reach.silence_frames > reach.to2_frames > 24
