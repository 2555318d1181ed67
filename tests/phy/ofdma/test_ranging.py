from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import correlate

from phy.ofdma import PREAMBLE_RATE_HZ, detect_preambles, preamble_waveform
from phy.ofdma.correlators import scores
from phy.ofdma.preamble import LEAD_PS, PREAMBLE_PS, pulse, signature
from phy.units import NS, US
from tests.phy.ofdma.line import Line

BOTH = pytest.mark.parametrize("cancellation", ["none", "sic"])


def ranging_line(seed, duration_ps=6 * US, **options):
    return Line(np.random.default_rng(seed), duration_ps, rate_hz=PREAMBLE_RATE_HZ, **options)


def crowd(seed, count, spread_ps=1 * US, near_far_db=0.0):
    """A capture, and the delay of each code in it."""
    line = ranging_line(seed, spread_ps + PREAMBLE_PS + 1 * US)
    starts_ps = line.rng.uniform(0, spread_ps, count)
    densities_db = -10 + np.linspace(-near_far_db / 2, near_far_db / 2, count)
    for code, (start_ps, density_db) in enumerate(zip(starts_ps, densities_db, strict=True)):
        line.add_preamble(code, start_ps, density_db)
    return line.ranging(), starts_ps + LEAD_PS


def errors_ps(detections, delays_ps):
    assert sorted(found.code for found in detections) == list(range(len(delays_ps)))
    return np.array([found.delay_ps - delays_ps[found.code] for found in detections])


def plain_bank(capture, codes):
    """The statistic at every lag, written out; and the samples that it was taken on."""
    frequency_hz = np.fft.fftfreq(capture.samples.shape[1], 1 / capture.rate_hz)
    filtered = np.fft.ifft(np.fft.fft(capture.samples) * pulse(frequency_hz))
    energy = correlate((abs(filtered) ** 2).sum(axis=0), np.tile([1, 0], 512), "valid")
    table = []
    for code in range(codes):
        spaced = np.kron(signature(code), [1, 0])
        q = sum(abs(correlate(one, spaced, "valid")) ** 2 for one in filtered) / energy
        table.append(np.minimum(q[:-2048], q[2048:]))
    return np.transpose(table), filtered.astype(np.complex64)


@BOTH
def test_one_preamble_is_measured(cancellation):
    line = ranging_line(1, linewidth_hz=0)
    line.add_preamble(5, 1_234_567, offset_hz=150e3)
    (found,) = detect_preambles(line.ranging(), 32, cancellation)
    assert found.code == 5
    assert found.delay_ps == pytest.approx(1_234_567 + LEAD_PS, abs=30)
    assert found.offset_hz == pytest.approx(150e3, abs=10e3)
    assert found.power_mw == pytest.approx(0.1 * 32 / 50, rel=0.1)
    assert found.snr_db == pytest.approx(15 - 10 + 10 * np.log10(2 * 2048), abs=0.4)


def test_timing_reaches_the_cramer_rao_bound_of_the_signatures():
    lone_onus = (crowd(seed, 1) for seed in range(150))
    errors = [errors_ps(detect_preambles(capture, 1), true_ps) for capture, true_ps in lone_onus]
    energy_to_noise = 2 * 1024 * 10**0.5
    bound_ps = 1e12 / (2 * np.pi * 625e6 / np.sqrt(12) * np.sqrt(2 * energy_to_noise))
    assert 0.85 < np.sqrt(np.mean(np.square(errors))) / bound_ps < 1.2
    assert abs(np.mean(errors)) < 2


@pytest.mark.parametrize(("count", "near_far_db"), [(32, 0), (16, 15)])
def test_cancellation_finds_a_whole_crowd(count, near_far_db):
    errors = []
    for seed in range(5):
        capture, delays_ps = crowd(seed, count, near_far_db=near_far_db)
        errors.extend(errors_ps(detect_preambles(capture, 64), delays_ps))
    assert np.sqrt(np.mean(np.square(errors))) < 25


def test_a_single_pass_finds_nine_in_ten_of_32_and_nothing_false():
    found = 0
    for seed in range(5):
        capture, delays_ps = crowd(seed, 32)
        for one in detect_preambles(capture, 64, "none"):
            assert one.delay_ps == pytest.approx(delays_ps[one.code], abs=500)
            found += 1
    assert found >= 0.9 * 5 * 32


def test_delays_may_lie_anywhere_in_200_microseconds():
    capture, delays_ps = crowd(2, 12, spread_ps=200 * US)
    assert abs(errors_ps(detect_preambles(capture, 32), delays_ps)).max() < 50


def test_onus_at_the_very_same_distance_are_told_apart():
    capture, delays_ps = crowd(3, 16, spread_ps=0)
    assert abs(errors_ps(detect_preambles(capture, 32), delays_ps)).max() < 60


def test_a_preamble_that_fills_the_capture_is_found():
    capture = replace(ranging_line(0).ranging(), samples=preamble_waveform(9))
    (found,) = detect_preambles(capture, 32)
    assert (found.code, found.delay_ps) == (9, pytest.approx(LEAD_PS, abs=1))


def test_one_code_sent_twice_is_found_twice():
    line = ranging_line(4)
    for start_ps in (500 * NS, 530 * NS):
        line.add_preamble(8, start_ps)
    found = [(one.code, one.delay_ps - LEAD_PS) for one in detect_preambles(line.ranging(), 32)]
    assert found == [(8, pytest.approx(500 * NS, abs=50)), (8, pytest.approx(530 * NS, abs=50))]


@BOTH
@pytest.mark.parametrize("snr_db", [15, 40, 200])
def test_the_common_half_raises_no_ghost(cancellation, snr_db):
    for seed in range(4):
        line = ranging_line(seed, 12 * US, snr_db=snr_db)
        line.add_preamble(100 + seed, 4 * US + 211 * seed)
        assert [one.code for one in detect_preambles(line.ranging(), 512, cancellation)] == [
            100 + seed
        ]
        assert detect_preambles(line.ranging(), 100, cancellation) == []


def test_noise_darkness_and_data_are_not_preambles():
    line = Line(np.random.default_rng(5), 20 * US, snr_db=40)
    for group in range(4):
        line.add_burst(group, 52 * NS, 16_000)
    with_data, noise = line.ranging(), ranging_line(5, 200 * US).ranging()
    dark = replace(noise, samples=np.zeros((2, 9000), np.complex64))
    short = replace(noise, samples=noise.samples[:, :100])
    assert [detect_preambles(one, 512) for one in (with_data, noise, dark, short)] == [[]] * 4


def test_a_preamble_is_found_beside_data_that_is_far_stronger():
    line = Line(np.random.default_rng(6), 6 * US, snr_db=35)
    for group in range(4):
        line.add_burst(group, 52 * NS, 4500)
    line.add_preamble(2, 1 * US, density_db=-25)
    (found,) = detect_preambles(line.ranging(), 32)
    assert (found.code, found.delay_ps) == (2, pytest.approx(1 * US + LEAD_PS, abs=80))


def test_the_gated_bank_finds_what_a_plain_search_of_every_lag_finds():
    capture, _ = crowd(7, 24)
    table, filtered = plain_bank(capture, 32)
    lags = np.arange(0, 1500, 7)
    assert np.allclose(scores(filtered, lags, 32), table[lags], rtol=1e-3, atol=1e-3)
    plainly_found = set(np.flatnonzero(table.max(axis=0) > 20))
    assert 5 < len(plainly_found) < 24
    detections = detect_preambles(capture, 32, "none", threshold=20)
    assert {found.code for found in detections} == plainly_found


def test_a_wrong_rate_or_code_count_is_refused():
    capture = ranging_line(0).ranging()
    with pytest.raises(ValueError, match="samples/s"):
        detect_preambles(replace(capture, rate_hz=2e9), 32)
    with pytest.raises(ValueError, match="1 to 512"):
        detect_preambles(capture, 513)
