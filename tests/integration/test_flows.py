"""Users' bytes across the network: what arrives, and the account of what does not."""

import random
import time
from dataclasses import replace

import pytest

import ponemu
from mac.messages import FlowReport
from phy.node import Command, Deliver, Packet
from ponemu.run.hosting import Hosting
from ponemu.run.session import Session
from ponemu.scenario import load_scenario
from ponemu.scenario.profiles import PROFILE_RULES
from tests.integration.logged import IMPAIRED, TRAFFIC, run_logged
from tests.ponemu.scenario.pcap_files import pcapng

DIRECTIONS = ("upstream", "downstream")
NEAR = {"reach_km": [0, 1]}
SIZES = [1, 2, 7, 8, 9, 64, 1499, 1500, 1917, 9599, 9600]


def both_ways(**keys):
    return [{"name": direction, "direction": direction, **keys} for direction in DIRECTIONS]


def counts(flow):
    return flow["packets_offered"], flow["packets_delivered"], flow["packets_lost"]


@pytest.mark.parametrize("fidelity", ["samples", "abstract"])
@pytest.mark.parametrize("profile", PROFILE_RULES)
async def test_packets_of_every_size_cross_both_ways_in_both_modulations(profile, fidelity):
    optics = {} if profile == "ofdma-256" else IMPAIRED | {"drop_km": 0.7}
    onus = [optics | {"name": name, "modulation": name} for name in ("qpsk", "16qam")]
    packets = [random.Random(size).randbytes(size) for size in SIZES] + [bytes(9600)]
    scenario = {"profile": profile, "olt": NEAR, "onus": onus}
    async with ponemu.open_network(scenario, fidelity=fidelity) as network:
        for name in ("qpsk", "16qam"):
            for packet in packets:
                network.send(name, packet)
                network.send("olt", packet, to=name)
            for node, source in (("olt", name), (name, "olt")):
                heard = [await network.receive(node, timeout_ms=5) for _ in packets]
                assert [one.data for one in heard] == packets
                assert {(one.source, one.destination) for one in heard} == {(source, node)}
        result = network.result()
    assert (result["warnings"], result["olt"]["alarms"]) == ([], 0)
    assert counts(result["onus"]["16qam"]["flows"]["send-up"]) == (len(packets), len(packets), 0)


async def test_sending_takes_no_time_and_the_latency_holds_the_fibre():
    async with ponemu.open_network({"onus": [{"name": "a", "drop_km": 20}]}) as network:
        await network.wait_for_state("a")
        sent_ms = network.now_ms
        network.send("olt", bytearray(b"down"), to="a")
        assert network.now_ms == sent_ms
        packet = await network.receive("a", timeout_ms=5)
        assert packet.latency_us == pytest.approx(1e3 * (network.now_ms - sent_ms), abs=10)
        assert packet.latency_us > 97.9
        with pytest.raises(ponemu.WaitTimeoutError, match="no packet came to a"):
            await network.receive("a", timeout_ms=0.3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("north", b""), "1 to 9,600 bytes, not 0"),
        (("north", bytes(9601)), "not 9,601"),
        (("north", "text"), "bytes, not str"),
        (("nrth", b"x"), "did you mean 'north'"),
        (("olt", b"x"), "to=ONU"),
        (("north", b"x", "north"), "from an ONU to"),
    ],
)
async def test_a_packet_that_cannot_be_sent_is_refused_with_the_cause(arguments, cause):
    async with ponemu.open_network({"onus": [{"name": "north"}]}) as network:
        with pytest.raises(ponemu.InputError, match=cause):
            network.send(*arguments)


async def test_a_pcap_file_is_replayed_with_its_bytes_and_its_times(tmp_path):
    sent = [(100 + ms / 1e3, bytes([n]) * (60 + n)) for n, ms in enumerate([0, 0.01, 0.7, 2])]
    (tmp_path / "call.pcapng").write_bytes(pcapng(sent))
    file = tmp_path / "call.yaml"
    file.write_text("onus: [{name: a, flows: [{name: phone, pcap: call.pcapng, start_ms: 2}]}]")
    async with ponemu.open_network(file, fidelity="abstract", out=tmp_path / "run") as network:
        for time_s, data in sent:
            packet = await network.receive("olt")
            assert (packet.data, packet.flow) == (data, "phone")
            made_ms = network.now_ms - packet.latency_us / 1e3
            assert made_ms == pytest.approx(2 + 1e3 * (time_s - 100), abs=0.011)
    again = ponemu.run_scenario(tmp_path / "run" / "scenario.yaml")
    assert counts(again["onus"]["a"]["flows"]["phone"])[0] == len(sent)


FAULTS = {
    "drops": [
        {"at_ms": 1.5, "action": "drop_messages", "direction": way, "probability": 0.15}
        for way in DIRECTIONS
    ]
    + [
        {"at_ms": 4, "action": "drop_messages", "direction": w, "probability": 0}
        for w in DIRECTIONS
    ],
    "cut": [{"at_ms": 2.01, "action": "cut_fibre"}, {"at_ms": 3.03, "action": "repair_fibre"}],
    "power": [
        {"at_ms": 2.01, "action": "power_off", "onu": "a"},
        {"at_ms": 3, "action": "power_on", "onu": "a"},
    ],
    "deactivate": [{"at_ms": 2, "action": "deactivate", "onu": "a"}],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_through_a_fault_each_packet_is_delivered_or_counted_as_lost(fault, each_fidelity):
    flows = both_ways(rate_mbps=300, packet_bytes=[100, 9600], start_ms=1, stop_ms=5.5, queue_kb=30)
    flows += [flows[0] | {"name": "fixed", "fixed_mbps": 400, "surplus": "none"}]
    onus = [{"name": "a", "drop_km": 1, "flows": flows}]
    result, log = run_logged(onus, 7, events=FAULTS[fault], olt=NEAR)
    assert "flow_corrupt" not in [warning["kind"] for warning in result["warnings"]]
    for flow in result["onus"]["a"]["flows"].values():
        offered, delivered, lost = counts(flow)
        assert offered in (34, 35)  # the source never pauses
        assert delivered + lost == offered
        assert delivered >= 8
    assert sum(flow["packets_lost"] for flow in result["onus"]["a"]["flows"].values()) > 0
    assert {sent.node for sent in log.find("data_sent") if sent.time_ps > 5e9} == {"olt", "a"}


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 5.6), ("16qam", 11.95)])
def test_at_the_fecs_threshold_packets_are_lost_but_none_is_damaged(
    modulation, snr_db, each_fidelity
):
    flows = both_ways(rate_mbps=250, packet_bytes=2600, stop_ms=3.5)
    onu = {"name": "a", "snr_db": snr_db, "modulation": modulation, "flows": flows}
    result, _ = run_logged([onu], 4.5, olt=NEAR)
    assert [warning["kind"] for warning in result["warnings"]] == ["ber_survivors"]
    for flow in result["onus"]["a"]["flows"].values():
        offered, delivered, lost = counts(flow)
        assert delivered + lost == offered
        assert 0.1 < lost / offered < 0.95


def test_what_the_queue_cannot_hold_is_lost_and_the_rest_is_on_its_way():
    flows = both_ways(rate_mbps=2000, max_mbps=1000, queue_kb=150)
    result, _ = run_logged([{"name": "a", "flows": flows}], 6, fidelity="abstract", olt=NEAR)
    for flow in result["onus"]["a"]["flows"].values():
        offered, delivered, lost = counts(flow)
        assert lost > 200
        assert offered - delivered - lost == pytest.approx(100, abs=22)


def test_an_idle_network_wakes_for_a_flow_and_then_skips_again():
    flows = both_ways(rate_mbps=500, start_ms=20, stop_ms=24)
    onus, olt = [{"name": "a", "flows": flows}], {"idle_poll_ms": 2}
    result, log = run_logged(onus, 60, fidelity="abstract", olt=olt)
    for flow in result["onus"]["a"]["flows"].values():
        assert counts(flow)[0] == counts(flow)[1] > 160
        assert flow["latency_us"]["max"] < 3000
    assert len([one for one in log.find("grant") if one.time_ps > 30e9]) < 40


def test_flows_and_periodic_traffic_share_an_onu():
    onus = [TRAFFIC | {"name": "a", "flows": both_ways(rate_mbps=40_000)}]
    result, _ = run_logged(onus, 4, fidelity="abstract", measure_from_ms=2, downstream={})
    onu = result["onus"]["a"]
    assert onu["upstream"]["packets_delivered"] >= 14
    assert (onu["upstream"]["packets_lost"], onu["downstream"]["payloads_missed"]) == (0, 0)
    assert onu["downstream"]["bits"] > 0
    assert min(flow["throughput_mbps"] for flow in onu["flows"].values()) > 29_500


@pytest.mark.parametrize("deaf", ["a", "olt"])
def test_a_node_without_user_data_gets_none_of_it_and_there_is_a_warning(deaf):
    class Old(ponemu.Olt if deaf == "olt" else ponemu.Onu):
        def step(self, now_ps, inputs):
            assert not any(isinstance(one, Packet) and one.port for one in inputs)
            known = [
                one for one in inputs if not (isinstance(one, Command) and one.name == "add_flow")
            ]
            return super().step(now_ps, known)

    onus = [TRAFFIC | {"name": "a", "flows": both_ways(rate_mbps=100)}]
    result, log = run_logged(onus, 2, olt=NEAR, factories={deaf: Old})
    assert [(one["kind"], one["node"]) for one in result["warnings"]] == [
        ("flow_unsupported", "a")
    ] * 2
    assert f"{deaf} does not offer user data" in result["warnings"][0]["text"]
    for flow in result["onus"]["a"]["flows"].values():
        assert counts(flow)[0] == counts(flow)[2] > 5
    assert result["onus"]["a"]["upstream"]["packets_delivered"] > 5
    assert not log.find("ploam_sent", message="Assign_Alloc-ID")


def test_an_onu_that_never_confirms_a_flow_is_not_granted_it_and_raises_an_alarm():
    class Silent(ponemu.Onu):
        def _report_flows(self, report):
            super()._report_flows(FlowReport(0))

    onus = [{"name": "a", "flows": both_ways(rate_mbps=100)}]
    _, log = run_logged(onus, 7, fidelity="abstract", olt=NEAR, factories={"a": Silent})
    assert [alarm.fields["kind"] for alarm in log.find("alarm")] == ["no_flow_report"]
    assert not log.find("data_sent")


def test_the_host_does_not_believe_a_node_that_delivers_other_bytes():
    class Careless(ponemu.Olt):
        def step(self, now_ps, inputs):
            return [
                replace(one, packets=tuple(p[::-1] for p in one.packets))
                if isinstance(one, Deliver)
                else one
                for one in super().step(now_ps, inputs)
            ]

    onus = [{"name": "a", "flows": [{"name": "f", "rate_mbps": 100}]}]
    result, _ = run_logged(onus, 2, fidelity="abstract", olt=NEAR, factories={"olt": Careless})
    assert [warning["kind"] for warning in result["warnings"]] == ["flow_corrupt"]
    assert result["onus"]["a"]["flows"]["f"]["packets_delivered"] == 0


BUSY = {
    "duration_ms": 2.5,
    "olt": NEAR,
    "onus": [
        {
            "name": "a",
            "count": 2,
            "flows": both_ways(rate_mbps=900, arrivals="poisson", queue_kb=12),
        }
    ],
}


async def test_asking_for_the_result_changes_nothing():
    async with ponemu.open_network(BUSY, fidelity="abstract") as network:
        await network.wait_until(lambda: network.result()["emulated_ms"] > 2.3)
        asked = await network.run()
    unasked = ponemu.run_scenario(BUSY, fidelity="abstract")
    assert asked | {"wall_s": 0} == unasked | {"wall_s": 0}


@pytest.mark.slow
@pytest.mark.parametrize("fidelity", ["samples", "abstract"])
def test_both_transports_give_one_result(fidelity):
    here, apart = (
        ponemu.run_scenario(BUSY, fidelity=fidelity, transport=way) for way in ("inprocess", "grpc")
    )
    assert here["onus"]["a-1"]["flows"]["downstream"]["packets_delivered"] > 50
    assert here | {"wall_s": 0} == apart | {"wall_s": 0}


async def test_in_real_time_the_emulation_is_never_ahead_of_the_wall_clock():
    scenario = load_scenario({"duration_ms": 700, "olt": {"idle_poll_ms": 300}, "onus": []})
    async with Session(scenario, Hosting(realtime=True)) as session:
        began_s, leads_s = time.monotonic(), []
        await session.advance_until(
            lambda: leads_s.append(session.now_ps / 1e12 - (time.monotonic() - began_s)),
            700 * 10**9,
        )
    assert max(leads_s) <= 0
    assert session.result()["trace_digest"] == ponemu.run_scenario(scenario)["trace_digest"]
