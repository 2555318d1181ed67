import csv
import json
import shutil
import signal
import subprocess
import sys

import pytest
from scipy import stats
from typer.testing import CliRunner

from ponemu.cli.app import build_app
from ponemu.experiments.parallel import Failure
from ponemu.scenario import load_scenario
from ponemu.scripting.running import run_scenario
from tests.ponemu.experiments.parallel.cluster import dask_cluster, wait_until

SCENARIO = {
    "name": "tiny",
    "stop_when": "all_operating",
    "duration_ms": 3,
    "olt": {"iq_calibration": False},
    "onus": [{"name": "home"}],
    "expect": [{"metric": "onus.*.truth.round_trip_ns", "max": 100_000}],
}
DROP, ERROR = "onus.home.drop_km", "onus.*.residual.timing_ns"
METRICS = ("--metric", "passed", "--metric", ERROR)
GRID = ("--vary", f"{DROP}=2,-1,15", "--seeds", "2", *METRICS)


def words(folder, *options):
    (folder / "tiny.json").write_text(json.dumps(SCENARIO))
    return ["sweep", str(folder / "tiny.json"), "--out", str(folder / "out"), *options]


def sweep(folder, *options):
    return CliRunner().invoke(build_app(), words(folder, "--jobs", "1", *options))


def rows(folder, name):
    with (folder / "out" / name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def saved(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "out/points").glob("*.json")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, sweep(folder, *GRID)


@pytest.fixture
def copy(finished, tmp_path):
    shutil.copytree(finished[0] / "out", tmp_path / "out")
    return tmp_path


def test_every_point_is_a_row_and_a_failure_has_its_reason(finished):
    folder, outcome = finished
    runs = rows(folder, "runs.csv")
    assert [(run[DROP], run["seed"], run["status"]) for run in runs] == [
        (drop, seed, status)
        for drop, status in [("2", "passed"), ("-1", "error"), ("15", "failed")]
        for seed in "01"
    ]
    assert f"--vary {DROP}" in runs[2]["reason"]
    assert runs[4]["reason"] == "not as expected: onus.*.truth.round_trip_ns"
    assert outcome.exit_code == 1
    assert "2 of 6 runs: error" in outcome.stdout
    assert (folder / "out/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_point_is_the_run_of_that_scenario_and_seed(finished):
    result = run_scenario(SCENARIO, {DROP: 15}, seed=1)
    run = rows(finished[0], "runs.csv")[5]
    assert run["trace_digest"] == result["trace_digest"]
    assert float(run[ERROR]) == result["onus"]["home"]["residual"]["timing_ns"]


def test_the_summary_is_that_of_the_runs(finished):
    summary = {(row[DROP], row["metric"]): row for row in rows(finished[0], "sweep.csv")}
    values = [float(run[ERROR]) for run in rows(finished[0], "runs.csv")[:2]]
    expected = [sum(values) / 2, *stats.ttest_1samp(values, 0).confidence_interval(), 2]
    found = [float(summary["2", ERROR][column]) for column in ("mean", "ci_low", "ci_high", "n")]
    assert found == pytest.approx(expected)
    assert [summary[drop, "passed"]["mean"] for drop in ("2", "-1", "15")] == ["1.0", "", "0.0"]
    assert summary["-1", ERROR]["errors"] == "2"


def test_resuming_runs_only_what_is_missing_or_damaged(finished, copy):
    before = saved(copy)
    missing, damaged, *kept = before
    missing.unlink()
    damaged.write_text('{"format": 1, "sta')
    assert "Resuming: 2 of 6" in sweep(copy, *GRID).stderr
    assert [saved(copy)[path] for path in kept] == [before[path] for path in kept]
    assert rows(copy, "sweep.csv") == rows(finished[0], "sweep.csv")


def test_a_sweep_can_be_extended_and_a_crash_is_retried(copy, monkeypatch):
    def crash(self, function, tasks):
        return enumerate([Failure("=out of memory")] * len(tasks))

    monkeypatch.setattr("ponemu.experiments.parallel.local.LocalExecutor.map", crash)
    for _ in range(2):
        assert "Resuming: 4 of 9" in sweep(copy, *GRID, "--seeds", "3").stderr
        assert rows(copy, "runs.csv")[2]["reason"] == "'=out of memory"


@pytest.mark.parametrize(
    ("options", "manifest", "cause"),
    [
        (("--seeds", "1"), {}, "seeds that this one lacks"),
        (("--set", "plant.split=32"), {}, "another scenario"),
        ((), {"format": 2}, "has format 2"),
        ((), {"points": 3}, "damaged"),
    ],
)
def test_another_sweep_is_left_alone(options, manifest, cause, copy):
    path = copy / "out/sweep.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | manifest))
    before = path.read_text(), saved(copy)
    outcome = sweep(copy, *GRID, *options)
    assert outcome.exit_code == 2
    assert cause in outcome.stderr
    assert (path.read_text(), saved(copy)) == before


def rewrite_points(folder, change):
    for path in saved(folder):
        result = json.loads(path.read_text())
        change(result)
        path.write_text(json.dumps(result))


def test_a_later_version_keeps_the_points_and_warns_once_it_adds_its_own(copy, monkeypatch):
    rewrite_points(copy, lambda result: result.pop("ponemu_version"))  # as 0.1.0 saved them
    before = saved(copy)
    monkeypatch.setattr("ponemu.experiments.sweep.store.version", lambda _: "7.0.0")
    assert "warning" not in sweep(copy, *GRID).stderr
    assert saved(copy) == before
    for _ in range(2):
        outcome = sweep(copy, *GRID, "--seeds", "3")
        assert "mix points of ponemu 0.1.0 and 7.0.0" in outcome.stderr
        versions = [run["ponemu_version"] for run in rows(copy, "runs.csv")]
        assert versions == ["0.1.0", "0.1.0", "7.0.0", "", "", "", "0.1.0", "0.1.0", "7.0.0"]
    assert before.items() <= saved(copy).items()


def test_a_metric_that_an_older_point_lacks_is_an_empty_cell(copy):
    def make_older(result):
        if result["seed"] == 0:
            del result["collisions"], result["onus"]["home"]["residual"]

    rewrite_points(copy, make_older)
    sweep(copy, *GRID, "--metric", "collisions=0")
    older, newer = rows(copy, "runs.csv")[:2]
    assert (older["passed"], older[ERROR], older["collisions=0"]) == ("1.0", "", "")
    assert newer["collisions=0"] == "1.0"
    assert [row["n"] for row in rows(copy, "sweep.csv")[:3]] == ["2", "1", "1"]


def test_a_setting_that_was_refused_runs_once_it_is_valid(tmp_path, monkeypatch):
    def stricter(source, overrides, **options):
        return load_scenario(source, {DROP: -1} if overrides[DROP] == 3 else overrides, **options)

    grid = ("--vary", f"{DROP}=2,3", "--seeds", "1", "--metric", "passed")
    with monkeypatch.context() as earlier:
        earlier.setattr("ponemu.experiments.sweep.grid.load_scenario", stricter)
        assert sweep(tmp_path, *grid).exit_code == 1
    outcome = sweep(tmp_path, *grid)
    assert outcome.exit_code == 0
    assert "Resuming: 1 of 2" in outcome.stderr


def test_overwrite_replaces_only_the_sweeps_own_files(copy):
    (copy / "out/points/mine.json").touch()
    outcome = sweep(copy, "--vary", "name==$x^$", "--seeds", "1", *METRICS, "--overwrite")
    assert outcome.exit_code == 0
    assert rows(copy, "runs.csv")[0]["name"] == "'=$x^$"
    assert len(saved(copy)) == 2
    assert (copy / "out/points/mine.json").exists()


def test_a_folder_of_other_files_and_a_bad_metric_are_refused(tmp_path):
    assert sweep(tmp_path, "--metric", "colisions").exit_code == 2
    assert not (tmp_path / "out").exists()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/sweep.csv").write_text("mine")
    assert "not empty" in sweep(tmp_path, *GRID).stderr


@pytest.mark.slow
def test_an_interrupted_a_local_and_a_dask_sweep_that_loses_a_worker_agree(tmp_path):
    grid = ("--vary", f"{DROP}=1,4,8", "--seeds", "5")
    folders = local, dask = tmp_path / "local", tmp_path / "dask"
    for folder in folders:
        folder.mkdir()

    def disturbed(folder, options, disturb):
        command = [sys.executable, "-m", "ponemu", *words(folder, *grid, *options)]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_until(lambda: len(saved(folder)) >= 3)
                disturb(process)
                assert len(saved(folder)) < 15
                return process.communicate(timeout=150)[1], process.returncode
            finally:
                process.kill()

    errors, status = disturbed(local, (), lambda process: process.send_signal(signal.SIGINT))
    assert status == 130
    assert f"--out {local / 'out'}" in errors
    assert "Resuming" in sweep(local, *grid).stderr

    with dask_cluster(tmp_path) as cluster:
        options = ("--scheduler", cluster.address)
        errors, status = disturbed(dask, options, lambda _: cluster.workers[0].kill())
    assert status == 0, errors
    for name in ("runs.csv", "sweep.csv", "sweep.png"):
        assert (dask / "out" / name).read_bytes() == (local / "out" / name).read_bytes()


def test_a_misspelt_metric_is_named_before_the_points_are_planned(tmp_path, monkeypatch):
    monkeypatch.delattr("ponemu.experiments.sweep.grid._plan_point")
    refused = sweep(tmp_path, "--vary", "olt.codes=1:400", "--metric", "onus.*.stat")
    assert (refused.exit_code, "did you mean 'state'" in refused.output) == (2, True)


@pytest.mark.filterwarnings("error")
def test_any_script_is_drawn_and_no_control_character_is_passed_on(tmp_path):
    values = 'description=北京,上海,"\\e[31mred"'
    done = sweep(tmp_path, "--vary", values, "--seeds", "1", "--metric", "passed")
    assert done.exit_code == 0, done.output
    assert [row["description"] for row in rows(tmp_path, "runs.csv")] == [
        "北京",
        "上海",
        "?[31mred",
    ]
    assert "\x1b" not in done.output + (tmp_path / "out/sweep.csv").read_text(encoding="utf-8")
