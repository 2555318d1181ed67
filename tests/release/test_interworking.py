"""A release's nodes and main's share one network, each in a process of its own."""

import json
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
