import itertools

import numpy as np
import pytest

from phy.modem import Modulation
from phy.randomness import complex_noise
from tests.phy.modem.link import qam16_ber, qpsk_ber


def labelled_points(modulation):
    labels = np.array(list(itertools.product((0, 1), repeat=modulation.bits_per_symbol)), np.uint8)
    return labels, modulation.map(labels.ravel()).T.ravel()


def test_bits_run_by_slot_then_polarisation_then_axis():
    qpsk = Modulation.QPSK.map(np.array([0, 0, 1, 0, 0, 1, 1, 1], np.uint8))
    assert qpsk * np.sqrt(2) == pytest.approx(np.array([[1 + 1j, 1 - 1j], [-1 + 1j, -1 - 1j]]))
    qam = Modulation.QAM16.map(np.array([0, 1, 1, 0, 1, 1, 0, 0], np.uint8))
    assert qam * np.sqrt(10) == pytest.approx(np.array([[3 - 1j], [-3 + 1j]]))


@pytest.mark.parametrize("modulation", Modulation)
def test_points_have_unit_energy_and_neighbours_differ_in_one_bit(modulation):
    labels, points = labelled_points(modulation)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distance = abs(points[:, None] - points)
    neighbours = np.isclose(distance, distance[distance > 0].min())
    assert set((labels[:, None] != labels).sum(axis=-1)[neighbours]) == {1}


@pytest.mark.parametrize("modulation", Modulation)
def test_decisions_and_llrs_match_a_search_of_all_points(modulation):
    labels, points = labelled_points(modulation)
    heard = complex_noise(np.random.default_rng(1), (2, 300), 1.5)
    distance = abs(heard.T.reshape(-1, 1) - points).astype(float) ** 2
    closest, likelihood = distance.argmin(axis=1), np.exp(-distance / 0.3)
    assert np.array_equal(modulation.decide(heard), labels[closest].ravel())
    assert modulation.nearest(heard).T.ravel() == pytest.approx(points[closest])
    exact = np.log((likelihood @ (1 - labels)) / (likelihood @ labels)).ravel()
    assert modulation.llrs(heard, 0.3) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "theory"),
    [(Modulation.QPSK, 7.33, qpsk_ber), (Modulation.QAM16, 14, qam16_ber)],
)
def test_errors_in_white_noise_follow_theory(modulation, snr_db, theory):
    rng = np.random.default_rng(2)
    bits = rng.integers(0, 2, 800_000, dtype=np.uint8)
    sent = modulation.map(bits)
    heard = sent + complex_noise(rng, sent.shape, 10 ** (-snr_db / 10))
    assert np.mean(modulation.decide(heard) != bits) == pytest.approx(theory(snr_db), rel=0.04)


def test_bits_that_fill_no_whole_slot_are_refused():
    with pytest.raises(ValueError, match="16qam takes 8 bits a slot; got 12"):
        Modulation.QAM16.map(np.zeros(12, np.uint8))
