"""`ponemu run --openolt`, driven as VOLTHA drives an OLT."""

import asyncio
import json
import math
import os
import signal
import subprocess
import sys
from contextlib import asynccontextmanager

import dpkt
import grpc
import pytest

from ponemu.gateways.openolt.calls import OpenOltCalls
from ponemu.scenario.profiles import PROFILE_RULES
from tests.docs.examples import ROOT
from tests.integration.processes.controller import METHODS, Controller, serial
from tests.integration.processes.lab import ending, free_address, until
from tests.integration.processes.test_control import address_of, ctl
from tests.onu import omci
from tests.onu.omci import CREATE, GET, REBOOT, RESET, SET, SYNCHRONISE
from tests.ponemu.rpc.certificates import self_signed

DIRECT = [("grpc.enable_http_proxy", 0), ("grpc.max_reconnect_backoff_ms", 200)]
EAPOL = bytes.fromhex("0180c2000003 020000000002 8100 0ffb 888e 01010000").ljust(60, b"\0")
TRAP = {"flow_type": "upstream", "action": {"cmd": {"trap_to_host": True}}}
TRAP |= {"classifier": {"o_vid": 4091, "o_pbits": 255, "eth_type": 0x888E}}
slow = pytest.mark.slow


def network_of(*onus, **keys):
    named = [
        {"name": "abcd"[n], "serial": f"OPEN{n + 1:08}", "drop_km": 1} | onu
        for n, onu in enumerate(onus)
    ]
    return {"fidelity": "abstract", "olt": {"reach_km": [0, 2]}, "onus": named} | keys


class Operator:
    """Steers the emulation beside the controller, as with `ponemu ctl`."""

    def __init__(self, address, process):
        self._address, self.process = address, process

    async def do(self, *lines):
        return [await ctl(self._address, line) for line in lines][-1]

    async def onu(self, name):
        return json.loads(await self.do(f"onu show {name}"))


@asynccontextmanager
async def managed(lab, scenario, *options, transport="inprocess"):
    address = free_address()
    options = ["--openolt", address, "--no-report", "--transport", transport, *options]
    plant = await lab.start_plant("run", scenario, *options)
    async with grpc.aio.insecure_channel(address, DIRECT) as channel:
        controller = Controller(channel)
        await controller.GetDeviceInfo()
        controller.listen()
        operator = Operator(await address_of(lab), plant)
        yield controller, operator
        await operator.do("stop")
        assert (await ending(plant))[0] == 0
    assert lab.read("result.json")["collisions"] == 0


def scheduler(direction="UPSTREAM", alloc_id=1024, extra="BestEffort", **rates_kbps):
    keys = {"scheduler": {"additional_bw": f"AdditionalBW_{extra}"}, "alloc_id": alloc_id}
    return keys | {"direction": direction, "traffic_shaping_info": rates_kbps}


def replayed(folder):
    """A flow with an EAPOL frame each millisecond, among frames that no rule matches."""
    others = EAPOL[:15] + b"\xfa" + EAPOL[16:], EAPOL[:17] + b"\x8f" + EAPOL[18:], b"short"
    with (folder / "home.pcap").open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for ms in range(3000):
            for frame in (*others, EAPOL):
                writer.writepkt(frame, ms / 1000)
    return {"flows": [{"name": "home", "pcap": "home.pcap"}]}


@pytest.mark.parametrize(
    ("fidelity", "transport"),
    [("abstract", "inprocess"), pytest.param("samples", "grpc", marks=slow)],
)
async def test_the_life_cycle_of_an_onu(lab, fidelity, transport):
    scenario = network_of(replayed(lab.folder), fidelity=fidelity)
    async with managed(lab, scenario, transport=transport) as (olt, operator):
        info, heartbeat = await olt.GetDeviceInfo(), await olt.HeartbeatCheck()
        assert (info.pon_ports, info.ranges[0].technology) == (1, "XGS-PON")
        await olt.expect("olt_ind", oper_state="up")
        await olt.expect("intf_oper_ind", type="nni", oper_state="up")
        await olt.expect("intf_oper_ind", type="pon", oper_state="up")
        await operator.do("step 6", "resume")  # longer than it waits in ranging
        assert (await operator.onu("a"))["activations"] == 0
        await olt.bring_up(1, onu_id=77)
        assert (await operator.onu("a"))["onu_id"] == 77

        assert (await olt.omci(77, RESET, 2, 0))[0] == 0
        assert (await olt.omci(77, GET, 256, 0, "2000"))[3:11] == b"OPEN\0\0\0\1"
        assert int.from_bytes((await olt.omci(77, omci.UPLOAD, 2, 0))[:2]) > 6
        for words in ((CREATE, 272, 1, "0800"), (SET, 257, 0, "001005"), (SYNCHRONISE, 256, 0)):
            assert (await olt.omci(77, *words))[0] == 0

        rates = [scheduler(gir=5000, cir=10_000, pir=100_000)]
        await olt.CreateTrafficSchedulers(onu_id=77, traffic_scheds=rates)
        await olt.CreateTrafficQueues(onu_id=77, traffic_queues=[{"gemport_id": 1024}])
        await olt.FlowAdd(onu_id=77, flow_id=2**63 + 5, cookie=9, port_no=256, **TRAP)
        for _ in range(2):
            trapped = await olt.expect("pkt_ind", onu_id=77, cookie=9, port_no=256, intf_type="pon")
            assert trapped.pkt == EAPOL
        await olt.OnuPacketOut(onu_id=77, pkt=EAPOL)
        await olt.UplinkPacketOut(pkt=EAPOL)
        await operator.do("step 2", "resume")
        assert (await operator.onu("a"))["flows"]["controller-down"]["packets_delivered"] == 1
        assert (await olt.GetNniPortStatistics()).tx_bytes == 60

        for away_ms in (1.5, 9):  # within TO2, and beyond the lease
            await operator.do("pause", "inject cut_fibre onu=a", f"step {away_ms}")
            await olt.expect("onu_alarm_ind", onu_id=77, los_status="on")
            await olt.expect("onu_ind", onu_id=77, oper_state="down", admin_state="up")
            assert (await olt.GetPonRxPower(onu_id=77)).status == "fail"
            await operator.do("inject repair_fibre onu=a", "resume")
            await olt.expect("onu_alarm_ind", onu_id=77, los_status="off")
            await olt.expect("onu_ind", onu_id=77, oper_state="up")
        assert (await olt.omci(77, GET, 272, 1, "8000"))[:5].hex() == "0080000800"

        assert (await olt.omci(77, REBOOT, 256, 0))[0] == 0
        await olt.expect("onu_ind", onu_id=77, oper_state="down")
        await olt.expect("onu_ind", onu_id=77, oper_state="up")
        assert (await olt.omci(77, GET, 272, 1, "8000"))[0] == 5

        await olt.DeactivateOnu(onu_id=77, serial_number=serial(1))
        await olt.expect("onu_ind", onu_id=77, oper_state="down", admin_state="down")
        await olt.bring_up(1, onu_id=77)
        await olt.FlowRemove(flow_id=2**63 + 5)
        await olt.RemoveTrafficQueues(onu_id=77)
        await olt.RemoveTrafficSchedulers(onu_id=77, traffic_scheds=[scheduler("BIDIRECTIONAL")])
        await olt.DeleteOnu(onu_id=77, serial_number=serial(1))
        assert await olt.refusal("GetOnuStatistics", onu_id=77) == "NOT_FOUND"
        await olt.bring_up(1, onu_id=3)

        await olt.DisableOlt()
        await olt.expect("olt_ind", oper_state="down")
        await operator.do("step 4", "resume")
        assert (await operator.onu("a"))["state"] == "initial"
        await olt.ReenableOlt()
        await olt.expect("onu_ind", onu_id=3, oper_state="up")
        assert await olt.HeartbeatCheck() == heartbeat

        await olt.Reboot()
        with pytest.raises(grpc.RpcError, match="rebooted"):
            await olt.expect("nothing")
        assert await olt.HeartbeatCheck() != heartbeat
        olt.listen()
        await olt.bring_up(1, onu_id=5)


@pytest.mark.parametrize(
    ("profile", "fidelity"),
    [
        pytest.param(name, fidelity, marks=[slow] * ((name, fidelity) != ("dscm-6x10", "abstract")))
        for name in PROFILE_RULES
        for fidelity in ("samples", "abstract")
    ],
)
async def test_distance_and_power_are_those_of_the_fibre(lab, profile, fidelity):
    paths = {1: (0.4321, 3), 2: (19.8765, 8)}
    onus = [{"drop_km": km, "extra_loss_db": db} for km, db in paths.values()]
    onus[0]["flows"] = [{"name": "up", "rate_mbps": 300}]
    scenario = network_of(*onus, profile=profile, fidelity=fidelity, olt={}, plant={"split": 32})
    async with managed(lab, scenario) as (olt, _):
        for number in paths:
            await olt.bring_up(number, onu_id=number)
        for number, (km, extra_db) in paths.items():
            distance = await olt.GetLogicalOnuDistance(onu_id=number)
            assert distance.logical_onu_distance == pytest.approx(1000 * km, abs=1)
            power_dbm = 2 - 0.2 * km - 10 * math.log10(32) - 2 - extra_db
            measured = await olt.GetPonRxPower(onu_id=number)
            assert measured.rx_power_mean_dbm == pytest.approx(power_dbm, abs=0.5)
    result = lab.read("result.json")
    assert (result["olt"]["alarms"], result["warnings"]) == (0, [])


@slow
async def test_schedulers_set_the_rates_and_a_locked_uni_stops_the_traffic(lab):
    flows = [
        {"name": name, "direction": way, "rate_mbps": 900}
        for name, way in (("up", "upstream"), ("more", "upstream"), ("down", "downstream"))
    ]
    onu = {"flows": flows, "traffic": {"packet_bytes": 64, "interval_us": 250}}
    async with managed(lab, network_of(onu)) as (olt, operator):

        async def rates_mbps(ms):
            await operator.do("step 1")
            before = await operator.onu("a")
            await operator.do(f"step {ms}")
            after = await operator.onu("a")
            await operator.do("resume")
            counts = [[*one["flows"].values(), one["upstream"]] for one in (before, after)]
            pairs = zip(*counts, strict=True)
            return [12 * (b["packets_delivered"] - a["packets_delivered"]) / ms for a, b in pairs]

        assert await rates_mbps(2) == [0] * 4
        await olt.bring_up(1, onu_id=1)
        await operator.do("step 2")  # in which the first backlog goes
        assert (await rates_mbps(2))[:3] == pytest.approx([900] * 3, rel=0.05)
        limits = [scheduler(cir=50_000, pir=200_000), scheduler("DOWNSTREAM", pir=300_000)]
        await olt.CreateTrafficSchedulers(onu_id=1, traffic_scheds=limits)
        assert (await rates_mbps(4))[:3] == pytest.approx([200, 0, 300], rel=0.05)
        limits = [scheduler(alloc_id=1025, extra="None", gir=150_000)]
        await olt.CreateTrafficSchedulers(onu_id=1, traffic_scheds=limits)
        too_much = {"onu_id": 1, "traffic_scheds": [scheduler(cir=60_000_000)]}
        assert await olt.refusal("CreateTrafficSchedulers", **too_much) == "RESOURCE_EXHAUSTED"

        await olt.omci(1, SET, 11, 0x0101, "0800 01")
        assert await rates_mbps(2) == [0] * 4
        await olt.omci(1, SET, 11, 0x0101, "0800 00")
        *rates, periodic = await rates_mbps(4)
        assert (rates, periodic > 0) == (pytest.approx([200, 150, 300], rel=0.05), True)

        await operator.do("pause")
        counted, up = await olt.GetOnuStatistics(onu_id=1), (await operator.onu("a"))["flows"]
        packets = up["up"]["packets_delivered"] + up["more"]["packets_delivered"]
        assert (counted.rx_packets, counted.rx_bytes) == (packets, 1500 * packets)


@slow
async def test_alarms_and_counters_follow_what_happens_on_the_fibre(lab):
    flows = [{"name": "up", "rate_mbps": 500}]
    scenario = network_of({"flows": flows, "snr_db": 8}, {"flows": flows, "snr_db": 17})
    async with managed(lab, scenario) as (olt, operator):
        for number in (1, 2):
            await olt.bring_up(number, onu_id=number)
        await operator.do("inject temperature onu=b change_k=30")
        drift = await olt.expect("onu_drift_of_window_ind", onu_id=2, status="on")
        await olt.expect("onu_drift_of_window_ind", onu_id=2, status="off")
        await operator.do("step 4")
        weak, strong = [await olt.GetOnuStatistics(onu_id=number) for number in (1, 2)]
        assert strong.positive_drift == pytest.approx(2 * 30 * 37.2, rel=0.02)  # ps/km/K, each way
        assert 400 < drift.drift < 1.02 * strong.positive_drift
        assert weak.fec_corrected_symbols > 1000 > 100 * strong.fec_corrected_symbols
        assert weak.fec_codewords > weak.fec_codewords_uncorrectable == 0

        await olt.DisableOnuSerialNumber(onu_serial_number=serial(1))
        await operator.do("step 1", "resume")
        await olt.expect("onu_ind", onu_id=1, oper_state="down")
        assert (await operator.onu("a"))["state"] == "stopped"
        await olt.EnableOnuSerialNumber(onu_serial_number=serial(1))
        await olt.expect("onu_ind", onu_id=1, oper_state="up")
        assert not [name for name, _ in olt.unread if name in ("los_ind", "onu_alarm_ind")]
        await operator.do("inject cut_fibre")
        await olt.expect("los_ind", status="on")
        await operator.do("inject repair_fibre")
        await olt.expect("los_ind", status="off")


@slow
async def test_an_onu_without_omci_comes_up_with_an_alarm_and_a_restart_is_a_reboot(lab):
    deaf = {"action": "tamper", "message": "Assign_Alloc-ID", "effect": "drop", "count": 10**6}
    async with managed(lab, network_of({}, events=[deaf | {"at_ms": 0}])) as (olt, operator):
        await olt.bring_up(1, onu_id=1)
        await olt.expect("onu_loss_omci_ind", onu_id=1, status="on")
        await operator.do("inject restart_olt")
        with pytest.raises(grpc.RpcError, match="rebooted"):
            await olt.expect("nothing")
        olt.listen()
        await olt.bring_up(1, onu_id=2)


async def test_mistakes_are_refused_and_a_client_that_leaves_harms_nothing(lab):
    async with managed(lab, network_of({}, {}, {})) as (olt, operator):
        await olt.bring_up(1, onu_id=1)
        refused = {
            "INVALID_ARGUMENT": [
                ("OmciMsgOut", {"onu_id": 1, "pkt": b"\xff not hexadecimal"}),
                ("OmciMsgOut", {"onu_id": 1, "pkt": b"00ff"}),
                ("OnuPacketOut", {"onu_id": 1, "pkt": bytes(9601)}),
                ("ActivateOnu", {"onu_id": 2}),
                ("ActivateOnu", {"onu_id": 1021, "serial_number": serial(2)}),
                ("FlowAdd", {"onu_id": 1, "flow_type": "sideways"}),
                ("CreateTrafficSchedulers", {"onu_id": 1, "traffic_scheds": [{"direction": 7}]}),
            ],
            "ALREADY_EXISTS": [("ActivateOnu", {"onu_id": 1, "serial_number": serial(2)})],
            "NOT_FOUND": [
                *((name, {"onu_id": 9}) for name in ("OmciMsgOut", "DeleteOnu", "GetPonRxPower")),
                ("FlowAdd", {"onu_id": -1, **TRAP}),
                ("FlowRemove", {"flow_id": 1}),
                ("DeactivateOnu", {"intf_id": 1, "onu_id": 1}),
            ],
            "UNIMPLEMENTED": [("FlowAdd", {"flow_type": "multicast"}), ("DeleteGroup", {})],
        }
        for code, calls in refused.items():
            for name, fields in calls:
                assert await olt.refusal(name, **fields) == code, (name, fields)
        for junk in (b"00" * 44, b"ff" * 48, b"0001490a" + b"ff" * 40):
            await olt.OmciMsgOut(onu_id=1, pkt=junk)

        olt.stream.cancel()
        await operator.do("step 1", "resume")
        olt.listen()
        await olt.expect("onu_ind", onu_id=1, oper_state="up")
        await olt.bring_up(2, onu_id=2)
        assert (await olt.omci(1, GET, 9999, 0))[0] == 4
    (warning,) = lab.read("result.json")["warnings"]
    assert "c never reached operation: it is not activated" in warning["text"]


def test_the_manual_lists_the_calls_that_are_served():
    served, _, others = (ROOT / "docs/openolt.md").read_text().partition("UNIMPLEMENTED:")
    for name in METHODS:
        assert f"`{name}`" in (served if hasattr(OpenOltCalls, name) else others), name


STUCK = """
import pathlib, time, ponemu

class Stuck(ponemu.Onu):
    def step(self, now_ps, inputs):
        pathlib.Path("stuck").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.01)
        return super().step(now_ps, inputs)
"""


@slow
async def test_a_heartbeat_is_answered_while_a_step_holds_the_emulation(lab):
    (lab.folder / "mine.py").write_text(STUCK)
    async with managed(lab, network_of({}), "--paused", "--factory", "a=mine:Stuck") as both:
        olt, operator = both
        stepping = asyncio.create_task(operator.do("step"))
        await until((lab.folder / "stuck").exists)
        assert (await olt.HeartbeatCheck()).heartbeat_signature
        (lab.folder / "go").touch()
        await stepping


@slow
async def test_the_port_has_the_same_guards_as_the_others(lab):
    scenario = network_of({})
    beyond = await lab.start_plant("run", scenario, "--openolt", "0.0.0.0:0")
    status, _, error = await ending(beyond)
    assert (status, "beyond loopback, needs TLS" in error) == (2, True)

    certificate, key = self_signed(lab.folder / "olt", "127.0.0.1")
    address = free_address()
    options = ["--openolt", address, "--transport", "inprocess", "--no-report"]
    tls = ["--tls-cert", certificate, "--tls-key", key]
    plant = await lab.start_plant("run", scenario, *options, *tls, PONEMU_TOKEN="secret")
    trust = grpc.ssl_channel_credentials(certificate.read_bytes())
    async with grpc.aio.secure_channel(address, trust, DIRECT) as channel:
        for name in ("HeartbeatCheck", "Reboot"):
            assert await Controller(channel).refusal(name) == "UNAUTHENTICATED"
        olt = Controller(channel, [("authorization", "Bearer secret")])
        olt.listen()
        await olt.expect("olt_ind")
        status, _, error = await ending(await lab.start("run", "s.json", *options))
        assert (status, "the port is taken" in error) == (3, True)
        os.kill(plant.pid, signal.SIGINT)
        assert (await ending(plant))[0] == 130


@slow
def test_without_the_extra_a_message_says_what_to_install_and_a_plain_run_works(tmp_path):
    code = "import sys; sys.modules['voltha_protos'] = None; import ponemu.cli.app as a; a.main()"
    command = [sys.executable, "-c", code, "run", "one-onu", "--no-report", "--transport=inprocess"]
    refused, plain = (
        subprocess.run([*command, *more], cwd=tmp_path, capture_output=True, text=True)
        for more in (["--openolt", "127.0.0.1:0"], [])
    )
    assert (refused.returncode, plain.returncode) == (2, 0)
    assert "[openolt]" in refused.stderr
