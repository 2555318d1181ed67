import hashlib

import numpy as np
import pytest

from phy.ofdma import PREAMBLE_RATE_HZ, preamble_waveform
from phy.ofdma.preamble import COMMON, LEAD_PS, MAX_CODES, pulse, signature

N = 512


def test_the_common_half_is_the_papers_zadoff_chu_sequence():
    m = np.arange(N)
    assert np.allclose(COMMON, np.exp(-2j * np.pi / N * (m**2 / 2 + m)), atol=1e-5)
    periodic = np.fft.ifft(abs(np.fft.fft(COMMON)) ** 2)
    assert abs(periodic[1:]).max() < 1e-2


def test_the_first_code_is_the_documented_one():
    octets = np.array(list(hashlib.shake_128(b"ranging 0").digest(N)))
    assert np.allclose(signature(0) / COMMON, np.exp(0.25j * np.pi * (2 * (octets % 4) + 1)))


def test_a_matched_filter_gives_back_signature_common_signature_common():
    waveform = preamble_waveform(7)
    frequency_hz = np.fft.fftfreq(waveform.shape[1], 1 / PREAMBLE_RATE_HZ)
    filtered = np.fft.ifft(np.fft.fft(waveform) * pulse(frequency_hz)) * np.sqrt(2)
    chips = filtered[:, round(LEAD_PS / 800) :: 2][:, : 4 * N]
    assert np.allclose(chips, np.tile(np.concatenate([signature(7), COMMON]), 2), atol=1e-4)
    assert np.sum(abs(waveform) ** 2) / (8 * N) == pytest.approx(1, abs=0.01)


def test_a_preamble_keeps_to_the_ranging_tones_and_their_guard():
    spectrum = abs(np.fft.fft(preamble_waveform(3)[0], 2**15)) ** 2
    tones = abs(np.fft.fftfreq(2**15, 1 / PREAMBLE_RATE_HZ)) / (5e9 / 256)
    assert spectrum[tones <= 16].sum() > 0.98 * spectrum.sum()
    assert spectrum[tones >= 18].sum() < 1e-6 * spectrum.sum()


def test_no_two_signatures_resemble_each_other_enough_to_be_detected():
    bank = np.stack([signature(code) for code in range(MAX_CODES)])
    scores = abs(bank @ bank.conj().T) ** 2 / N
    assert (scores - np.diag(np.diag(scores))).max() < 16


@pytest.mark.parametrize("code", [-1, MAX_CODES])
def test_a_code_outside_the_set_is_refused(code):
    with pytest.raises(ValueError, match="0 to 511"):
        preamble_waveform(code)
