import numpy as np
import pytest

from phy.iq import Tfit, blocks_for_snr, safe_detuning_hz
from tests.phy.iq.bench import dense, paper_tfit


@pytest.mark.parametrize("centre_hz", [13.2e9, -4.4e9, 0.0])
@pytest.mark.parametrize("rate_hz", [64e9, 90e9, 37.3e9])
def test_rendering_is_the_papers_formula_at_any_rate(centre_hz, rate_hz):
    rendered = Tfit(8e9, centre_hz, 2).render(rate_hz)
    assert rendered.dtype == np.complex64
    np.testing.assert_allclose(rendered, paper_tfit(8e9, centre_hz, 2, rate_hz), atol=1e-5)


@pytest.mark.parametrize("comb", [False, True])
def test_the_blocks_are_the_same_signal_whenever_they_start(comb):
    tfit = Tfit(8e9, -13.2e9, 1, comb)
    blocks = tfit.transmit_blocks(1_234_567)
    assert [block.centre_hz for block in blocks] == [-13.2e9, 13.2e9]
    assert blocks[0].duration_ps == tfit.duration_ps == 256_000
    inside = np.abs(np.arange(16384) % 4096 - 2048) < 1500  # away from the slots' hard edges
    assert np.abs(dense(blocks, 64e9) - tfit.render(64e9))[:, inside].max() < 0.01


@pytest.mark.parametrize("comb", [False, True])
def test_a_pair_of_subcarriers_has_unit_power_in_one_polarisation_at_a_time(comb):
    slots = np.abs(Tfit(10e9, 6.25e9, 1, comb).render(40e9).reshape(2, 4, -1)) ** 2
    np.testing.assert_allclose(slots.mean(axis=2), [[1, 1, 0, 0], [0, 0, 1, 1]], atol=0.01)


def test_a_combs_lines_alternate_between_the_branches_and_swap():
    slots = Tfit(8e9, 6e9, 1, comb=True).render(32e9)[0].reshape(4, -1)
    expected_ghz = 6 + (np.arange(16) - 7.5) / 2

    def lines_ghz(branch):
        spectrum = np.abs(np.fft.rfft(branch))
        return np.flatnonzero(spectrum > spectrum.max() / 100) * 32 / branch.size

    for even, odd in (slots[0].real, slots[0].imag), (slots[1].imag, slots[1].real):
        np.testing.assert_allclose(lines_ghz(even), expected_ghz[::2])
        np.testing.assert_allclose(lines_ghz(odd), expected_ghz[1::2])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0.0, 1e9), "baud rate"),
        ((float("nan"), 1e9), "baud rate"),
        ((8e9, 13.2e9, 0), "at least one block"),
        ((8e9, 3e9), "overlaps its own mirror"),
        ((8e9, 0.0, 1, True), "no comb"),
    ],
)
def test_an_impossible_tfit_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Tfit(*arguments)


def test_a_rate_that_would_alias_is_refused():
    with pytest.raises(ValueError, match=r"above 34\.4 GSa/s"):
        Tfit(8e9, 13.2e9).render(32e9)


def test_the_length_follows_the_snr_within_limits():
    assert [blocks_for_snr(db) for db in (-400, 4.33, 7.33, 12, 17, 400)] == [64, 47, 24, 8, 3, 3]


def test_detuning_leaves_every_degenerate_offset_and_no_other():
    neighbours_hz = [-17.6e9, -8.8e9, 8.8e9]
    degenerate_hz = np.array([0, 250e6, 400e6, 500e6, 650e6, 750e6, 1e9])
    for offset_hz in np.arange(-520e6, 520e6, 7e6):
        change_hz = safe_detuning_hz(offset_hz, 8e9, neighbours_hz)
        assert bool(change_hz) == (np.abs(abs(offset_hz) - degenerate_hz).min() < 50e6)
        assert abs(change_hz) < 130e6
        assert np.abs(abs(offset_hz + change_hz) - degenerate_hz).min() >= 50e6
