import hashlib
from dataclasses import replace
from math import erfc

import numpy as np
import pytest

from phy.modem import Modulation
from phy.ofdma import GROUP_CENTRES_HZ, burst_duration_ps, burst_waveform, receive_burst
from phy.ofdma.frames import DATA_TONES, TONE_NUMBERS
from phy.units import NS, US
from tests.phy.ofdma.line import SPACING_HZ, Line, evm_pct, leaks

DUE_PS = 104 * NS
SYMBOLS = 2400


def line_with(seed, late_ps=(0, 0, 0, 0), count=SYMBOLS, **options):
    """A line on which all four groups send, and what each sent."""
    line = Line(np.random.default_rng(seed), burst_duration_ps(count) + 2 * DUE_PS, **options)
    return line, [line.add_burst(g, DUE_PS + late, count) for g, late in enumerate(late_ps)]


def evms_pct(line, sent, **options):
    receptions = [receive_burst(line.group(g), g, DUE_PS, **options) for g in range(len(sent))]
    return np.array([evm_pct(one.symbols, x) for one, x in zip(receptions, sent, strict=True)])


def test_the_groups_ranging_and_unused_tones_add_up_as_in_the_paper():
    data = {round(hz / SPACING_HZ) + k for hz in GROUP_CENTRES_HZ for k in TONE_NUMBERS}
    assert len(data) == 200
    assert len(set(range(-128, 128)) - data - set(range(-16, 16))) == 24


def test_a_symbol_is_a_sum_of_tones_behind_a_cyclic_prefix_of_four():
    symbols = Modulation.QPSK.map(np.random.default_rng(0).integers(2, size=192, dtype=np.uint8))
    waveform = burst_waveform(symbols, 1)
    assert waveform.shape == (2, 12 * 260)
    assert np.mean((abs(waveform) ** 2).sum(axis=0)) == pytest.approx(1, abs=0.02)
    last = waveform[:, -260:]
    assert np.allclose(last[:, :4], last[:, -4:])
    basis = np.exp(-2j * np.pi * np.outer(np.arange(256), TONE_NUMBERS[DATA_TONES]) / 256)
    octets = np.array(list(hashlib.shake_128(b"frame 1").digest(2 * 180 * 50)))
    turns = 1j ** (octets.reshape(2, 180, 50)[:, 11, DATA_TONES] % 4)
    assert np.allclose(last[:, 4:] @ basis * 10 / 256, symbols * turns, atol=1e-5)


def test_a_run_of_zeros_makes_no_tall_pulse():
    waveform = burst_waveform(Modulation.QPSK.map(np.zeros(4 * 480, np.uint8)), 0)
    assert (abs(waveform) ** 2).sum(axis=0).max() < 8, "unscrambled, it would be 46"


@pytest.mark.parametrize(
    ("count", "ofdm_symbols"), [(0, 11), (1, 12), (48, 12), (49, 13), (8112, 180), (8113, 191)]
)
def test_a_burst_of_any_length_describes_itself(count, ofdm_symbols):
    assert burst_duration_ps(count) == ofdm_symbols * 52 * NS
    line, (sent,) = line_with(count, (0,), count, snr_db=25)
    received = receive_burst(line.group(0), 0, DUE_PS).symbols
    assert received.shape == sent.shape
    assert np.all(abs(received - sent) < 0.5)


def test_evm_and_the_estimates_are_those_of_the_line():
    line, sent = line_with(1, count=9000)
    phase_walk = 2 * np.pi * 20e3 * 51.2e-9 / 6
    assert evms_pct(line, sent) == pytest.approx(100 * np.sqrt(10**-1.5 + phase_walk), abs=0.3)
    reception = receive_burst(line.group(2), 2, DUE_PS)
    assert reception.snr_db == pytest.approx(15, abs=0.5)
    assert reception.power_mw == pytest.approx(1, abs=0.05)


def test_the_error_rate_is_that_of_theory():
    line, sent = line_with(2, count=8000, snr_db=7)
    decide = Modulation.QPSK.decide
    errors = [
        decide(receive_burst(line.group(g), g, DUE_PS).symbols) != decide(sent[g]) for g in range(4)
    ]
    assert 0.95 < np.mean(errors) / (erfc(np.sqrt(10**0.7 / 2)) / 2) < 1.25


def test_aligned_groups_are_orthogonal():
    line, sent = line_with(3, snr_db=200, linewidth_hz=0)
    assert evms_pct(line, sent).max() < 1.5


@pytest.mark.parametrize("late_ps", [-400, 400])
def test_a_delay_within_the_prefix_costs_next_to_nothing(late_ps):
    aligned, mistimed = (evms_pct(*line_with(4, (0, 0, late, 0))) for late in (0, late_ps))
    assert np.all(mistimed - aligned < 0.4)


@pytest.mark.parametrize("late_ps", [-3000, 1200, 3000])
def test_a_mistimed_onu_hurts_itself_and_its_neighbour_as_one_whole_fft_shows(late_ps):
    line, sent = line_with(5, (0, 0, late_ps, 0), snr_db=200, linewidth_hz=0)
    _, _, own, neighbour = evms_pct(line, sent)
    assert [own, neighbour] == pytest.approx(100 * np.sqrt(leaks(late_ps)), rel=0.15)


@pytest.mark.parametrize("late_ps", [-5000, -333, 0, 77, 5000])
def test_the_delay_is_measured_though_the_window_does_not_follow_it(late_ps):
    line, _ = line_with(6, (0, late_ps, 0, 0), count=500)
    reception = receive_burst(line.group(1), 1, DUE_PS)
    assert reception.delay_ps - DUE_PS == pytest.approx(late_ps, abs=12 + abs(late_ps) / 200)


@pytest.mark.parametrize("late_ps", [-52 * NS, 40 * NS, 80 * NS])
def test_a_burst_far_from_its_windows_is_lost(late_ps):
    line, _ = line_with(7, (late_ps,), count=500)
    assert receive_burst(line.group(0), 0, DUE_PS) is None


@pytest.mark.parametrize("offset_hz", [-3e6, 400e3])
def test_a_frequency_offset_is_measured(offset_hz):
    line = Line(np.random.default_rng(8), 4 * US, linewidth_hz=0)
    line.add_burst(3, DUE_PS, SYMBOLS, offset_hz=offset_hz)
    assert receive_burst(line.group(3), 3, DUE_PS).offset_hz == pytest.approx(offset_hz, abs=20e3)


def test_the_notch_keeps_sixteen_joining_onus_from_the_data():
    line, sent = line_with(9, count=2500)
    undisturbed = evms_pct(line, sent)
    for code in range(16):
        line.add_preamble(code, line.rng.uniform(0, 100 * NS), density_db=0)
    assert np.all(evms_pct(line, sent) - undisturbed < 0.3)


def test_an_unscheduled_burst_is_searched_for_from_its_first_frame():
    line = Line(np.random.default_rng(10), 24 * US)
    sent = line.add_burst(2, 1_234_567, 17_000)
    reception = receive_burst(line.group(2), 2)
    assert reception.delay_ps == pytest.approx(1_234_567, abs=10)
    assert evm_pct(reception.symbols, sent) < 18.5


@pytest.mark.parametrize("due_ps", [DUE_PS, None, -1 * US, 1000 * US])
def test_noise_darkness_and_a_burst_cut_short_give_nothing(due_ps):
    line, _ = line_with(11, (0,))
    whole = line.group(0)
    assert receive_burst(line.group(1), 1, due_ps) is None
    for samples in (0 * whole.samples, whole.samples[:, :9000], whole.samples[:, :10]):
        assert receive_burst(replace(whole, samples=samples), 0, due_ps) is None
