"""Twelve small scenarios, each for a kind of fault, and the result that is right for each."""

from pathlib import Path

import pytest

from tests.integration.logged import Log, run_scenario

pytestmark = pytest.mark.usefixtures("each_fidelity")

FOLDER = Path(__file__).parents[1] / "data" / "faults"


def run(name, overrides=None, log=None):
    return run_scenario(FOLDER / f"{name}.yaml", overrides, observers=[log] if log else [])


def warnings(result):
    return {(warning["kind"], warning["node"]): warning["text"] for warning in result["warnings"]}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("join-beside-heavy-traffic", marks=pytest.mark.slow),
        pytest.param("join-beside-heavy-ofdma", marks=pytest.mark.slow),
        "throughput-cliff",
        "disable-then-enable",
        "laser-600mhz",
    ],
)
def test_every_onu_ends_in_service_and_nothing_is_amiss(name):
    result = run(name, {"strict": True})
    assert (result["status"], result["warnings"]) == ("passed", [])
    assert {(onu["state"], onu["link_up"]) for onu in result["onus"].values()} == {
        ("operation", True)
    }


@pytest.mark.slow
def test_a_rogue_is_stopped_under_load():
    log = Log()
    result = run("rogue-under-load", log=log)
    assert [onu["state"] for onu in result["onus"].values()] == ["operation", "stopped"]
    assert log.ms_of("state", "bad", state="stopped") < 3
    assert all("bad" in (one.fields["onu"], *one.fields["met"]) for one in log.find("collision"))


def test_nobody_is_stranded_by_a_cut_during_an_idle_skip():
    result = run("stranded-after-cut")
    assert (result["status"], result["onus"]["b"]["link_up"]) == ("passed", True)


def test_a_cut_fibre_is_not_all_operating():
    result = run("stops-on-cut-fibre")
    assert (result["emulated_ms"], result["onus"]["a"]["link_up"]) == (20, False)
    assert warnings(result).keys() == {("out_of_service", "a"), ("stop_not_met", None)}
    assert "cut fibre" in warnings(result)["out_of_service", "a"]


@pytest.mark.parametrize(("strict", "status"), [(False, "passed"), (True, "failed")])
def test_each_onu_that_never_joined_has_the_plants_reason(strict, status):
    result = run("never-joins-passes", {"strict": strict})
    assert result["status"] == status
    assert "laser out of range at +2500 MHz" in warnings(result)["never_joined", "offset"]
    assert "too dark" in warnings(result)["never_joined", "dark"]


def test_bursts_that_the_plant_dropped_are_counted_beside_a_ber_of_zero():
    log = Log()
    result = run("ber-survivors", log=log)
    upstream = result["onus"]["a"]["upstream"]
    ended = [one for one in log.arrivals if one.label.kind == "data" and one.end_ps < 4.99e9]
    assert upstream["ber"] == 0
    assert upstream["bursts_missed"] >= sum(not one.delivered for one in ended) > 5
    assert upstream["bursts_missed"] == len(log.find("burst_missed"))
    assert "only what was read" in warnings(result)["ber_survivors", "a"]


def test_every_payload_is_either_read_or_missed():
    log = Log()
    result = run("downstream-loss-invisible", log=log)
    missed = result["onus"]["a"]["downstream"]["payloads_missed"]
    on_their_way = len(log.find("payload_sent")) - len(log.find("payload_received")) - missed
    assert missed > 5
    assert on_their_way in (0, 1)
    assert "downstream" in warnings(result)["ber_survivors", "a"]


def test_an_outage_is_timed_and_its_paused_traffic_is_named():
    log = Log()
    result = run("outage-loses-nothing", log=log)
    back_ms = log.find("state", "a", state="operation")[-1].time_ps / 1e9
    assert result["onus"]["a"]["outage_ms"] == pytest.approx(back_ms - 2)
    assert back_ms > 10
    assert ("traffic_paused", "a") in warnings(result)
