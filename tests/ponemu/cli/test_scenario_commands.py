import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from ponemu.cli.app import build_app
from ponemu.scenario import bundled_scenarios, load_scenario


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ponemu(*arguments):
    return CliRunner().invoke(build_app(), arguments)


def test_check_passes_a_valid_scenario_and_warns_of_reach():
    done = ponemu("check", "demo", "--set", "onus.east.drop_km=30")
    assert done.exit_code == 0
    assert done.stdout == "demo is valid: dscm-6x10, 6 ms, 4 ONUs, 0 events, 8 expectations\n"
    assert done.stderr.startswith("warning: east is 30 km away, outside olt.reach_km [0, 20]")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "deno"], "did you mean 'demo'?"),
        (["check", "."], "Is a directory"),
        (["run", "demo", "--set", "olt.codes"], "should be KEY=VALUE"),
        (["run", "demo", "--seed", "-1"], "--seed"),
        (["run", "demo", "--transport", "pigeon"], "pigeon"),
        (["run", "demo", "--node-timeout", "nan"], "more than 0 seconds"),
        (["odn", "demo", "--listen", "50051"], "HOST:PORT"),
        (["odn", "demo", "--tls-cert", "missing.pem"], "missing.pem: no such file"),
        (["onu", "olt", "--connect", "127.0.0.1:0"], "ponemu olt"),
        (["scenarios", "crowds"], "did you mean 'crowd'?"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(arguments, message, tmp_path):
    done = ponemu(*arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_scenarios_are_listed_and_copied_but_never_over_a_file(tmp_path):
    listed = [line.split()[0] for line in ponemu("scenarios").stdout.splitlines()]
    assert listed == list(bundled_scenarios())
    assert ponemu("scenarios", "demo", "--copy", "mine/demo.yaml").exit_code == 0
    assert load_scenario("mine/demo.yaml") == load_scenario("demo")
    assert ponemu("scenarios", "--copy", "mine").exit_code == 2
    assert len(list((tmp_path / "mine").iterdir())) == 1


def test_the_schema_takes_draws_and_pairs_and_no_unknown_key():
    import jsonschema

    validator = jsonschema.Draft202012Validator(json.loads(ponemu("schema").stdout))
    onu = {
        "name": "a",
        "drop_km": {"uniform": [0, 1]},
        "tx_iq": {"skew_ps": [1, 2], "phase_deg": 1},
    }
    validator.validate({"onus": [onu]})
    validator.validate(load_scenario("outages").as_data())
    assert not validator.is_valid({"onus": [onu | {"drop_kn": 1}]})
    assert not validator.is_valid({"onus": [onu | {"drop_km": -1}]})


def test_check_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ponemu", "check", "demo"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "pydantic" in imported
    assert not imported & {"numpy", "scipy", "grpc", "matplotlib", "h5py"}
