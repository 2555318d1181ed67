import json

import numpy as np
import pytest
import sigmf

from ponemu import run_scenario
from ponemu.errors import InputError, RunAbortedError
from ponemu.run.observer import Observer
from ponemu.scenario import load_scenario
from ponemu.scenario.recording import parse_recording
from tests.ponemu.observers.report.pages import ponemu

SHORT = {"duration_ms": 1, "olt": {"reach_km": [0, 2]}}
ODD_NAME = "../a:b/c"
SCENARIO = SHORT | {
    "olt": {"reach_km": [0, 2], "codes": 20, "cancellation": "pic", "tx_iq": {"skew_ps": 4}},
    "onus": [
        {"name": "north", "drop_km": 1, "laser_offset_mhz": -310, "rx_iq": {"imbalance_db": 1.5}},
        {"name": ODD_NAME, "drop_km": 1.02, "laser_offset_mhz": 200},
    ],
    "record": [
        {"node": "olt", "kind": "window"},
        {"node": "olt", "kind": "tfit", "limit": 1},
        {"node": "north", "kind": "tfit", "limit": 1},
        {"node": "*", "kind": "header", "limit": 2, "from_ms": 0.5},
    ],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run_scenario(SCENARIO, out=folder, report=False)
    return folder


def opened(folder, stem):
    return sigmf.fromfile(folder / "recorded" / f"{stem}.sigmf-meta")


def events(folder, name):
    lines = (folder / "events.jsonl").read_text().splitlines()
    return [event for event in map(json.loads, lines) if event["event"] == name]


def test_just_what_was_asked_for_is_saved_and_all_of_it_is_valid(folder):
    stems = {path.stem for path in (folder / "recorded").iterdir()}
    headers = {f"{node}-header-{n}" for node in ("north", "_a_b_c") for n in (1, 2)}
    assert stems == {"olt-window-1", "olt-tfit-1", "olt-tfit-1.band2", "north-tfit-1", *headers}
    for stem in stems:
        recording = opened(folder, stem)
        recording.validate()
        assert recording.get_annotations()
    header = opened(folder, "_a_b_c-header-1")
    assert header.get_global_field("ponemu:node") == ODD_NAME
    assert 0.5e9 < header.get_global_field("ponemu:start_ps") < 0.625e9


def test_recording_changes_nothing(folder):
    recorded = json.loads((folder / "result.json").read_bytes())
    assert run_scenario(SCENARIO)["trace_digest"] == recorded["trace_digest"]


@pytest.mark.parametrize(
    "changes",
    [
        {"olt.codes": 20, "olt.cancellation": "pic"},
        {"olt.detector": "differential", "olt.search": "gated"},
        {"profile": "ofdma-256", "olt.codes": 512},
    ],
)
def test_detect_finds_in_a_recorded_window_what_the_olt_found(tmp_path, changes):
    scenario = SHORT | {
        "duration_ms": 0.1,
        "onus": [{"name": "home", "count": 3, "drop_km": {"uniform": [1, 1.3]}}],
        "record": [{"node": "olt", "kind": "window"}],
    }
    run_scenario(scenario, changes, out=tmp_path, report=False)
    by_olt = events(tmp_path, "window_searched")[0]["detections"]
    done = ponemu("detect", tmp_path / "recorded" / "olt-window-1.sigmf-meta", "--json")
    assert len(by_olt) == 3
    search = json.loads((tmp_path / "recorded" / "olt-window-1.sigmf-meta").read_bytes())["global"]
    assert search["ponemu:search"] == changes.get("olt.search", "quick")
    assert json.loads(done.stdout)["detections"] == [pytest.approx(d, abs=1e-3) for d in by_olt]


def test_a_windows_annotations_hold_the_truth_and_the_findings(folder):
    marks = opened(folder, "olt-window-1").get_annotations()
    truth = {one["ponemu:sender"]: one for one in marks if one["ponemu:source"] == "plant"}
    found = {one["ponemu:code"]: one for one in marks if one["ponemu:source"] == "olt"}
    assert len(truth) == len(found) == 2
    assert truth["north"]["core:freq_lower_edge"] == pytest.approx(-560e6, abs=30e6)
    for sent in events(folder, "registration_sent"):
        true_start = truth[sent["node"]]["core:sample_start"]
        assert found[sent["code"]]["core:sample_start"] == pytest.approx(true_start, abs=1)


@pytest.mark.parametrize("stem", ["north-tfit-1", "north-header-1", "olt-tfit-1.band2"])
def test_an_annotation_lies_where_the_light_is(folder, stem):
    recording = opened(folder, stem)
    marks = recording.get_annotations()  # a TFIT's mirror reaches into the band, too
    mark = max(marks, key=lambda one: one["core:freq_upper_edge"] - one["core:freq_lower_edge"])
    powers = np.convolve((np.abs(recording[:]) ** 2).sum(axis=1), np.ones(16) / 16, "same")
    lit = np.flatnonzero(powers > np.median(powers) / 4)
    start, count = mark["core:sample_start"], mark["core:sample_count"]
    assert (lit[0], lit[-1]) == pytest.approx((start, start + count), abs=45)
    centre_hz = (mark["core:freq_lower_edge"] + mark["core:freq_upper_edge"]) / 2
    assert recording.get_captures()[0]["core:frequency"] == pytest.approx(centre_hz, abs=0.2e9)


def test_calibrate_reads_both_ends_from_a_leafs_tfit(folder):
    field = opened(folder, "north-tfit-1").get_global_field
    options = (
        "--baud-gbd",
        field("ponemu:baud_gbd"),
        "--subcarrier-ghz",
        field("ponemu:subcarrier_ghz"),
    )
    done = ponemu("calibrate", folder / "recorded" / "north-tfit-1.sigmf-meta", *options, "--json")
    found = json.loads(done.stdout)
    assert found["tx"]["skew_ps"] == pytest.approx([4, 4], abs=0.3)
    assert found["rx"]["imbalance_db"] == pytest.approx([1.5, 1.5], abs=0.1)


def test_the_flag_records_warns_of_what_never_came_and_overwrites_only_its_own(tmp_path):
    (tmp_path / "recorded").mkdir()
    for name in ("mine.sigmf-meta", "home-header-7.sigmf-meta"):
        (tmp_path / "recorded" / name).touch()
    done = ponemu(
        *("run", "one-onu", "--out", tmp_path, "--overwrite", "--transport", "inprocess"),
        *("--set", "duration_ms=0.3", "--set", "expect=[]", "--no-report"),
        *("--record", "home:header:1", "--record", "olt:quiet"),
    )
    assert done.exit_code == 0
    assert "warning: olt had no quiet capture to record" in done.stdout
    assert {path.stem for path in (tmp_path / "recorded").iterdir()} == {"mine", "home-header-1"}
    assert len(load_scenario(tmp_path / "scenario.yaml").record) == 2


def test_empty_windows_are_saved_on_request(tmp_path):
    rule = {"node": "olt", "kind": "window", "limit": 1, "keep_empty": True}
    run_scenario(SHORT | {"onus": [], "record": [rule]}, out=tmp_path, report=False)
    assert opened(tmp_path, "olt-window-1").get_annotations() == []


def test_a_recording_that_cannot_be_written_aborts_the_run(tmp_path):
    class InTheWay(Observer):
        def on_start(self, scenario, folder):
            (folder / "recorded").touch()

    with pytest.raises(RunAbortedError, match="a recording cannot be saved"):
        run_scenario(SCENARIO, out=tmp_path, report=False, observers=[InTheWay()])
    assert json.loads((tmp_path / "result.json").read_bytes())["status"] == "aborted"


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("window", "should be NODE:KIND[:LIMIT]"),
        ("hoem:tfit", "unknown node 'hoem'; did you mean 'home'?"),
        ("home:window", "an ONU has no 'window' captures; choose from header, tfit, payload"),
        ("olt:windows", "did you mean 'window'?"),
        ("olt:window:0", "limit"),
    ],
)
def test_a_bad_flag_is_refused_before_anything_is_written(tmp_path, flag, message):
    done = ponemu("run", "one-onu", "--record", flag, "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert f"--record {flag}" in done.stderr
    assert message in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_name_may_hold_colons():
    assert parse_recording("a:b:tfit") == {"node": "a:b", "kind": "tfit"}
    assert parse_recording("a:b:tfit:2") == {"node": "a:b", "kind": "tfit", "limit": "2"}
    with pytest.raises(InputError):
        parse_recording("")
