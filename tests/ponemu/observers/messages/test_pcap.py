"""`--pcap` files, as Wireshark's own tshark reads them with the generated dissector."""

import json
import shutil
import struct
import subprocess
from decimal import Decimal
from typing import get_type_hints

import pytest
from typer.testing import CliRunner

import ponemu
from mac.messages import MESSAGES_BY_TITLE
from ponemu.cli.app import build_app

RIPPLE = {"ripple_db": 1, "ripple_deg": 5}
EVENTS = [
    {"action": "tamper", "onu": "süd", "message": "Assign_ONU-ID", "effect": "corrupt"},
    {"action": "tamper", "onu": "north", "message": "Serial_Number_ONU", "effect": "drop"},
    {"action": "tamper", "message": "Ranging_Time", "effect": "repeat"},
]
ORDERS = [
    {"at_ms": 3, "action": "deactivate", "onu": "north"},
    {"at_ms": 3.2, "action": "disable", "onu": "süd"},
]
FLOW = {"name": "up", "rate_mbps": 20, "packet_bytes": 200}
SCENARIO = {
    "duration_ms": 3.6,
    "downstream": {},
    "onus": [
        {"name": "north", "drop_km": 1, "laser_offset_mhz": -120, "flows": [FLOW]},
        {"name": "süd", "tx_iq": {"skew_ps": -6} | RIPPLE},
    ],
    "events": [*(event | {"at_ms": 0} for event in EVENTS), *ORDERS],
}


def ponemu_command(*words, status=0):
    done = CliRunner().invoke(build_app(), list(map(str, words)))
    assert done.exit_code == status, done.output
    return done


def tshark(folder, *words):
    (folder / "ponemu.lua").write_text(ponemu_command("trace", "--dissector").stdout)
    command = ["tshark", "-n", "-X", "lua_script:ponemu.lua", "-r", "run.pcapng", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout.decode()


def dissected(folder, display_filter):
    """Each record's fields by name, with all the values of each."""

    def flat(pairs):
        found = {}
        for name, value in pairs:
            for key, values in (value if isinstance(value, dict) else {name: [value]}).items():
                found.setdefault(key, []).extend(values)
        return found

    return json.loads(tshark(folder, "-T", "json", "-Y", display_filter), object_pairs_hook=flat)


def same(shown, value):
    if isinstance(value, str):
        return shown.replace(":", "") == value
    return float(shown) == pytest.approx(value, rel=1e-12)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
@pytest.mark.parametrize(
    ("profile", "fidelity", "transport", "olt"),
    [
        ("dscm-6x10", "samples", "grpc", {"tx_iq": RIPPLE}),
        ("cdm-8", "abstract", "inprocess", {"activation": "quiet_window"}),
    ],
)
def test_tshark_reads_the_fields_of_the_trace(profile, fidelity, transport, olt, tmp_path):
    keys = {"profile": profile, "fidelity": fidelity, "olt": olt | {"reach_km": [0, 1]}}
    (tmp_path / "in.json").write_text(json.dumps(SCENARIO | keys))
    words = ["--out", tmp_path / "run", "--pcap", tmp_path / "run.pcapng", "--no-report"]
    ponemu_command("run", tmp_path / "in.json", "--transport", transport, *words)
    lines = ponemu_command("trace", tmp_path / "run", "--json").stdout.splitlines()
    messages = list(map(json.loads, lines))

    assert len({message["message"] for message in messages}) >= 15
    assert not tshark(tmp_path, "-Y", "ponemu && (_ws.malformed || _ws.lua.error || _ws.expert)")
    for message, record in zip(messages, dissected(tmp_path, "ponemu.ploam.type"), strict=True):
        assert Decimal(*record["frame.time_epoch"]) * 10**9 == message["time_ps"] // 1000
        shown = {name[13:]: values[0] for name, values in record.items() if ".ploam." in name}
        for name in ("direction", "message", "hex", "onu_id", "sequence"):
            assert same(shown[name], message[name]), name
        assert shown.get("onu") == message["onu"]
        assert int(shown["received"]) == message["received"]
        assert int(shown["type"]) == bytes.fromhex(message["hex"])[2]
        prefix = message["message"].lower().replace("-", "_")
        for name, value in message["fields"].items():
            assert same(shown[f"{prefix}.{name}"], value), name

    events = list(map(json.loads, (tmp_path / "run/events.jsonl").read_bytes().splitlines()))
    headers = dissected(tmp_path, "ponemu.header.frame")
    assert [int(*header["ponemu.header.frame"]) for header in headers] == list(range(29))
    granted = {
        4096 * frame + index
        for frame, header in enumerate(headers)
        for index in range(len(header.get("ponemu.grant.alloc_id", ())))
    }
    assert len(logged := {event["grant"] for event in events if event["event"] == "grant"}) > 30
    assert logged <= granted
    result = json.loads((tmp_path / "run/result.json").read_bytes())
    delivered = result["onus"]["north"]["flows"]["up"]["packets_delivered"]
    assert len(dissected(tmp_path, "frame.interface_id == 1 && frame.len == 200")) == delivered > 5


def test_the_dissector_has_every_declared_field():
    lua = ponemu_command("trace", "--dissector").stdout
    for title, kind in MESSAGES_BY_TITLE.items():
        prefix = title.lower().replace("-", "_")
        assert f'title = "{title}"' in lua
        for name in set(get_type_hints(kind)) & set(kind.__match_args__):
            assert f'"ploam.{prefix}.{name}"' in lua


def test_a_script_that_fails_still_leaves_a_whole_file_with_its_packet(tmp_path):
    path, scenario = tmp_path / "new" / "run.pcapng", {"onus": [{"name": "a"}]}

    def script():
        with ponemu.sync.open_network(scenario, fidelity="abstract", pcap=path) as network:
            network.send("a", b"through the fibre")
            network.receive("olt")
            raise KeyError

    with pytest.raises(KeyError):
        script()
    data, packets = path.read_bytes(), []
    while data:
        kind, length, interface, _, _, size = struct.unpack_from("<6I", data)
        packets += [data[28 : 28 + size]] * ((kind, interface) == (6, 1))
        data = data[length:]
    assert packets == [b"through the fibre"]


def test_a_file_that_cannot_be_written_is_refused_before_the_run(tmp_path):
    words = ["--transport", "inprocess", "--out", tmp_path / "run", "--pcap", tmp_path]
    assert "is a folder" in ponemu_command("run", "one-onu", *words, status=2).stderr
