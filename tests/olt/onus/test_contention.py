import numpy as np
import pytest

from olt.onus.contention import ContentionEstimator


def windows_until_all_are_in(onus, codes, rng):
    """Plain slotted ALOHA under the announced code set and back-off."""
    contention, waits = ContentionEstimator(codes), np.zeros(onus, int)
    for window in range(1, 1000):
        announced, sending = contention.codes, np.flatnonzero(waits == 0)
        chosen = rng.integers(announced, size=sending.size)
        senders = np.bincount(chosen, minlength=announced)
        contention.count_window(announced, list(senders[senders > 0]))
        waits -= 1
        waits[sending] = rng.integers(contention.back_off_windows, size=sending.size)
        waits = np.delete(waits, sending[senders[chosen] == 1])
        if not waits.size:
            return window
    return None


@pytest.mark.parametrize(("onus", "codes"), [(6, 2), (12, 1), (64, 32), (256, 32)])
def test_a_crowd_clears_at_near_the_capacity_of_slotted_aloha(onus, codes):
    rng = np.random.default_rng(0)
    windows = np.mean([windows_until_all_are_in(onus, codes, rng) for _ in range(30)])
    assert windows <= 1.35 * np.e * onus / codes + 3


def test_the_code_set_grows_with_the_crowd_up_to_the_limit_and_shrinks_again():
    contention = ContentionEstimator(200)
    assert contention.codes == 32
    contention.count_window(32, [4] * 32)
    assert contention.codes == 200
    contention.count_window(200, [])
    assert contention.codes == 32
