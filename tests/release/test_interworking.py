"""A release's nodes and main's share one network, each in a process of its own."""

import json
import re
import shlex
from contextlib import ExitStack

import pytest

from tests.docs.examples import free_address
from tests.release.installing import MAIN
from tests.release.networks import NETWORKS, SKEW_PS, write_network

pytestmark = pytest.mark.slow

MIXES = [
    *((released, network) for released in ("onu", "onu+olt") for network in NETWORKS),
    # The plant knows no protocol, so one network of each kind of signal is enough.
    *(("onu+plant", network) for network in ("dscm-6x10", "ofdma-256", "cdm-8")),
]


@pytest.mark.parametrize(("released", "network"), MIXES)
def test_old_and_new_onus_join_and_carry_traffic(release, released, network, tmp_path):
    """The ONU `near` is always the release's, and `far` always main's."""
    plant, olt = (release if part in released else MAIN for part in ("plant", "olt"))
    scenario, address = write_network(network, tmp_path), free_address()
    commands = [
        (plant, "odn", scenario, "--listen", address, "--no-report", "--json"),
        (olt, "olt", "--connect", address),
        (release, "onu", "near", "--connect", address),
        (MAIN, "onu", "far", "--connect", address),
    ]
    with ExitStack() as stack:
        ends = [stack.enter_context(who.start(*words, folder=tmp_path)) for who, *words in commands]
        of_the_plant, *_ = [finish() for finish in ends]
    result = json.loads(of_the_plant.stdout)

    assert (result["faults"], result["collisions"], result["olt"]["alarms"]) == ([], 0, 0)
    assert (result["quiet_time_us"] > 0) == (network == "quiet-window")
    for name in ("near", "far"):
        onu = result["onus"][name]
        assert (onu["state"], onu["activations"]) == ("operation", 1), name
        assert onu["upstream"]["packets_delivered"] >= 4, name
        assert onu["upstream"]["packets_lost"] == 0, name
        assert abs(onu["residual"]["timing_ns"]) < 0.4, name
        for direction in ("upstream", "downstream"):
            assert onu[direction]["bits"] > 0, (name, direction)
            assert onu[direction]["ber"] < 1e-2, (name, direction)
        if network != "ofdma-256":
            assert onu["estimate"]["tx_iq"]["skew_ps"] == pytest.approx([SKEW_PS] * 2, abs=1.5)
            assert onu["residual"]["image_db"] < -30, name


def test_a_releases_ctl_steers_our_network(release, tmp_path):
    address = free_address()

    def ctl(*words):
        return release.ponemu("ctl", "--connect", address, *words, folder=tmp_path).stdout

    scenario = write_network("dscm-6x10", tmp_path, onus=[], downstream=None)
    words = ("run", scenario, "--paused", "--listen", address, "--no-report", "--json")
    with MAIN.start(*words, folder=tmp_path) as finish:
        ctl("onu", "add", "west", "drop_km=0.5")
        ctl("step", "3")
        assert json.loads(ctl("onu", "show", "west", "--json"))["state"] == "operation"
        assert "west" in ctl("onu", "list")
        ctl("resume")
        assert "burst_received" in ctl("events", "--event", "burst_received", "--count", "1")
        ctl("pause")
        ctl("inject", "power_off", "onu=west")
        ctl("step")
        ctl("status")
        ctl("stop")
        assert json.loads(finish().stdout)["onus"]["west"]["state"] == "off"


@pytest.mark.parametrize("olt_is_old", [False, True])
def test_old_onus_join_beneath_flows_and_get_a_warning_for_their_own(release, olt_is_old, tmp_path):
    flows = [
        {"name": way, "direction": way, "rate_mbps": 2000} for way in ("upstream", "downstream")
    ]
    traffic = {"packet_bytes": 256, "interval_us": 125}
    onus = [{"name": name, "traffic": traffic, "flows": flows} for name in ("far", "near")]
    onus[1]["power_on_ms"] = 1.5
    scenario, address = write_network("ofdma-256", tmp_path, onus=onus), free_address()
    commands = [
        (MAIN, "odn", scenario, "--listen", address, "--no-report", "--json"),
        (release if olt_is_old else MAIN, "olt", "--connect", address),
        (release, "onu", "near", "--connect", address),
        (MAIN, "onu", "far", "--connect", address),
    ]
    with ExitStack() as stack:
        ends = [stack.enter_context(who.start(*words, folder=tmp_path)) for who, *words in commands]
        of_the_plant, *_ = [finish() for finish in ends]
    result = json.loads(of_the_plant.stdout)

    warned = [(one["kind"], one["node"]) for one in result["warnings"]]
    assert warned == [("flow_unsupported", n) for n in ["far"] * 2 * olt_is_old + ["near"] * 2]
    for onu in result["onus"].values():
        assert onu["upstream"]["packets_delivered"] >= 4
        assert onu["upstream"]["packets_lost"] == 0
    for flow in result["onus"]["far"]["flows"].values():
        assert (flow["packets_delivered"] > 100) != olt_is_old


@pytest.mark.parametrize("old", ["olt", "onu"])
def test_our_end_tampers_with_an_old_nodes_messages(release, old, tmp_path):
    names = {"Assign_ONU-ID": "drop", "IQ_Correction": "corrupt", "Service_Report": "drop"}
    events = [
        {"at_ms": 0, "action": "tamper", "message": name, "effect": effect}
        for name, effect in names.items()
    ]
    onus = [{"name": "near", "tx_iq": {"skew_ps": SKEW_PS}}]
    scenario = write_network("dscm-6x10", tmp_path, onus=onus, events=events)
    address = free_address()
    commands = [
        (MAIN, "odn", scenario, "--listen", address, "--no-report", "--json", "--out", "run"),
        (release if old == "olt" else MAIN, "olt", "--connect", address),
        (release if old == "onu" else MAIN, "onu", "near", "--connect", address),
    ]
    with ExitStack() as stack:
        ends = [stack.enter_context(who.start(*words, folder=tmp_path)) for who, *words in commands]
        of_the_plant, *_ = [finish() for finish in ends]
    result = json.loads(of_the_plant.stdout)

    assert (result["onus"]["near"]["state"], result["warnings"]) == ("operation", [])
    lines = MAIN.ponemu("trace", "run", "--json", folder=tmp_path).stdout.splitlines()
    unread = [one for one in map(json.loads, lines) if not one["received"]]
    assert {one["message"]: one["tamper"] for one in unread if one["tamper"]} == names


@pytest.mark.parametrize(("role", "name"), [("onu", ["{name}"]), ("olt", [])])
def test_an_old_node_passes_or_skips_the_newer_cases(release, role, name, tmp_path):
    command = shlex.join([str(release.interpreter), "-I", "-m", "ponemu", role, *name, "--connect"])
    cases = ["lost-*", "olt-restart", "user-data", "repeated-*" if role == "onu" else "*-rogue"]
    words = ["--command", f"{command} {{address}}", *(f"--case={case}" for case in cases)]
    lines = MAIN.ponemu("conform", role, *words, folder=tmp_path).stdout
    assert re.search(r"passed +lost-assignment|lost-assignment +passed", lines)
    assert "does not offer user data" in lines
