import numpy as np
import pytest
from scipy.linalg import hadamard

from phy.cdm import CodeFamily
from phy.randomness import complex_noise


def test_gold_codes_are_the_documented_rows():
    rows = ["".join("+" if sign > 0 else "-" for sign in row) for row in CodeFamily.GOLD.signs]
    assert " ".join(rows) == (
        "---+-+++ ++++--++ ++-+++-+ +------+ --+++--+ -+--+-++ +-+-++++ -++--+-+"
    )


def test_walsh_codes_are_hadamard_rows():
    assert np.array_equal(CodeFamily.WALSH.signs, hadamard(8))


@pytest.mark.parametrize("family", CodeFamily)
def test_codes_are_orthogonal(family):
    assert np.array_equal(family.signs @ family.signs.T, 8 * np.eye(8))


@pytest.mark.parametrize("family", CodeFamily)
def test_spreading_is_the_sum_of_each_symbol_times_its_code(family):
    channels = complex_noise(np.random.default_rng(0), (2, 8, 5))
    plain = [sum(map(np.kron, symbols, family.signs)) / np.sqrt(8) for symbols in channels]
    chips = family.spread(channels)
    np.testing.assert_allclose(chips, plain, atol=1e-5)
    np.testing.assert_allclose(family.despread(chips), channels, atol=1e-5)
