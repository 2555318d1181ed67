import json

import numpy as np
import pytest
import scipy.io
import sigmf

from ponemu.errors import InputError
from ponemu.lab.captures import Annotation, CaptureData, open_capture, write_capture
from tests.ponemu.lab.captures.saving import read

SAMPLES = np.random.default_rng(0).standard_normal((2, 1000), np.float32).view(np.complex64)
TAKE = CaptureData(
    SAMPLES,
    63.9e9,
    description="Süd",
    centre_hz=-6.25e9,
    fields={"node": "olt", "start_ps": np.int64(12)},
    annotations=[
        Annotation(400, 300, "runs past the end", fields={"code": 5}),
        Annotation(-20, 120, "began before", band_hz=(-7e9, -5e9)),
        Annotation(600, 10, "outside"),
    ],
)


@pytest.mark.parametrize("ending", [".sigmf-meta", ".sigmf-data", ".sigmf", ".mat", ".npz", ".CSV"])
def test_reads_back_exactly_and_unaided(ending, tmp_path):
    write_capture(tmp_path / "new" / f"a.1{ending}", TAKE)
    rate_hz, samples = read(tmp_path / "new" / f"a.1{ending}")
    assert rate_hz == TAKE.rate_hz
    np.testing.assert_array_equal(samples, SAMPLES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", [".sigmf-meta", ".sigmf"])
def test_the_sigmf_library_validates_and_reads_it(ending, tmp_path):
    write_capture(tmp_path / f"a{ending}", TAKE)
    recording = sigmf.fromfile(tmp_path / f"a{ending}")
    recording.validate()
    np.testing.assert_array_equal(recording[:].T, SAMPLES)
    assert recording.get_global_field("ponemu:start_ps") == 12
    assert recording.get_captures()[0]["core:frequency"] == -6.25e9


def test_fields_come_back(tmp_path):
    write_capture(tmp_path / "a.sigmf", TAKE)
    with open_capture(tmp_path / "a.sigmf") as capture:
        assert (capture.fields["ponemu:node"], capture.fields["core:description"]) == ("olt", "Süd")


def test_annotations_are_sorted_and_cut_to_the_recording(tmp_path):
    write_capture(tmp_path / "a.sigmf-meta", TAKE)
    first, second = json.loads((tmp_path / "a.sigmf-meta").read_text())["annotations"]
    assert list(first.values()) == [0, 100, "began before", -7e9, -5e9]
    assert (second["core:sample_count"], second["ponemu:code"]) == (100, 5)


def test_numpy_and_scipy_read_the_other_formats(tmp_path):
    for ending in ("npy", "mat", "csv"):
        write_capture(tmp_path / f"a.{ending}", TAKE)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), SAMPLES)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "a.mat")["samples"], SAMPLES.T)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["YI"] + 1j * table["YQ"], SAMPLES[1], rtol=1e-7)
    np.testing.assert_allclose(np.diff(table["time_s"]), 1 / 63.9e9)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.sigmf").write_text("earlier")
    with pytest.raises(ValueError, match="JSON"):
        write_capture(tmp_path / "a.sigmf", CaptureData(SAMPLES, float("nan")))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_unknown_ending_or_a_bad_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"end the name in \.sigmf-meta"):
        write_capture(tmp_path / "a.wav", TAKE)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        write_capture(tmp_path / "file" / "a.npy", TAKE)
