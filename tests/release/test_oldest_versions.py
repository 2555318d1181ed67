"""ponemu beside the oldest libraries that pyproject.toml allows, and beside older pytests.

These tests install packages, so they need a package index.
"""

import sys
import tomllib
import venv

import pytest

from tests.docs.examples import ROOT, run
from tests.release.installing import MAIN, Installation

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
UNRELATED = "def test_passes():\n    pass\n\ndef test_fails():\n    assert False\n"
JOINING = """
import pytest

@pytest.mark.asyncio
@pytest.mark.ponemu("one-onu")
async def test_joins(network):
    await network.wait_for_state("home")
"""
HDF5 = """
import h5py, numpy
from phy.registration import registration_waveform
signal = registration_waveform(5)
noise = numpy.random.default_rng(0).normal(0, 0.1, (2, 8000)).view(complex)
noise[:, : signal.shape[-1]] += signal
with h5py.File("capture.h5", "w") as file:
    file["samples"] = noise
"""


def environment_with(folder, *requirements):
    """Main's wheel, with just these beside it."""
    MAIN.python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, folder=ROOT)
    venv.create(folder / "venv", symlinks=True)
    installed = Installation("main", folder, folder / "venv/bin/python")
    pip = [sys.executable, "-m", "pip", "--python", installed.interpreter, "install", "--quiet"]
    run([*pip, "--no-compile", "--prefer-binary", *requirements], folder)
    run([*pip, "--no-compile", "--no-deps", *folder.glob("*.whl")], folder)
    return installed


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest versions have no wheels for it")
def test_every_part_works_with_the_lower_bounds(tmp_path):
    extras = PROJECT["optional-dependencies"]
    allowed = [*PROJECT["dependencies"], *extras["test"], *extras["dask"]]
    oldest = environment_with(tmp_path, *(one.replace(">=", "==") for one in allowed))
    for command in ("--help", "schema", "check crowd --resolved"):
        resolved = oldest.ponemu(*command.split(), folder=tmp_path).stdout
    (tmp_path / "crowd.yaml").write_text(resolved, encoding="utf-8")
    assert "64 ONUs" in oldest.ponemu("check", "crowd.yaml", folder=tmp_path).stdout
    result = oldest.json("run", "demo", "--out", "demo", "--record", "olt:window", folder=tmp_path)
    assert result["status"] == "passed"
    assert (tmp_path / "demo/report.html").is_file()
    recording = next((tmp_path / "demo/recorded").glob("*.sigmf-meta"))
    assert oldest.json("detect", recording, folder=tmp_path)["detections"]
    oldest.python("-c", HDF5, folder=tmp_path)
    found = oldest.json("detect", "capture.h5", "--rate-gsps", 2, folder=tmp_path)["detections"]
    assert [one["code"] for one in found] == [5]
    oldest.ponemu("sweep", "one-onu", "--vary", "olt.codes=8,16", "--seeds", 1, folder=tmp_path)
    oldest.ponemu("reproduce", "cdm-spectra", "iq-hub", "--quick", folder=tmp_path)
    oldest.python("-c", "import ponemu.experiments.parallel.cluster", folder=tmp_path)
    (tmp_path / "test_theirs.py").write_text(JOINING)
    oldest.python("-m", "pytest", "test_theirs.py", folder=tmp_path)


@pytest.mark.parametrize("version", ["6.2.5", "7.4.4"])
def test_the_plugin_stays_out_of_an_old_pytests_way(tmp_path, version):
    old = environment_with(tmp_path, f"pytest=={version}", "pluggy==1.0.0")
    (tmp_path / "test_theirs.py").write_text(UNRELATED)
    (tmp_path / "mac.py").write_text("")
    output = old.python("-m", "pytest", "test_theirs.py", folder=tmp_path, statuses=(1,)).stdout
    assert "plugins: ponemu" in output
    assert "1 failed, 1 passed in" in output
