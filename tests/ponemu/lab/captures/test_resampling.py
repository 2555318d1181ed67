import tracemalloc

import numpy as np
import pytest

from ponemu.lab.captures import open_capture, resample, resampled_pieces
from tests.ponemu.lab.captures.saving import mat, mat73, npy, npz, sigmf, text


def tones(frequencies_hz, rate_hz, count):
    return np.exp(2j * np.pi * np.outer(frequencies_hz, np.arange(count) / rate_hz))


@pytest.mark.parametrize("rate_gsps", [1, 1.7777, 2.5, 63.9, 200])
def test_tones_come_out_as_their_formula_says(rate_gsps, tmp_path):
    frequencies_hz = [0.44e9, -0.3e9]
    path = npy(tmp_path, tones(frequencies_hz, rate_gsps * 1e9, round(rate_gsps * 2000)))
    with open_capture(path, rate_gsps=rate_gsps) as capture:
        samples = resample(capture, 2e9, 600, 2800) / capture.scale
    np.testing.assert_allclose(samples, tones(frequencies_hz, 2e9, 3400)[:, 600:], atol=1e-4)


def test_nothing_folds_into_the_band(tmp_path):
    path = npy(tmp_path, tones([1.01e9, -6.25e9], 20e9, 40_000))
    with open_capture(path, rate_gsps=20) as capture:
        assert abs(resample(capture, 2e9, 600, 2800)).max() < 1e-4


def test_pieces_equal_one_shot_and_own_each_instant_once(tmp_path):
    noise = np.random.default_rng(0).standard_normal((4, 9000))
    with open_capture(npy(tmp_path, noise), rate_gsps=3) as capture:
        whole = resample(capture, 2e9, 0, 6000)
        pieces = list(resampled_pieces(capture, 2e9, 2048, 500))
    for piece in pieces:
        start = round(piece.start_s * 2e9)
        np.testing.assert_allclose(piece.block.samples, whole[:, start : start + 2048], atol=1e-4)
    spans_s = [piece.owned_s for piece in pieces]
    owners = [sum(a <= time_s < b for a, b in spans_s) for time_s in np.linspace(-1e-6, 4e-6)]
    assert set(owners) == {1}


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e200])
def test_any_amplitude_fits_single_precision(scale, tmp_path):
    with open_capture(npy(tmp_path, scale * tones([1e8], 2e9, 100)), rate_gsps=2) as capture:
        assert 0.5 <= abs(capture.read(0, 100)).max() <= 1.0001


def peak_bytes(path):
    tracemalloc.start()
    with open_capture(path, rate_gsps=2.5) as capture:
        for _ in resampled_pieces(capture, 2e9, 1 << 16, 1000):
            pass
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


LONG = {
    "sigmf": lambda d, count: sigmf(d, np.ones((2, count), complex)),
    "npy": lambda d, count: npy(d, np.ones((2, count), "c8")),
    "npz": lambda d, count: npz(d, np.savez_compressed, a=np.ones((2, count), "c8")),
    "mat": lambda d, count: mat(d, {"a": np.ones((2, count), "c8")}),
    "mat 7.3": lambda d, count: mat73(d, {"a": np.ones((2, count), "c8")}),
    "csv": lambda d, count: text(d, "1,2\n" * count),
}


@pytest.mark.parametrize(
    "way", ["sigmf", *(pytest.param(way, marks=pytest.mark.slow) for way in list(LONG)[1:])]
)
def test_memory_does_not_grow_with_the_file(way, tmp_path):
    short, long = (peak_bytes(LONG[way](tmp_path, count)) for count in (300_000, 1_500_000))
    assert long < short + 2e6  # the samples between the two take 19 MB
