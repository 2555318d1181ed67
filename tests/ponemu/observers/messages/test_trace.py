"""`ponemu trace` and `network.messages`, against the air format and the fibre's delay."""

import json
import shutil
from dataclasses import asdict

import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC
from typer.testing import CliRunner

import ponemu
from ponemu.cli.app import build_app

LOST = {"action": "tamper", "onu": "north", "message": "Assign_ONU-ID", "effect": "drop"}
SCENARIO = {
    "olt": {"reach_km": [0, 4]},
    "duration_ms": 2.5,
    "fidelity": "abstract",
    "onus": [{"name": "north", "drop_km": 4}, {"name": "street", "count": 2}],
    "events": [LOST | {"at_ms": 0}],
}


def trace(*words, status=0):
    done = CliRunner().invoke(build_app(), ["trace", *map(str, words)])
    assert done.exit_code == status, done.output
    return done


def lines_of(*words):
    return [json.loads(line) for line in trace(*words, "--json").stdout.splitlines()]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trace") / "run"
    with ponemu.sync.open_network(SCENARIO, out=folder, report=False) as network:
        network.run()
    return folder, network


def test_the_command_prints_what_a_script_gets(run):
    folder, network = run
    lines = lines_of(folder)
    assert lines == [asdict(message) for message in network.messages()]
    assert len(lines) == len(network.events("ploam_sent")) > 40
    assert [line["time_ps"] for line in lines] == sorted(line["time_ps"] for line in lines)


def test_each_message_has_its_own_octets_and_a_sound_mic(run):
    for line in lines_of(run[0]):
        data, mic = bytes.fromhex(line["hex"]), CMAC(AES(b"\x55" * 16))
        mic.update(bytes([1 + (line["direction"] == "upstream")]) + data[:40])
        assert (int.from_bytes(data[:2]), data[3]) == (line["onu_id"], line["sequence"])
        assert data[40:] == mic.finalize()[:8]


def test_a_lost_assignment_shows_as_not_read_and_leaves_with_its_header(run):
    folder, network = run
    lost, second = lines_of(folder, "--onu", "north", "--message", "Assign_ONU-ID")
    assert (lost["received"], lost["tamper"], second["received"]) == (False, "drop", True)
    assert second["fields"]["assigned_id"] == network.onu("north")["onu_id"]
    (read,) = network.events("ploam_received", node="north", message="Assign_ONU-ID")
    assert 4 * 4.89e6 < read.time_ps - second["time_ps"] < 4 * 4.89e6 + 12e6
    assert "olt -> north: Assign_ONU-ID assigned_id=" in trace(folder).stdout
    assert trace(folder).stdout.count("[tamper: drop] [not read]") == 1


def test_a_group_or_a_serial_number_chooses_onus(run):
    folder, network = run
    assert {line["onu"] for line in lines_of(folder, "--onu", "street")} == {"street-1", "street-2"}
    serial = network.onu("north")["serial"]
    assert lines_of(folder, "--onu", serial) == lines_of(folder, "--onu", "north")


def test_messages_sent_into_a_cut_fibre_are_not_read():
    with ponemu.sync.open_network(SCENARIO | {"events": []}) as network:
        network.wait_for_state("north")
        network.inject("cut_fibre", "north")
        network.inject("deactivate", "north")
        network.advance(1)
        assert {one.received for one in network.messages("north", "Deactivate_ONU-ID")} == {False}


def test_a_damaged_log_gives_what_is_left_and_a_warning(run, tmp_path):
    folder = shutil.copytree(run[0], tmp_path / "copy")
    text = (folder / "events.jsonl").read_text()
    (folder / "events.jsonl").write_text(text + '{"time_ps": 3', encoding="utf-16", newline="\r\n")
    assert lines_of(folder / "events.jsonl") == lines_of(run[0])
    assert "1 line of the events could not be read" in trace(folder).stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["{}", "--onu", "nort"], "did you mean 'north'"),
        (["{}", "--message", "Assign_ONU_ID"], "did you mean 'Assign_ONU-ID'"),
        (["{}/.."], "has no result.json; did you mean"),
        (["{}/nowhere"], "no such folder"),
        (["{}", "--dissector"], "give either"),
        ([], "give either"),
    ],
)
def test_a_mistake_is_named(run, words, cause):
    assert cause in trace(*(word.format(run[0]) for word in words), status=2).stderr
