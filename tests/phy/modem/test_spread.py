from dataclasses import replace

import numpy as np
import pytest

from phy.block import Block
from phy.modem import SpreadModem
from phy.randomness import complex_noise
from tests.phy.modem.link import Link

pytestmark = pytest.mark.filterwarnings("error")

MODEM = SpreadModem()
CHIP_SNR_AT_0_DB = 7.33 + 10 * np.log10(10e9 / 500e6)


def capture_of(samples, level_db, rng, delay_ps=100e3, **settings):
    """Between two data subcarriers at Es/N0 = 7.33 dB."""
    link = Link(
        2e9,
        500e6,
        CHIP_SNR_AT_0_DB + level_db,
        delay_ps=delay_ps,
        after_ps=200e3 - delay_ps,
        neighbours_hz=(-6.25e9, 6.25e9),
        neighbour_power=10 ** (-level_db / 10),
        **settings,
    )
    return link(samples, rng)


@pytest.mark.parametrize("level_db", [10, -21, -27])
@pytest.mark.parametrize("linewidth_hz", [200e3, 2e6])
def test_a_weak_serial_number_is_read_timed_and_tuned(level_db, linewidth_hz):
    rng, errors = np.random.default_rng(1), []
    for delay_ps in np.linspace(0, 200e3, 24):
        data, code, offset_hz = rng.bytes(48), int(rng.integers(511)), rng.uniform(-500e6, 500e6)
        settings = {"offset_hz": offset_hz, "linewidth_hz": linewidth_hz}
        capture = capture_of(MODEM.modulate(data, code), level_db, rng, delay_ps, **settings)
        heard = MODEM.demodulate(capture, 48, code, offset_hz=offset_hz + rng.uniform(-8e6, 8e6))
        if heard is not None:
            assert heard.data == data
            errors.append((heard.delay_ps - delay_ps, heard.offset_hz - offset_hz))
    assert len(errors) >= (23 if level_db == -27 else 24)
    late_ps, off_hz = np.sqrt(np.mean(np.square(errors), axis=0))
    assert late_ps < 35
    assert off_hz < 0.25e6


def test_level_is_measured_and_carrier_leakage_ignored():
    rng = np.random.default_rng(2)
    capture = capture_of(MODEM.modulate(b"serial", 3), -15, rng, gain=1e-4)
    heard = MODEM.demodulate(replace(capture, samples=capture.samples + 1e-2), 6, 3, offset_hz=0)
    assert heard.power_mw == pytest.approx(1e-8, rel=0.1)
    assert heard.snr_db == pytest.approx(CHIP_SNR_AT_0_DB - 15, abs=0.5)


@pytest.mark.parametrize("byte_count", [1, 48, 200])
def test_a_clean_signal_fills_its_capture_at_any_rate(byte_count):
    modem, data = SpreadModem(1.25e9), bytes(byte_count)
    heard = modem.demodulate(
        Block(0, 1.25e9, 0, modem.modulate(data, 0)), byte_count, 0, offset_hz=0
    )
    assert heard.data == data
    assert heard.delay_ps == pytest.approx(0, abs=10)


def test_two_codes_share_the_band_and_a_third_hears_neither():
    rng = np.random.default_rng(3)
    messages = {5: rng.bytes(48), 6: rng.bytes(48), 7: None}
    capture = capture_of(MODEM.modulate(messages[5], 5) + MODEM.modulate(messages[6], 6), -15, rng)
    for code, data in messages.items():
        heard = MODEM.demodulate(capture, 48, code, offset_hz=0)
        assert (heard and heard.data) == data


@pytest.mark.parametrize("count", [0, 1, 19_967, 19_968, 19_973, 22_000])
def test_junk_is_never_a_message(count):
    rng = np.random.default_rng(count)
    junk = [np.full((2, count), value, np.complex64) for value in (0, 1, np.nan, 3e38)]
    junk += [complex_noise(rng, (2, count), variance) for variance in (1e-30, 1e-6, 1, 1e20)]
    junk.append(np.frombuffer(rng.bytes(16 * count), np.complex64).reshape(2, count))
    junk.append(np.eye(2, count, count // 4, np.complex64))
    for samples in junk:
        assert MODEM.demodulate(Block(0, 2e9, 0, samples), 48, 0, offset_hz=1e8) is None
