import math

import numpy as np
import pytest

from mac.burst import BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS, BurstHeader, burst_symbols, read_burst
from mac.pattern import packet_pattern
from phy.modem.coding import codeword_symbols
from phy.randomness import complex_noise

PLOAM = bytes(range(48))
PACKET_SYMBOLS = codeword_symbols(500)


def burst(packet_count):
    burst_header = BurstHeader(9, 3, 2, 1, packet_count, 500, first_sequence=40, backlog_symbols=77)
    packets = [packet_pattern(40 + index, 500) for index in range(packet_count)]
    size = BURST_HEADER_SYMBOLS + PLOAM_SYMBOLS + packet_count * PACKET_SYMBOLS + 100
    return burst_header, burst_symbols(burst_header, [PLOAM], packets, size)


def test_at_the_sensitivity_all_is_delivered_and_raw_errors_follow_theory():
    burst_header, symbols = burst(20)
    variance = 10**-0.733
    noise = complex_noise(np.random.default_rng(1), symbols.shape, variance)
    heard = read_burst(symbols + noise, variance)
    assert (heard.header, heard.ploams) == (burst_header, [PLOAM])
    assert heard.delivered == list(range(40, 60))
    assert heard.bits == 20 * 500 * 8
    theory = math.erfc(math.sqrt(1 / (2 * variance))) / 2
    assert heard.bit_errors / heard.bits == pytest.approx(theory, rel=0.12)
    assert heard.error_energy / heard.symbols == pytest.approx(variance, rel=0.02)


def test_a_ruined_packet_costs_only_itself_and_its_errors_still_count():
    _, symbols = burst(3)
    start = BURST_HEADER_SYMBOLS + PLOAM_SYMBOLS + PACKET_SYMBOLS
    ruin = complex_noise(np.random.default_rng(2), (2, PACKET_SYMBOLS))
    symbols[:, start : start + PACKET_SYMBOLS] = ruin
    heard = read_burst(symbols, 0.1)
    assert heard.delivered == [40, 42]
    assert heard.bit_errors == pytest.approx(2000, rel=0.1)


def test_a_burst_shorter_than_its_preface_claims_is_nothing():
    assert read_burst(burst(3)[1][:, :-200], 0.1) is None


@pytest.mark.parametrize("count", [0, 1, BURST_HEADER_SYMBOLS, 2000])
def test_zeros_and_noise_are_never_a_burst(count):
    rng = np.random.default_rng(count)
    assert read_burst(np.zeros((2, count), np.complex64), 0.1) is None
    assert all(read_burst(complex_noise(rng, (2, count)), 0.5) is None for _ in range(20))
