"""At 20 Gchip/s and Es/N0 17 dB, where white noise alone gives a BER of 5.8e-4."""

import numpy as np
import pytest

from phy.cdm import CdmModem, Multiplex, recover
from phy.cdm.recovery import by_pilots, pilot_phase, soft_decisions
from phy.modem import Modulation
from tests.phy.cdm.link import channel_bers, random_data, through_link

MODEM = CdmModem(20e9)
FEC_LIMIT = 3.8e-3


def received(count, **link):
    rng = np.random.default_rng(5)
    data = random_data(rng, Modulation.QAM16, count)
    capture = through_link(rng, MODEM, MODEM.modulate(data, Multiplex()), **link)
    return MODEM.equalise(capture, count, 0.0), data


def bers(method, count=8192, **link):
    payload, data = received(count, **link)
    return channel_bers(Modulation.QAM16, recover(payload, Multiplex(), method), data)


@pytest.mark.parametrize("method", ["none", "bps", "iterative"])
def test_matched_paths_leave_only_the_noise(method):
    assert bers(method, mismatch_m=0).mean() == pytest.approx(5.8e-4, rel=0.2)


def test_blind_search_holds_at_5_cm_as_in_the_paper():
    assert bers("bps", mismatch_m=0.05).mean() < FEC_LIMIT


def test_blind_search_follows_a_slow_phase_noise():
    slow = {"mismatch_m": 1e4, "linewidth_hz": 20e3}
    payload, _ = received(8192, **slow)
    pilots = Multiplex().family.despread(payload.chips)[:, 0]
    assert np.ptp(np.unwrap(pilot_phase(pilots, 129))) > 0.5, "the phase does wander"
    assert bers("bps", **slow).mean() < 1.2e-3


def test_pilots_hold_at_a_metre_as_in_the_paper():
    assert bers("pilot", 16384, mismatch_m=1).max() < FEC_LIMIT


def test_with_a_steady_phase_a_long_window_takes_the_pilots_noise_away():
    payload, data = received(8192, mismatch_m=0)
    symbols = by_pilots(payload, Multiplex(), window=129)
    assert channel_bers(Modulation.QAM16, symbols, data).mean() == pytest.approx(5.8e-4, rel=0.2)


@pytest.mark.parametrize("mismatch_m", [0.05, 1, 100])
def test_iterative_recovery_at_any_mismatch(mismatch_m):
    assert bers("iterative", mismatch_m=mismatch_m).mean() < 1.1e-3


def test_iterative_recovery_survives_a_20_mhz_laser():
    wide = {"mismatch_m": 4, "linewidth_hz": 20e6}
    assert bers("iterative", **wide).max() < FEC_LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("mismatch_m", [0, 0.05, 0.1, 1, 100])
def test_worst_channel_of_iterative_recovery(mismatch_m):
    assert bers("iterative", 2**17, mismatch_m=mismatch_m).max() <= 1.2e-3


@pytest.mark.parametrize("linewidth_hz", [4e6, 20e6])
def test_receiver_learns_the_noise_and_the_phase_noise_from_the_training(linewidth_hz):
    payload, _ = received(16, mismatch_m=10, linewidth_hz=linewidth_hz)
    assert payload.noise_variance == pytest.approx(10**-1.7, rel=0.1)
    assert payload.step_variance == pytest.approx(4 * np.pi * linewidth_hz / 20e9, rel=0.25)


@pytest.mark.parametrize(
    ("modulation", "levels"),
    [(Modulation.QPSK, np.array([-1, 1]) / 2**0.5), (Modulation.QAM16, np.r_[-3:4:2] / 10**0.5)],
)
def test_soft_decisions_are_posterior_means(modulation, levels):
    axis, variance = np.linspace(-1.5, 1.5, 61), 0.05
    likelihoods = np.exp(-((axis[:, np.newaxis] - levels) ** 2) / variance)
    expected = likelihoods @ levels / likelihoods.sum(axis=1)
    symbols = (axis * (1 - 1j)).astype(np.complex64)
    decisions = soft_decisions(symbols, modulation, np.array(variance))
    np.testing.assert_allclose(decisions, expected * (1 - 1j), atol=1e-3)
