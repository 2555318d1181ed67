import numpy as np
import pytest
from scipy import optimize

from phy.abstract.waveforms import BURST
from phy.dsp import power
from phy.modem import Modulation
from phy.modem.fec import BLOCK_BYTES, decode_blocks, encode_blocks, fec_symbols
from ponemu.experiments.studies.fidelity.bench import Link


def snr_db_for(modulation, ber):
    return optimize.brentq(lambda db: modulation.ber_in_noise(db) - ber, 0, 30)


def with_noise(symbols, snr_db, rng):
    noise = rng.standard_normal((2, 2 * symbols.shape[1]), np.float32).view(np.complex64)
    return symbols + noise * np.float32(np.sqrt(10 ** (-snr_db / 10) / 2))


def test_the_rate_is_that_of_modern_pons_or_more():
    assert 8 * BLOCK_BYTES / (4 * fec_symbols(BLOCK_BYTES, 2)) >= 0.84


@pytest.mark.parametrize("modulation", Modulation)
@pytest.mark.parametrize("size", [1, 4, 1915, 1916, 1917, 5000])
def test_any_length_comes_back_through_noise(modulation, size):
    rng, snr_db = np.random.default_rng(size), snr_db_for(modulation, 1e-2)
    symbols = encode_blocks(data := rng.bytes(size), modulation)
    assert symbols.shape == (2, fec_symbols(size, modulation.bits_per_symbol))
    heard = decode_blocks(with_noise(symbols, snr_db, rng), size, modulation, 10 ** (-snr_db / 10))
    assert (heard.data, heard.lost_blocks) == (data, ())


@pytest.mark.parametrize("byte", [b"\0", b"\xff", b"\x55"])
def test_any_data_has_unit_power_in_16qam(byte):
    symbols = encode_blocks(byte * BLOCK_BYTES, Modulation.QAM16)
    assert power(symbols).mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("damage", [0, 1e3, np.nan])
def test_a_ruined_block_costs_only_itself(damage):
    data, period = np.random.default_rng(0).bytes(3 * BLOCK_BYTES), fec_symbols(BLOCK_BYTES, 2)
    symbols = encode_blocks(data, Modulation.QPSK)
    symbols[:, period : 2 * period] = damage
    heard = decode_blocks(symbols, len(data), Modulation.QPSK, 0.01)
    assert heard.lost_blocks == (1,)
    assert heard.data == data[:BLOCK_BYTES] + bytes(BLOCK_BYTES) + data[-BLOCK_BYTES:]


@pytest.mark.parametrize("modulation", Modulation)
def test_the_threshold_lies_between_two_and_three_and_a_half_per_cent(modulation):
    rng, size = np.random.default_rng(1), 8 * BLOCK_BYTES
    for ber, lost in ((0.02, 0), (0.035, 8)):
        snr_db = snr_db_for(modulation, ber)
        heard = with_noise(encode_blocks(rng.bytes(size), modulation), snr_db, rng)
        assert len(decode_blocks(heard, size, modulation, 10 ** (-snr_db / 10)).lost_blocks) == lost


@pytest.mark.slow
@pytest.mark.parametrize("modulation", Modulation)
def test_no_error_is_left_in_ten_million_bits_through_the_plant_and_the_modem(modulation):
    rng, size = np.random.default_rng(2), 20 * BLOCK_BYTES
    link, bits, bit_errors = Link(BURST, snr_db_for(modulation, 5e-3), -47.0), 0, 0
    while bits < 1.02e7:
        data = rng.bytes(size)
        heard = link.send(encode_blocks(data, modulation), rng, modulation).reception
        decoded = decode_blocks(heard.symbols, size, modulation, heard.noise_variance)
        assert decoded.data == data
        bits, bit_errors = bits + decoded.bits, bit_errors + decoded.bit_errors
    assert 5e-3 < bit_errors / bits < 7e-3
