import math
from dataclasses import replace

import numpy as np
import pytest

from phy.block import Block
from phy.iq.model import IqImpairment
from phy.modem import BurstModem, Modulation
from phy.modem.coding import decode_codeword, encode_codeword
from phy.randomness import complex_noise
from tests.phy.modem.link import Link, qam16_ber, qpsk_ber

pytestmark = pytest.mark.filterwarnings("error")

QPSK, QAM16 = Modulation
THEORY = {QPSK: qpsk_ber, QAM16: qam16_ber}
MODEM = BurstModem(10e9)


def link_of(modem, snr_db, **settings):
    return Link(modem.rate_hz, modem.baud_hz, snr_db, **settings)


def random_bits(rng, modulation, count):
    return rng.integers(0, 2, 2 * count * modulation.bits_per_symbol, np.uint8)


def trials(link, modulation, bursts, count=1000, reach=0.12, **hints):
    """Bit error ratio, and errors of delay and offset, at random delays and offsets."""
    rng, modem, rows = np.random.default_rng(1), BurstModem(link.baud_hz), []
    for _ in range(bursts):
        offset_hz = rng.uniform(-reach, reach) * link.baud_hz
        link = replace(link, delay_ps=rng.uniform(0, 90e3), offset_hz=offset_hz)
        bits = random_bits(rng, modulation, count)
        capture = link(modem.modulate(modulation.map(bits), modulation), rng)
        heard = modem.demodulate(capture, **hints)
        assert heard.modulation is modulation
        errors = np.mean(modulation.decide(heard.symbols) != bits)
        rows.append((errors, heard.delay_ps - link.delay_ps, heard.offset_hz - offset_hz))
    errors, late_ps, off_hz = np.array(rows).T
    return errors.mean(), late_ps, off_hz


def small_capture(rng, count=300, **settings):
    sent = MODEM.modulate(QPSK.map(random_bits(rng, QPSK, count)))
    return link_of(MODEM, 15, **settings)(sent, rng)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "bursts", "count", "settings"),
    [
        (QPSK, 7.33, 60, 1000, {}),
        (QPSK, 7.33, 60, 1000, {"length_km": 100, "linewidth_hz": 2e6}),
        (QPSK, 9.8, 2, 2**17, {"length_km": 20}),
        (QAM16, 14, 40, 1000, {"linewidth_hz": 2e6}),
        (QAM16, 16, 100, 1000, {"length_km": 100}),
        (QAM16, 17, 2, 2**17, {"length_km": 20}),
    ],
)
def test_ber_is_within_half_a_decibel_of_theory(modulation, snr_db, bursts, count, settings):
    ber, *_ = trials(link_of(MODEM, snr_db, **settings), modulation, bursts, count)
    assert THEORY[modulation](snr_db + 0.1) < ber < THEORY[modulation](snr_db - 0.5)


@pytest.mark.parametrize("count", [0, 1, 14, 15, 16, 1980, 1995, 1996, 4096, 18_300, 18_500])
def test_a_clean_burst_of_any_length_comes_back_as_it_was_sent(count):
    symbols = QAM16.map(random_bits(np.random.default_rng(count), QAM16, count))
    heard = MODEM.demodulate(Block(0, MODEM.rate_hz, 0, MODEM.modulate(symbols, QAM16)))
    assert heard.symbols.dtype == np.complex64
    np.testing.assert_allclose(heard.symbols, symbols, atol=0.01)
    assert heard.delay_ps == pytest.approx(0, abs=0.05)
    assert heard.offset_hz == pytest.approx(0, abs=2e4)


@pytest.mark.parametrize("length_km", [0, 100])
def test_delay_and_offset_are_near_their_bounds(length_km):
    _, late_ps, off_hz = trials(link_of(MODEM, 7.33, length_km=length_km), QPSK, 150)
    energy = 2 * 1296 * 10**0.733
    assert np.sqrt(np.mean(late_ps**2)) < 1.5 * 100 * math.sqrt(1.5 / energy) / math.pi
    assert abs(late_ps.mean()) < 0.2
    walk_hz = math.sqrt(200e3 / (2 * math.pi * 142.4e-9))
    assert np.sqrt(np.mean(off_hz**2)) < 1.2 * walk_hz


@pytest.mark.parametrize(("baud_hz", "spacing_hz"), [(10e9, 11.5e9), (8e9, 8.8e9)])
@pytest.mark.parametrize(
    ("linewidth_hz", "count"),
    [(200e3, 60), (8e6, 60), pytest.param(8e6, 2000, marks=pytest.mark.slow)],
)
def test_control_messages_pass_with_everything_wrong_at_once(
    baud_hz, spacing_hz, linewidth_hz, count
):
    rng, modem = np.random.default_rng(2), BurstModem(baud_hz)
    for _ in range(count):
        corners = [IqImpairment(*rng.choice([-1, 1], 3) * [15.0, 3.0, 5.0]) for _ in range(4)]
        offset_hz = rng.choice([-0.12, 0, 0.12]) * baud_hz
        link = link_of(
            modem,
            7.33,
            delay_ps=rng.uniform(0, 60e3),
            offset_hz=offset_hz,
            linewidth_hz=linewidth_hz,
            length_km=100,
            tx_iq=corners[:2],
            rx_iq=corners[2:],
            neighbours_hz=(offset_hz - spacing_hz, offset_hz + spacing_hz),
            neighbour_baud_hz=baud_hz,
        )
        data = rng.bytes(20) + bytes(100)
        heard = modem.demodulate(link(modem.modulate(encode_codeword(data)), rng))
        assert decode_codeword(heard.symbols, heard.noise_variance).data == data
        # Each end's skew really moves the burst, by up to 2/3 of 15 ps where Q is the stronger.
        assert abs(heard.delay_ps - link.delay_ps) < 25


def test_what_calibration_leaves_costs_16qam_little():
    left = (IqImpairment(0.5, 0.2, 0.5), IqImpairment(-0.5, -0.2, 0.5))
    clean, *_ = trials(link_of(MODEM, 16), QAM16, 20, 4096)
    calibrated, *_ = trials(link_of(MODEM, 16, tx_iq=left, rx_iq=left), QAM16, 20, 4096)
    assert calibrated < 1.2 * clean


def test_a_receivers_image_stays_a_penalty():
    link = link_of(MODEM, 40, rx_iq=(IqImpairment(imbalance_db=3),) * 2, linewidth_hz=0)
    rng = np.random.default_rng(3)
    heard = MODEM.demodulate(link(MODEM.modulate(QPSK.map(random_bits(rng, QPSK, 20_000))), rng))
    assert heard.snr_db == pytest.approx(15.3, abs=0.5)


@pytest.mark.parametrize("length_km", [0, 20, 40, 100])
def test_at_a_high_baud_rate_it_finds_the_dispersion_itself(length_km):
    ber, late_ps, _ = trials(link_of(BurstModem(35e9), 10, length_km=length_km), QPSK, 30)
    assert ber < qpsk_ber(9.4)
    assert abs(late_ps).max() < 1


def test_a_length_hint_reaches_beyond_the_blind_search():
    ber, *_ = trials(link_of(MODEM, 14, length_km=500), QAM16, 20, length_km=480)
    assert ber < qam16_ber(13.5)


@pytest.mark.parametrize("hint_hz", [1.7e9, 1.2e9, 2.4e9])
def test_an_offset_hint_moves_the_search_and_biases_nothing(hint_hz):
    capture = small_capture(np.random.default_rng(4), offset_hz=1.7e9)
    assert MODEM.demodulate(capture, offset_hz=hint_hz).offset_hz == pytest.approx(1.7e9, abs=3e6)


@pytest.mark.parametrize("gain", [1e-9, 0.03, 3e4])
@pytest.mark.parametrize("snr_db", [5, 20])
def test_power_and_snr_are_measured_at_any_level(gain, snr_db):
    rng = np.random.default_rng(5)
    sent = QPSK.map(random_bits(rng, QPSK, 30_000))
    heard = MODEM.demodulate(link_of(MODEM, snr_db, gain=gain)(MODEM.modulate(sent), rng))
    assert heard.power_mw == pytest.approx(gain**2, rel=0.06)
    assert heard.snr_db == pytest.approx(snr_db, abs=0.5)
    assert np.mean(abs(heard.symbols - sent) ** 2) == pytest.approx(heard.noise_variance, rel=0.06)


def test_a_burst_is_found_wherever_it_begins():
    rng = np.random.default_rng(6)
    for delay_ps in [*np.arange(40e3, 56e3, 130.0), 3e6]:
        capture = small_capture(rng, 30, delay_ps=delay_ps, offset_hz=rng.choice([-1.2e9, 1.2e9]))
        assert MODEM.demodulate(capture).delay_ps == pytest.approx(delay_ps, abs=2)


def test_of_two_bursts_the_first_is_taken():
    rng = np.random.default_rng(7)
    first, second = small_capture(rng, 100), small_capture(rng, 200, gain=0.1)
    both = replace(first, samples=np.hstack([first.samples, second.samples]))
    assert MODEM.demodulate(both).symbols.shape == (2, 100)


def test_a_burst_cut_short_or_its_mirror_image_is_nothing():
    capture = small_capture(np.random.default_rng(8), after_ps=0)
    samples = capture.samples
    spoilt = [samples[:, :end] for end in range(0, samples.shape[1] - 40, 13)]
    spoilt += [samples.conj(), samples[:, 400:]]
    assert all(MODEM.demodulate(replace(capture, samples=part)) is None for part in spoilt)


@pytest.mark.parametrize("count", [0, 1, 564, 700, 5000])
def test_junk_is_never_a_burst(count):
    rng = np.random.default_rng(count)
    junk = [np.full((2, count), value, np.complex64) for value in (0, 1, np.nan, np.inf, 3e38)]
    junk += [complex_noise(rng, (2, count), 10.0**exponent) for exponent in range(-36, 36)]
    junk.append(np.frombuffer(rng.bytes(16 * count), np.complex64).reshape(2, count))
    junk.append(np.eye(2, count, count // 4, np.complex64))
    assert all(MODEM.demodulate(Block(0, MODEM.rate_hz, 0, samples)) is None for samples in junk)


def test_a_preamble_before_junk_yields_no_codeword():
    rng = np.random.default_rng(9)
    for noise_variance in (0, 1, 1e4):
        samples = MODEM.modulate(encode_codeword(rng.bytes(1000)))
        samples[:, 620:] = complex_noise(rng, samples[:, 620:].shape, noise_variance)
        heard = MODEM.demodulate(Block(0, MODEM.rate_hz, 0, samples))
        assert heard is None or decode_codeword(heard.symbols, heard.noise_variance).data is None


def test_the_capture_is_left_as_it_was():
    capture = small_capture(np.random.default_rng(10), 6000)
    capture.samples.flags.writeable = False
    assert np.array_equal(MODEM.demodulate(capture).symbols, MODEM.demodulate(capture).symbols)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: BurstModem(0), "baud rate must be positive"),
        (lambda: MODEM.duration_ps(2**22), "0 to 4194303 symbols"),
        (lambda: MODEM.modulate(np.ones((8, 2))), r"shape \(2, n\)"),
        (lambda: MODEM.demodulate(Block(0, 16e9, 0, np.ones(9))), r"shape \(2, n\)"),
        (lambda: MODEM.demodulate(Block(0, 20e9, 0, np.ones((2, 9)))), "16 GS/s, not 20 GS/s"),
        (lambda: MODEM.demodulate(Block(0, 16e9, 0, np.ones((2, 9))), length_km=np.nan), "finite"),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse()
