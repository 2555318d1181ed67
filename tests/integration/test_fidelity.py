"""Whole runs in the abstract fidelity."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest
from typer.testing import CliRunner

import olt
import onu
from mac.profiles import PROFILES
from odn import port
from onu.node import Onu
from phy.node import Describe, Transmit
from ponemu.cli.app import build_app
from ponemu.errors import InputError
from ponemu.run.observer import Observer
from ponemu.scenario import load_scenario
from ponemu.scenario.advice import warnings_about
from tests.integration.logged import IMPAIRED, TRAFFIC, Log, interval_us, run_logged, run_scenario


def network(profile="dscm-6x10", **keys):
    onus = {"name": "home", "count": 3, "snr_db": 9, "drop_km": {"uniform": [0, 2]}} | TRAFFIC
    keys |= {"olt": {"reach_km": [0, 2]}, "downstream": {"modulation": "qpsk"}}
    return {"profile": profile, "fidelity": "abstract", "duration_ms": 2, "onus": [onus], **keys}


@pytest.mark.parametrize("profile", PROFILES)
def test_both_transports_give_one_result(profile):
    here, apart = (run_scenario(network(profile), transport=one) for one in ("inprocess", "grpc"))
    assert here | {"wall_s": 0} == apart | {"wall_s": 0}
    assert here["fidelity"] == "abstract"
    for one in here["onus"].values():
        assert one["upstream"]["packets_delivered"] > 0
        assert 0 < one["upstream"]["ber"] < 0.01
        assert 0 < one["downstream"]["ber"] < 0.05


class Light(Observer):
    def __init__(self):
        self.kinds = {Transmit: set(), Describe: set()}
        self.olt_steps = 0

    def on_step(self, turn, actions, arrivals):
        self.olt_steps += turn.node == "olt"
        for action in actions:
            if type(action) in self.kinds:
                self.kinds[type(action)].add(action.label.kind)


def test_the_papers_signals_stay_samples():
    light = Light()
    run_scenario(network(), observers=[light])
    assert light.kinds[Transmit] == {"registration", "serial_number", "tfit"}
    assert light.kinds[Describe] == {"header", "control", "data", "payload"}


def test_the_nodes_never_ask_which_fidelity_they_run_in():
    sources = [path for node in (olt, onu) for path in Path(node.__file__).parent.rglob("*.py")]
    asking = re.compile(r"\.fidelity\b|[\"']abstract[\"']|\bDescribe\b|\bDemodulated\b")
    assert len(sources) > 30
    assert [path.name for path in sources if asking.search(path.read_text())] == []


def test_the_olt_takes_bursts_together_and_that_changes_no_outcome(monkeypatch):
    onus = [{"name": "home", "count": 12, "snr_db": 8} | IMPAIRED | TRAFFIC]
    scenario = {"fidelity": "abstract", "duration_ms": 4, "onus": onus}

    def run():
        light, log = Light(), Log()
        result = run_scenario(scenario, observers=[light, log])
        said = [(one.event, sorted({**one.fields, "waited_ps": 0}.items())) for one in log.records]
        return light.olt_steps, result["onus"], Counter(map(repr, said))

    steps, *together = run()
    monkeypatch.setattr(port, "LONGEST_WAIT_PS", 0)
    single_steps, *singly = run()
    assert together == singly
    assert steps < 0.6 * single_steps


def test_onus_join_beneath_a_full_line_by_their_real_signals():
    traffic = {"packet_bytes": 1500, "interval_us": interval_us("dscm-6x10", 1500, 1.0)}
    onus = [
        {"name": "busy", "count": 6, "traffic": traffic} | IMPAIRED,
        {"name": "late", "count": 3, "power_on_ms": 2.0} | IMPAIRED,
    ]
    result, log = run_logged(onus, 4, fidelity="abstract")
    assert result["collisions"] == 0
    for name in ("late-1", "late-2", "late-3"):
        late = result["onus"][name]
        assert late["state"] == "operation"
        assert late["estimate"]["round_trip_ns"] == pytest.approx(
            late["truth"]["round_trip_ns"], abs=0.1
        )
        assert late["residual"]["image_db"] < -30
    lit_ps = sum(one.duration_ps for one in log.arrivals if 2e9 < one.arrival_ps < 3e9)
    assert lit_ps > 0.9 * 6e9


def test_a_crowd_is_surveyed_again_in_turns_and_nobody_is_left_out():
    _, log = run_logged(
        [{"name": "home", "count": 16}], 19, fidelity="abstract", olt={"reach_km": [0, 2]}
    )
    rounds = [
        {one.node for one in log.find("receiver_calibrated") if one.time_ps // (8 * 10**9) == k}
        for k in (1, 2)
    ]
    assert list(map(len, rounds)) == [8, 8]
    assert not rounds[0] & rounds[1]


class Wrapped:
    def __init__(self, config):
        self.step = Onu(config).step


def test_ones_own_node_must_offer_the_fidelity():
    with pytest.raises(InputError, match="'home-2' does not offer the abstract fidelity"):
        run_scenario(network(), factories={"home-2": Wrapped})
    offering = type("Offering", (Wrapped,), {"fidelities": ("samples", "abstract")})
    result = run_scenario(network(), factories={"home-2": offering})
    assert result["onus"]["home-2"]["state"] == "operation"


def test_the_flag_the_summary_and_the_report_name_the_fidelity(tmp_path):
    words = ["run", "one-onu", "--fidelity", "abstract", "--transport", "inprocess"]
    outcome = CliRunner().invoke(build_app(), [*words, "--out", str(tmp_path)])
    assert outcome.exit_code == 0
    assert "abstract fidelity" in outcome.output
    assert load_scenario(tmp_path / "scenario.yaml").fidelity == "abstract"
    page = (tmp_path / "report.html").read_text()
    sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.S))
    assert "fidelity abstract" in page
    assert "incomplete" not in page
    assert "<svg" in sections["detector"]
    assert "<svg" not in sections["constellations"]
    assert "described and not sampled" in sections["constellations"]


def test_a_sweep_takes_the_flag(tmp_path):
    def digest(*flags):
        folder = tmp_path / str(len(flags))
        words = ["sweep", "one-onu", "--seeds", "1", "--jobs", "1", "--out", str(folder), *flags]
        assert CliRunner().invoke(build_app(), words).exit_code == 0
        (point,) = (folder / "points").iterdir()
        return re.search(r'"trace_digest": ?"(\w+)"', point.read_text())[1]

    abstract = run_scenario("one-onu", fidelity="abstract")["trace_digest"]
    assert digest("--fidelity", "abstract") == abstract != digest()


def test_a_recording_of_what_is_not_sampled_gets_a_warning():
    rules = [{"node": "olt", "kind": kind} for kind in ("burst", "window")]
    assert list(warnings_about(load_scenario(network(record=rules)))) == [
        "no burst is recorded, since the abstract fidelity has no samples of one"
    ]


def test_a_brief_log_keeps_the_protocol_and_changes_no_result(tmp_path):
    results, events = {}, {}
    for kept in ("full", "brief"):
        results[kept] = run_scenario(network(event_log=kept), out=tmp_path / kept)
        lines = (tmp_path / kept / "events.jsonl").read_text().splitlines()
        events[kept] = Counter(json.loads(line)["event"] for line in lines)
    assert results["brief"]["onus"] == results["full"]["onus"]
    for name in ("state", "ploam_sent", "ploam_received", "onu_calibrated"):
        assert events["brief"][name] == events["full"][name] > 0
    for name in ("burst_received", "packets_sent", "packets_delivered", "payload_received"):
        assert events["brief"][name] == 0 < events["full"][name]
    assert "A brief log has none" in (tmp_path / "brief" / "report.html").read_text()
