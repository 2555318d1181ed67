from dataclasses import replace

import numpy as np
import pytest

from phy.block import Block
from phy.cdm import CdmModem, CodeFamily, Multiplex, equal_weights, idle_symbols, rebalanced
from phy.cdm.modem import TRAINING_CHIPS
from phy.modem import Modulation
from phy.randomness import complex_noise
from tests.phy.cdm.link import channel_evms_pct, random_data, through_link

MODEM = CdmModem()
LIMITS_HZ = (20e9, 22e9)


def evms_pct(multiplex, count=4096, *, seed=0, believed_km=None, **link):
    rng = np.random.default_rng(seed)
    data = random_data(rng, multiplex.modulation, count)
    capture = through_link(rng, MODEM, MODEM.modulate(data, multiplex), **link)
    length_km = link.get("length_km", 0.0) if believed_km is None else believed_km
    return channel_evms_pct(MODEM.demodulate(capture, count, multiplex, length_km=length_km), data)


def test_burst_has_unit_power_its_duration_and_its_bandwidth():
    samples = MODEM.modulate(idle_symbols(2048, Modulation.QAM16), Multiplex())
    assert samples.dtype == np.complex64
    assert Block(0, MODEM.rate_hz, 0.0, samples).duration_ps == MODEM.duration_ps(2048)
    assert np.sum(abs(samples) ** 2) / samples.shape[1] == pytest.approx(1, abs=0.02)
    spectrum = np.sum(abs(np.fft.fft(samples)) ** 2, axis=0)
    outside = abs(np.fft.fftfreq(spectrum.size, 1 / MODEM.rate_hz)) > 0.55 * 35e9
    assert spectrum[outside].sum() < 1e-5 * spectrum.sum()


def test_a_textbook_matched_filter_reads_the_waveform():
    data = idle_symbols(16, Modulation.QAM16)
    samples = MODEM.modulate(data, Multiplex())
    centres = 20 + TRAINING_CHIPS + np.arange(8 * 16)
    t = np.arange(samples.shape[1])[:, np.newaxis] / 1.5 - centres + 1e-6
    pulses = (np.sin(0.9 * np.pi * t) + 0.4 * t * np.cos(1.1 * np.pi * t)) / (
        np.pi * t * (1 - (0.4 * t) ** 2)
    )
    chips = (samples @ pulses * np.sqrt(2) / 1.5).reshape(2, 16, 8)
    third_code = [1, -1, -1, -1, -1, -1, -1, 1]
    np.testing.assert_allclose(chips @ third_code / np.sqrt(8), data[:, 2], atol=0.01)


@pytest.mark.parametrize("modulation", Modulation)
@pytest.mark.parametrize("snr_db", [12, 17, 30])
def test_evm_is_that_of_the_noise(modulation, snr_db):
    evms = evms_pct(Multiplex(modulation), 2048, snr_db=snr_db, length_km=20, seed=snr_db)
    assert evms.mean() == pytest.approx(100 * 10 ** (-snr_db / 20), rel=0.03)


def test_bandwidth_limits_cost_what_the_best_linear_equaliser_must_pay():
    hz = np.linspace(-17.5e9, 17.5e9, 1001)
    gain = 2 ** -((hz / 20e9) ** 2 + (hz / 22e9) ** 2)
    least_error = np.mean(1 / (1 + 10**1.8 * gain / gain.mean()))
    evms = evms_pct(Multiplex(), snr_db=18, length_km=10, bandwidths_hz=LIMITS_HZ)
    bound_pct = 100 * np.sqrt(least_error / (1 - least_error))
    assert np.sqrt(np.mean(evms**2)) == pytest.approx(bound_pct, rel=0.02)


def test_a_wrong_length_is_absorbed():
    assert evms_pct(Multiplex(), 512, snr_db=20, length_km=12, believed_km=10).max() < 11.5


@pytest.mark.parametrize("count", [1, 16, 37])
def test_short_payloads(count):
    assert evms_pct(Multiplex(), count, snr_db=35, mismatch_m=0.001).max() < 6


def test_walsh_spreads_wider_than_gold_and_two_rounds_level_both():
    link = {"snr_db": 18, "length_km": 10, "mismatch_m": 1, "bandwidths_hz": LIMITS_HZ}
    unbalanced = {}
    for family in CodeFamily:
        weights, spreads = equal_weights(), []
        for seed in range(3):
            evms = evms_pct(Multiplex(family=family, weights=weights), 16384, seed=seed, **link)
            weights = rebalanced(weights, evms)
            spreads.append(np.ptp(evms))
        unbalanced[family] = spreads[0]
        assert spreads[2] <= 0.5
    assert unbalanced[CodeFamily.WALSH] > 1.5 * unbalanced[CodeFamily.GOLD] > 1.5


@pytest.mark.parametrize("variance", [0.0, 1.0])
def test_nothing_is_found_in_darkness_or_noise(variance):
    noise = complex_noise(np.random.default_rng(0), (2, 12_000), variance)
    assert MODEM.demodulate(Block(0, MODEM.rate_hz, 0.0, noise), 64, Multiplex()) is None


@pytest.mark.parametrize("kept", [0, 5000, 8000, 12_500])
def test_a_burst_that_is_cut_short_is_not_found(kept):
    rng = np.random.default_rng(0)
    capture = through_link(
        rng, MODEM, MODEM.modulate(idle_symbols(512, Modulation.QAM16), Multiplex())
    )
    cut = replace(capture, samples=capture.samples[:, :kept])
    assert MODEM.demodulate(cut, 512, Multiplex()) is None


def test_a_capture_at_another_rate_is_refused():
    with pytest.raises(ValueError, match="S/s"):
        MODEM.demodulate(Block(0, 70e9, 0.0, np.zeros((2, 9), np.complex64)), 64, Multiplex())
