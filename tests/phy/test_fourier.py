import numpy as np
import pytest

from phy.dsp import ramp_rad, tone
from phy.fourier import samples_of, spectrum_of
from phy.randomness import complex_noise, keyed_rng

SHAPES = [
    (2, 64),
    (2, 1536),
    (2, 1875),
    (2, 1, 2560),
    (1, 2, 2**16),
    (4, 2048),
    (2, 2**17),
    (4096,),
]


def error_db(ours, exact):
    assert ours.dtype == np.complex64
    assert ours.shape == exact.shape
    return 20 * np.log10(np.linalg.norm(ours - exact) / np.linalg.norm(exact))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_transforms_are_numpys_in_single_precision(shape):
    rows = complex_noise(keyed_rng(0), shape)
    exact = rows.astype(np.complex128)
    assert error_db(spectrum_of(rows.copy()), np.fft.fft(exact)) < -125
    for norm in ("backward", "forward"):
        assert error_db(samples_of(rows.copy(), norm), np.fft.ifft(exact, norm=norm)) < -125


def test_a_view_with_gaps_is_transformed():
    rows = complex_noise(keyed_rng(0), (2, 9000))[::-1, 100:8292:2]
    exact = np.fft.fft(rows.astype(np.complex128))
    assert error_db(spectrum_of(rows), exact) < -125


@pytest.mark.parametrize("count", [1, 128, 1023, 1024, 1025, 10**6])
def test_tones_and_ramps_keep_their_phase_to_the_last_sample(count):
    exact = np.exp(2j * np.pi * 0.3217 * np.arange(count))
    assert np.abs(tone(3.217e9, 1e10, count) - exact).max() < 1e-6
    ramp = ramp_rad(1234.25, 0.3217, count).astype(np.float64)
    assert np.abs(np.exp(1j * ramp) - 1j * exact).max() < 1e-6
