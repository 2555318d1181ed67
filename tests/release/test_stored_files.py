"""What users stored with a release opens whole on main: run folders, recordings and sweeps."""

import csv
import html
import json
import re
import shutil
from collections import Counter, defaultdict

import pytest

from tests.docs.examples import pages_of
from tests.release.comparing import lost_fields
from tests.release.installing import MAIN
from tests.release.networks import NETWORKS, write_network

pytestmark = pytest.mark.slow

EXPECT = [{"metric": "onus.*.state", "equals": "operation"}, {"metric": "collisions", "max": 0}]
RECORD = [{"node": "olt", "kind": kind, "limit": 1} for kind in ("window", "tfit")]
EVERY_EVENT = [
    *({"action": action} for action in ("power_off", "power_on", "cut_fibre", "repair_fibre")),
    *({"action": action} for action in ("deactivate", "disable", "enable", "rogue")),
    {"action": "temperature", "change_k": 1},
    {"action": "laser_drift", "mhz_per_s": 1},
    {"action": "drop_messages", "direction": "upstream", "probability": 0.5},
]


@pytest.fixture
def stored_run(release, network, made_once, tmp_path):
    """A copy of the folder that the release wrote for a network."""

    def fill(folder):
        scenario = write_network(network, folder, expect=EXPECT, record=RECORD)
        release.ponemu("run", scenario, "--transport=inprocess", "--out=run", folder=folder)

    original = made_once(f"run-{release.version}-{network}", fill) / "run"
    return shutil.copytree(original, tmp_path / "stored")


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def figures_by_section(report):
    """How many figures and tables stand under each heading."""
    _, *sections = re.split(r"<h2\b[^>]*>", report.read_text(encoding="utf-8"))
    return Counter(
        (html.unescape(section.partition("</h2>")[0]), tag)
        for section in sections
        for tag in re.findall(r"<(figure|table)\b", section)
    )


def event_fields(folder):
    fields = defaultdict(set)
    for event in map(json.loads, (folder / "events.jsonl").read_bytes().splitlines()):
        fields[event["event"]] |= event.keys()
    return {(name, field) for name in fields for field in fields[name]}


@pytest.mark.parametrize("network", NETWORKS)
def test_a_run_folder_draws_its_whole_report(stored_run):
    report = stored_run / "report.html"
    then = figures_by_section(report)
    report.unlink()
    assert "warning" not in MAIN.ponemu("report", stored_run, folder=stored_run.parent).stderr
    assert then.total() >= 8
    assert not then - figures_by_section(report)


@pytest.mark.parametrize("network", NETWORKS)
def test_a_run_folder_gives_a_trace_of_all_its_messages(stored_run):
    lines = MAIN.ponemu("trace", stored_run, "--json", folder=stored_run).stdout.splitlines()
    messages = list(map(json.loads, lines))
    assert len(messages) == (stored_run / "events.jsonl").read_text().count('"ploam_sent"')
    assert {one["onu"] for one in messages if one["received"]} - {None} == {"near", "far"}


@pytest.mark.parametrize("network", NETWORKS)
def test_its_scenario_runs_and_gives_all_its_fields_and_files(release, stored_run, tmp_path):
    again = tmp_path / "again"
    options = ("--transport=inprocess", "--no-report", "--out", again)
    printed = MAIN.json("run", stored_run / "scenario.yaml", *options, folder=tmp_path)
    then, now = (read_json(folder / "result.json") for folder in (stored_run, again))
    assert (now["format"], now["status"]) == (then["format"], "passed")
    assert not lost_fields(then, now)
    assert not lost_fields(then, printed)

    text = "".join(page.read_text(encoding="utf-8") for page in pages_of(release.tree))
    shown = {pair for pair in event_fields(stored_run) if all(f"`{word}`" in text for word in pair)}
    assert ("packets_delivered", "latency_us") in shown
    assert not shown - event_fields(again)

    for recording in stored_run.glob("recorded/*.sigmf-meta"):
        fields = (
            read_json(path)["global"] for path in (recording, again / "recorded" / recording.name)
        )
        assert not lost_fields(*fields)


@pytest.mark.parametrize(
    ("network", "command"),
    [
        ("dscm-6x10", "detect recorded/olt-window-1.sigmf-meta"),
        ("ofdma-256", "detect recorded/olt-window-1.sigmf-meta"),
        ("dscm-6x10", "calibrate {data}/tfit.sigmf-meta --baud-gbd 8 --subcarrier-ghz 13.2"),
    ],
)
def test_a_capture_is_analysed_with_all_the_old_fields(release, command, stored_run):
    words = [word.format(data=release.tree / "tests/data") for word in command.split()]
    then, now = (who.json(*words, folder=stored_run) for who in (release, MAIN))
    assert not lost_fields(then, now)


def finished_points(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.glob("points/*")}


def assert_holds_its_tables(folder, tables):
    for name, then in tables.items():
        now = read_csv(folder / name)
        assert not [row for row in then if not any(row.items() <= new.items() for new in now)]


def test_a_sweep_opens_whole_resumes_and_grows(release, tmp_path):
    changes = {"stop_when": "all_operating", "downstream": None}
    scenario, out = write_network("dscm-6x10", tmp_path, **changes), tmp_path / "out"
    sweep = ("sweep", scenario, "--vary=onus.far.drop_km=0.5,-1,0.8", "--jobs=1", "--out", out)
    release.ponemu(*sweep, "--seeds=1", folder=tmp_path, statuses=[1])  # -1 km is an error
    tables = {name: read_csv(out / name) for name in ("runs.csv", "sweep.csv")}
    tables = {n: [row for row in t if row["onus.far.drop_km"] != "-1"] for n, t in tables.items()}
    before = finished_points(out)
    assert len(before) == 2

    for other in ("--set=plant.split=32", "--seed=1"):
        refusal = MAIN.ponemu(*sweep, "--seeds=1", other, folder=tmp_path, statuses=[2])
        assert "--overwrite" in refusal.stderr
    for name in (*tables, "sweep.png"):
        (out / name).unlink()
    MAIN.ponemu(*sweep, "--seeds=1", folder=tmp_path, statuses=[1])
    assert finished_points(out) == before
    assert_holds_its_tables(out, tables)
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")

    interrupted = min(before)
    interrupted.unlink()
    del before[interrupted]
    outcome = MAIN.ponemu(*sweep, "--seeds=2", folder=tmp_path, statuses=[1])
    assert before.items() < finished_points(out).items()
    assert interrupted.exists()
    ours = MAIN.ponemu("--version", folder=tmp_path).stdout.split()[-1]
    versions = [row["ponemu_version"] for row in read_csv(out / "runs.csv") if row["trace_digest"]]
    assert Counter(versions) == Counter([release.version, ours, ours, ours])
    assert ("mix points" in outcome.stderr) == (ours != release.version)


@pytest.mark.parametrize("network", [name for name in NETWORKS if name != "quiet-window"])
def test_no_point_of_a_scenario_with_every_section_runs_twice(release, network, tmp_path):
    """This fails if a new key's default, in any section or event, changes a point's key."""
    events = [event | {"at_ms": 1, "onu": "far"} for event in EVERY_EVENT]
    changes = {"duration_ms": 0.01, "events": events, "expect": EXPECT[1:], "record": RECORD}
    scenario, out = write_network(network, tmp_path, **changes), tmp_path / "out"
    sweep = ("sweep", scenario, "--seeds=1", "--metric=passed", "--jobs=1", "--out", out)
    release.ponemu(*sweep, folder=tmp_path)
    before = finished_points(out)
    MAIN.ponemu(*sweep, folder=tmp_path)
    assert finished_points(out) == before != {}
