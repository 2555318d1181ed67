"""An OLT that forgets everything, and a rogue whose light names nobody."""

from functools import partial

import pytest

import ponemu
from phy.node import Event
from ponemu.experiments.studies.protocol.faults import OnuIdMonitor
from ponemu.scenario.profiles import PROFILE_RULES
from tests.integration.logged import IMPAIRED, TRAFFIC, run_logged

NEAR = {"reach_km": [0, 1]}
FLOWS = [{"name": way, "direction": way, "rate_mbps": 200} for way in ("upstream", "downstream")]

run_abstract = partial(run_logged, fidelity="abstract")


def shared_ids(log):
    monitor = OnuIdMonitor()
    for record in log.records:
        monitor.on_event(record)
    return monitor.shared_ids


@pytest.mark.parametrize("activation", ["overlay", "quiet_window"])
@pytest.mark.parametrize(
    "down_ms", [1, *(pytest.param(ms, marks=pytest.mark.slow) for ms in (0, 6))]
)
def test_after_a_restart_all_come_back_and_carry_their_flows(down_ms, activation):
    onus = [IMPAIRED | TRAFFIC | {"name": "a", "count": 3, "flows": FLOWS}]
    events = [{"at_ms": 4.03, "action": "restart_olt", "down_ms": down_ms}]
    end_ms, olt = 9.5 + down_ms, {"activation": activation}
    result, log = run_abstract(onus, end_ms, events=events, olt=olt, measure_from_ms=end_ms - 1)
    assert (result["collisions"], shared_ids(log), result["olt"]["alarms"]) == (0, 0, 0)
    for onu in result["onus"].values():
        assert (onu["state"], onu["activations"]) == ("operation", 2)
        assert all(flow["throughput_mbps"] > 100 for flow in onu["flows"].values())


def test_an_onu_that_missed_a_restart_behind_a_cut_takes_nobodys_place():
    events = [
        {"at_ms": 1.2, "action": "cut_fibre", "onu": "a"},
        {"at_ms": 1.3, "action": "restart_olt", "down_ms": 0.1},
        {"at_ms": 3.5, "action": "repair_fibre", "onu": "a"},
    ]
    onus = [TRAFFIC | {"name": "a"}, TRAFFIC | {"name": "b", "power_on_ms": 1.3}]
    result, log = run_abstract(onus, 6, events=events, olt=NEAR)
    assert (result["collisions"], shared_ids(log)) == (0, 0)
    assert [onu["state"] for onu in result["onus"].values()] == ["operation"] * 2


def test_an_onu_that_was_disabled_before_a_restart_can_be_enabled_during_it():
    events = [
        {"at_ms": 1.5, "action": "disable", "onu": "a"},
        {"at_ms": 2, "action": "restart_olt"},
        {"at_ms": 2.5, "action": "enable", "onu": "a"},
    ]
    _, log = run_abstract([{"name": "a"}], 5, events=events, olt=NEAR)
    assert log.states("a")[-6:] == [
        "stopped",
        "initial",
        "registration",
        "ranging",
        "calibration",
        "operation",
    ]


def test_restarting_an_olt_that_does_not_offer_it_is_a_warning():
    class Old(ponemu.Olt):
        def step(self, now_ps, inputs):
            actions = super().step(now_ps, inputs)
            return [
                one for one in actions if not (isinstance(one, Event) and one.name == "features")
            ]

    events = [{"at_ms": 0.2, "action": "restart_olt", "down_ms": 0}]
    result, _ = run_abstract([], 0.5, events=events, olt=NEAR, factories={"olt": Old})
    assert [warning["kind"] for warning in result["warnings"]] == ["restart_unsupported"]


def continuous(onu, at_ms=3):
    return {"at_ms": at_ms, "action": "rogue", "onu": onu, "mode": "continuous"}


def assert_only_these_are_stopped(result, log, rogues):
    stopped = {name for name, onu in result["onus"].items() if onu["state"] != "operation"}
    assert stopped == set(rogues)
    assert all(result["onus"][name]["state"] == "stopped" for name in rogues)
    blamed = {alarm.fields["serial"] for alarm in log.find("alarm", kind="rogue_onu")}
    assert blamed == {result["onus"][name]["serial"] for name in rogues}


@pytest.mark.parametrize(
    ("profile", "fidelity"),
    [
        ("dscm-6x10", "abstract"),
        *(pytest.param(name, "samples", marks=pytest.mark.slow) for name in PROFILE_RULES),
    ],
)
def test_a_continuous_rogue_is_found_and_those_on_other_subcarriers_are_left_alone(
    profile, fidelity
):
    onus = [TRAFFIC | {"name": "a", "count": 9, "drop_km": {"uniform": [0, 1]}}]
    result, log = run_logged(
        onus, 9, events=[continuous("a-2")], profile=profile, fidelity=fidelity, olt=NEAR
    )
    assert_only_these_are_stopped(result, log, ["a-2"])
    assert result["collisions"] > 0
    untouched = [onu for onu in result["onus"].values() if onu["outage_ms"] == 0]
    assert len(untouched) >= 6
    assert {onu["upstream"]["packets_lost"] for onu in untouched} == {0}


@pytest.mark.slow
@pytest.mark.parametrize("rogues", [["a-7"], ["a-1", "a-13"], ["a-3", "a-20"]])
def test_rogues_are_found_in_a_crowd_at_full_reach_through_lost_messages(rogues):
    events = [continuous(name, 6) for name in rogues]
    events.append(
        {"at_ms": 6, "action": "drop_messages", "direction": "downstream", "probability": 0.03}
    )
    onus = [IMPAIRED | TRAFFIC | {"name": "a", "count": 24, "snr_db": {"uniform": [8, 20]}}]
    result, log = run_abstract(onus, 30, events=events)
    assert_only_these_are_stopped(result, log, rogues)


@pytest.mark.slow
def test_a_continuous_rogue_is_found_beneath_a_full_line_and_on_an_idle_one():
    flows = [{"name": "up", "rate_mbps": 33_000}]
    for keys, olt in (({"flows": flows}, {}), ({}, {"idle_poll_ms": 2})):
        onus = [{"name": "a", "count": 6} | keys, {"name": "rogue"}]
        result, log = run_abstract(onus, 16, events=[continuous("rogue", 4)], olt=olt)
        assert_only_these_are_stopped(result, log, ["rogue"])


def test_nobody_is_blamed_for_light_that_goes_out_by_itself():
    events = [continuous("a", 1.5), {"at_ms": 2.9, "action": "power_off", "onu": "a"}]
    onus, olt = (
        [TRAFFIC | {"name": "a"}, TRAFFIC | {"name": "b", "count": 2}],
        NEAR | {"iq_calibration": False},
    )
    _, log = run_abstract(onus, 6, events=events[:1], olt=olt)
    events[1]["at_ms"] = log.ms_of("alarm", kind="continuous_light") + 0.01
    result, log = run_abstract(onus, 7, events=events, olt=olt)
    assert not log.find("alarm", kind="rogue_onu")
    assert [onu["state"] for onu in result["onus"].values()] == ["off", "operation", "operation"]


@pytest.mark.slow
def test_a_rogue_that_obeys_nobody_is_reported_and_the_others_are_let_back():
    class Deaf(ponemu.Onu):
        def _is_for_me(self, ploam):
            return ploam.message.title != "Disable_Serial_Number" and super()._is_for_me(ploam)

    onus = [{"name": "a", "count": 2}, {"name": "deaf", "power_on_ms": 1}]
    events, factories = [continuous("deaf")], {"deaf": Deaf}
    result, log = run_abstract(onus, 11, events=events, olt=NEAR, factories=factories)
    assert len(log.find("alarm", kind="rogue_not_found")) == 1
    assert [result["onus"][name]["state"] for name in ("a-1", "a-2")] == ["operation"] * 2
