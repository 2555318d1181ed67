"""A result's warnings, and each place that shows them."""

import csv
import json

import pytest

from tests.integration.logged import run_logged
from tests.ponemu.observers.report.pages import Page, ponemu

NEAR = {"reach_km": [0, 2]}
DARK = ("one-onu", "--set", "plant.feeder_km=100", "--set", "duration_ms=1", "--set", "expect=[]")


def warnings(onus, duration_ms=1.5, **scenario):
    result, _ = run_logged(onus, duration_ms, olt=NEAR, **scenario)
    assert result["status"] == "passed"
    return [(one["kind"], one["node"], one["text"]) for one in result["warnings"]]


@pytest.mark.parametrize(
    ("onu", "words"),
    [
        ({"extra_loss_db": 30}, ["too dark", "extra_loss_db"]),
        ({"drop_km": 9}, ["out of reach", "olt.reach_km"]),
        ({"laser_offset_mhz": -2400}, ["laser out of range", "laser_offset_mhz"]),
        ({"lo_offset_mhz": 3900}, ["oscillator out of range", "lo_offset_mhz"]),
        ({"ploam_key": "ab" * 16}, ["another PLOAM key", "ploam_key"]),
        ({"power_on_ms": 1.4}, ["too short a run", "duration_ms"]),
        ({"power_on_ms": 2}, ["not powered on yet", "duration_ms"]),
    ],
)
def test_an_onu_that_never_joins_gets_the_reason_and_the_key(onu, words):
    ((kind, node, text),) = warnings([{"name": "a"} | onu])
    assert (kind, node) == ("never_joined", "a")
    assert all(word in text for word in words), text


def test_an_onu_that_finds_no_free_id_is_told_so(monkeypatch):
    monkeypatch.setattr("olt.onus.table.ONU_IDS", range(1))
    ((kind, node, text),) = warnings([{"name": "a"}, {"name": "b", "power_on_ms": 0.5}], 2)
    assert (kind, node, "no free ONU-ID" in text) == ("never_joined", "b", True)


@pytest.mark.parametrize(
    ("action", "cause"),
    [("power_off", "switched off"), ("cut_fibre", "cut fibre"), ("disable", "disabled")],
)
def test_an_onu_that_is_out_of_service_at_the_end_gets_the_cause(action, cause):
    found = warnings([{"name": "a"}], events=[{"at_ms": 1, "action": action, "onu": "a"}])
    assert [(kind, cause in text) for kind, _, text in found] == [("out_of_service", True)]


def test_a_source_that_overflows_its_queue_is_named():
    onu = {"name": "a", "traffic": {"packet_bytes": 9000, "interval_us": 0.5}}
    ((kind, _, text),) = warnings([onu], profile="ofdma-256")
    assert (kind, "queue overflowed" in text) == ("traffic_overflowed", True)


def test_a_spare_onu_and_a_fault_that_has_healed_draw_no_warning():
    onus = [{"name": "a"}, {"name": "spare", "power_on_ms": None}]
    assert warnings(onus, 2.5, events=[{"at_ms": 1, "action": "deactivate", "onu": "a"}]) == []


@pytest.mark.parametrize(("options", "status"), [((), 0), (("--strict",), 1)])
def test_the_terminal_and_the_report_show_a_warning_and_only_strict_fails(
    tmp_path, options, status
):
    done = ponemu("run", *DARK, "--transport", "inprocess", "--out", tmp_path / "out", *options)
    (warning, *_) = json.loads((tmp_path / "out/result.json").read_text())["warnings"]
    assert (done.exit_code, warning["kind"]) == (status, "never_joined")
    assert f"warning: {warning['text']}" in done.stdout.splitlines()[-6:]
    assert warning["text"] in Page.of(tmp_path / "out").texts["verdict"]


@pytest.mark.parametrize(("options", "status"), [((), "passed"), (("--strict",), "failed")])
def test_a_sweeps_tables_show_which_runs_had_warnings(tmp_path, options, status):
    grid = "--set", "expect=[]", "--vary", "onus.home.extra_loss_db=0,40", "--seeds", 1, "--jobs", 1
    done = ponemu("sweep", "one-onu", *grid, "--out", tmp_path, *options)
    with (tmp_path / "runs.csv").open(newline="", encoding="utf-8") as file:
        healthy, dark = csv.DictReader(file)
    assert (healthy["status"], healthy["warnings"]) == ("passed", "")
    assert (dark["status"], dark["warnings"].split(":")[0]) == (status, "never_joined")
    assert "1 of 2 runs: warning never_joined" in done.stdout
    assert "never_joined in 1" in (tmp_path / "sweep.csv").read_text(encoding="utf-8")
