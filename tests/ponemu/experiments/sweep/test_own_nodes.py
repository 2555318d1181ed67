"""`run_sweep` and `--factory`: a user's own detector, swept in other processes."""

import csv
import json
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import ponemu
from phy.registration import detect
from tests.ponemu.experiments.parallel.cluster import dask_cluster

SCENARIO = {
    "stop_when": "all_operating",
    "duration_ms": 1,
    "fidelity": "abstract",
    "olt": {"reach_km": [0, 1], "iq_calibration": False},
    "onus": [{"name": "home"}],
}
JOINED = "onus.home.state=operation"
MINE = """
import ponemu
from helper import MOST_CODES
from phy.registration import detect


def detector(capture, codes):
    return detect(capture, codes) if codes <= MOST_CODES else []


def olt(config):
    return ponemu.Olt(config, detector=detector)
"""


def olt_that_sees(most_codes):
    def detector(capture, codes):
        return detect(capture, codes) if codes <= most_codes else []

    return partial(ponemu.Olt, detector=detector)


def sweep(out, olt, **keys):
    keys = {"vary": {"olt.codes": np.array([4, 8])}, "seeds": 1, "jobs": 1} | keys
    return ponemu.run_sweep(SCENARIO, metrics=[JOINED], factories={"olt": olt}, out=out, **keys)


@pytest.mark.slow
def test_a_closure_is_swept_and_only_the_same_one_resumes(tmp_path, capsys):
    done = sweep(tmp_path, olt_that_sees(4))
    assert [(row["olt.codes"], row["mean"]) for row in done.rows] == [(4, 1), (8, 0)]
    assert sweep(tmp_path, olt_that_sees(4)).runs == done.runs
    assert "Resuming: 2 of 2" in capsys.readouterr().err
    with pytest.raises(ponemu.InputError, match="other factories"):
        sweep(tmp_path, olt_that_sees(8))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"factories": {"hom": ponemu.Onu}}, "did you mean 'home'"),
        ({"factories": {"olt": partial(ponemu.Olt, detector=(x for x in ()))}}, "cannot be sent"),
        ({"vary": {"olt.codes": 8}}, "olt.codes"),
        ({"vary": {"olt.code": [8]}}, "did you mean 'codes'"),
        ({"seeds": 0}, "seeds should be a whole number"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(keys, cause, tmp_path):
    with pytest.raises(ponemu.InputError, match=cause):
        ponemu.run_sweep(SCENARIO, out=tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


@pytest.fixture
def command(tmp_path):
    """Runs the installed command in a folder with the user's two files."""
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helper.py").write_text("MOST_CODES = 4\n")
    (tmp_path / "tiny.json").write_text(json.dumps(SCENARIO))

    def run(*words, status=0):
        words = [sys.executable, "-P", "-B", "-m", "ponemu", *words]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.mark.slow
def test_a_factory_in_the_working_folder_runs_alike_alone_in_a_pool_and_on_dask(command, tmp_path):
    def runs(out, *words):
        words = ["--vary", "olt.codes=4,8", "--seeds", "1", "--metric", JOINED, *words]
        command("sweep", "tiny.json", "--factory", "olt=mine:olt", "--out", out, *words)
        with (tmp_path / out / "runs.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    pooled = runs("pool", "--jobs", "2")
    assert [float(run[JOINED]) for run in pooled] == [1, 0]
    (tmp_path / "dask").mkdir()
    with dask_cluster(tmp_path / "dask") as cluster:
        assert runs("on-dask", "--scheduler", cluster.address) == pooled
    words = ["--set", "olt.codes=8", "--factory", "olt=mine:olt", "--json", "--no-report"]
    alone = json.loads(command("run", "tiny.json", *words).stdout)
    assert alone["trace_digest"] == pooled[1]["trace_digest"]

    assert runs("pool") == pooled
    (tmp_path / "helper.py").write_text("MOST_CODES = 8\n")
    words = ["--vary", "olt.codes=4,8", "--factory", "olt=mine:olt", "--out", "pool"]
    assert "other code" in command("sweep", "tiny.json", *words, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factory", "cause"),
    [
        ("mine:olt", "should be NODE=MODULE:CALLABLE"),
        ("olt=yours:olt", "No module named 'yours'"),
        ("olt=mine:onu", "has no attribute 'onu'"),
        ("olt=mine:MOST_CODES", "cannot be called"),
        ("hom=mine:olt", "did you mean 'home'"),
    ],
)
def test_a_factory_that_cannot_be_used_is_refused_with_the_cause(command, factory, cause):
    assert cause in command("run", "tiny.json", "--factory", factory, status=2).stderr
