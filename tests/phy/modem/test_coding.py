import hashlib
import zlib

import numpy as np
import pytest

from phy.modem import Modulation
from phy.modem.coding import codeword_bytes, codeword_symbols, decode_codeword, encode_codeword
from phy.modem.ldpc import code_of
from phy.randomness import complex_noise

pytestmark = pytest.mark.filterwarnings("error")


def noisy(data, snr_db, rng):
    symbols, variance = encode_codeword(data), 10 ** (-snr_db / 10)
    return symbols + complex_noise(rng, symbols.shape, variance), variance


def plain_codeword(data):
    """The format as docs/modem.md words it."""
    checked = data + zlib.crc32(len(data).to_bytes(4) + data).to_bytes(4)
    bits = [byte >> shift & 1 for byte in checked for shift in range(7, -1, -1)]
    running, sums = 0, []
    for copy in range(4):
        words = hashlib.shake_128(f"ldpc {len(bits)} {copy}".encode()).digest(8 * len(bits))
        for _, index in sorted((words[8 * index :][:8], index) for index in range(len(bits))):
            running ^= bits[index]
            sums.append(running)
    return bits + sums[3::4]


@pytest.mark.parametrize("data", [b"\0", b"ponemu", bytes(range(48))])
def test_the_encoder_follows_the_documented_format(data):
    assert Modulation.QPSK.decide(encode_codeword(data)).tolist() == plain_codeword(data)


@pytest.mark.parametrize("byte_count", [1, 2, 17, 48, 257, 1500, 20_001])
def test_any_length_is_corrected_at_the_sensitivity(byte_count):
    rng = np.random.default_rng(byte_count)
    data = rng.bytes(byte_count)
    symbols, variance = noisy(data, 7.33, rng)
    assert symbols.shape == (2, codeword_symbols(byte_count))
    assert codeword_bytes(symbols.shape[1] + 3) == byte_count
    decoded = decode_codeword(symbols, variance)
    assert decoded.data == data
    assert decoded.raw == np.packbits(Modulation.QPSK.decide(symbols)).tobytes()[:byte_count]


@pytest.mark.parametrize(("byte_count", "snr_db"), [(17, 4.5), (48, 3.5), (500, 2.2)])
def test_codewords_survive_well_below_the_sensitivity(byte_count, snr_db):
    rng = np.random.default_rng(3)
    sent = [rng.bytes(byte_count) for _ in range(100)]
    assert sum(decode_codeword(*noisy(data, snr_db, rng)).data == data for data in sent) >= 98


def test_beyond_capacity_nothing_is_accepted():
    rng = np.random.default_rng(4)
    assert all(decode_codeword(*noisy(rng.bytes(200), -1.5, rng)).data is None for _ in range(30))


def test_a_short_disturbance_on_a_clean_link_is_corrected():
    rng = np.random.default_rng(5)
    data = rng.bytes(200)
    symbols = encode_codeword(data)
    symbols[:, 100:120] = complex_noise(rng, (2, 20))
    assert decode_codeword(symbols, 1e-6).data == data


@pytest.mark.parametrize("count", [0, 1, 16, 19, 20, 21, 32, 208, 1001])
@pytest.mark.parametrize("variance", [0.0, 0.5, 1e300, np.inf, np.nan])
def test_junk_is_never_a_codeword(count, variance):
    rng = np.random.default_rng(count)
    junk = [np.full((2, count), value, np.complex64) for value in (0, 1 + 1j, -1 - 1j, np.nan)]
    junk += [complex_noise(rng, (2, count)) * np.float32(scale) for scale in (1e-30, 1, 1e13, 1e30)]
    junk.append(np.frombuffer(rng.bytes(16 * count), np.complex64).reshape(2, count))
    assert all(decode_codeword(symbols, variance).data is None for symbols in junk)


def test_no_data_is_refused():
    with pytest.raises(ValueError, match="at least one byte"):
        encode_codeword(b"")


def test_scattered_errors_are_mended_by_the_first_guess():
    rng = np.random.default_rng(0)
    data = rng.integers(0, 2, 40_000, np.uint8)
    code = code_of(data.size)
    llrs = 1 - 2 * np.concatenate([data, code.parity(data)]).astype(np.float32)
    llrs[rng.choice(llrs.size, 30, replace=False)] *= -50  # too sure of themselves for sum-product
    assert np.array_equal(next(code.guesses(llrs)), data)


def test_long_codes_are_not_hoarded():
    first = code_of(40_000)
    assert code_of(40_000) is first
    code_of(40_008)
    assert code_of(40_000) is not first
