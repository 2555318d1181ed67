"""`ponemu conform`, with real processes."""

import asyncio
import shlex
import signal
import socket
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from typer.testing import CliRunner

from ponemu.cli.app import build_app
from ponemu.conform.cases import SUITES
from tests.integration.processes.lab import ending, free_address, until

PYTHON = shlex.quote(sys.executable)
ROOT = str(Path(__file__).parents[3])
OURS = {
    "onu": f"{PYTHON} -m ponemu onu {{name}} --connect {{address}}",
    "olt": f"{PYTHON} -m ponemu olt --connect {{host}}:{{port}}",
}


def flawed(flaw):
    return f"{PYTHON} -m tests.ponemu.conform.broken '{flaw}' {{name}} {{address}}"


def start(lab, role, *arguments, **environment):
    common = ("--junit", "junit.xml", "--out", lab.out)
    return lab.start("conform", role, *arguments, *common, PYTHONPATH=ROOT, **environment)


def junit_cases(lab):
    """By name, the tag that says how each ended."""
    suite = ElementTree.parse(lab.folder / "junit.xml").find("testsuite")
    endings = {case.get("name"): case[0] for case in suite}
    for tag, total in (("failure", "failures"), ("error", "errors"), ("skipped", "skipped")):
        assert int(suite.get(total)) == sum(one.tag == tag for one in endings.values())
    assert int(suite.get("tests")) == len(endings)
    return endings


async def hung_processes(lab):
    log = lab.out / "activation.log"
    pids = await until(lambda: log.exists() and log.read_text().split())
    return [int(pid) for pid in pids]


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--case", "rangin"], "'ranging'"),
        (["--profile", "cdm8"], "'cdm-8'"),
        (["--case", "frequency", "--profile", "ofdma-256"], "none of the chosen cases"),
        (["--command", "no-such-program {address}"], "no such program"),
        (["--command", "true 'open"], "no closing quotation"),
        (["--command", " "], "is empty"),
        (["--command", "true"], "put {address} in it"),
        (["--listen", "nowhere"], "HOST:PORT"),
        (["--junit", "."], "is a directory"),
        (["--seed", "-1"], "--seed"),
    ],
)
def test_bad_usage_is_named(arguments, message):
    result = CliRunner().invoke(build_app(), ["conform", "onu", *arguments])
    assert result.exit_code == 2
    assert message in result.output


def test_the_listing_follows_the_selection_and_the_profile():
    arguments = ["conform", "onu", "--list", "--case", "rang*", "--case", "frequency"]
    for profile, extra in (("dscm-4x8", ["frequency"]), ("ofdma-256", [])):
        result = CliRunner().invoke(build_app(), [*arguments, "--profile", profile])
        names = [line.split()[0] for line in result.output.splitlines()]
        assert names == ["ranging", *extra, "ranging-timeout"]


async def test_a_command_that_fails_is_not_waited_for(lab):
    command = "sh -c 'echo no licence for {case} in {profile} at {port}; exit 7'"
    status, out, _ = await ending(await start(lab, "onu", "--command", command))
    assert status == 3
    assert "ended with status 7" in out
    assert "no licence for activation in dscm-6x10" in out
    tags = [one.tag for one in junit_cases(lab).values()]
    assert tags == ["error", *["skipped"] * (len(SUITES["onu"]) - 1)]


@pytest.mark.slow
@pytest.mark.parametrize("role", OURS)
async def test_ours_pass(lab, role):
    process = await start(lab, role, "--command", OURS[role])
    out = (await asyncio.wait_for(process.communicate(), 1800))[0].decode()
    assert process.returncode == 0, out
    assert out.endswith(f"passed: {role.upper()} in dscm-6x10: {len(SUITES[role])} passed\n")
    assert {one.tag for one in junit_cases(lab).values()} == {"system-out"}
    assert '"state":"operation"' in (lab.out / "activation.jsonl").read_text()


@pytest.mark.slow
async def test_a_flaw_gives_status_1_and_a_junit_failure(lab):
    cases = ("--case", "activation", "--case", "iq-*")
    process = await start(lab, "onu", "--command", flawed("skips pre-compensation"), *cases)
    status, out, _ = await ending(process)
    assert status == 1
    assert "1 passed, 1 failed" in out
    assert junit_cases(lab)["iq-precompensation"].get("message").startswith("image at")


@pytest.mark.slow
async def test_a_node_started_by_hand_attaches_once_for_each_case(lab):
    address, cases = free_address(), ("--case", "wrong-mic", "--case", "ranging-timeout")
    process = await start(lab, "onu", "--listen", address, *cases, PONEMU_TOKEN="open-sesame")
    for _ in range(2):
        node = await lab.start("onu", "home", "--connect", address, PONEMU_TOKEN="open-sesame")
        assert (await ending(node))[0] == 0
    status, out, error = await ending(process)
    assert status == 0
    assert f"ranging-timeout: waiting for home to attach to {address}" in error
    assert "open-sesame" not in out + error


@pytest.mark.slow
async def test_a_node_that_dies_aborts_its_case_and_the_next_is_tried(lab):
    process = await start(lab, "onu", "--command", flawed("dies"), "--case", "rang*")
    status, out, _ = await ending(process)
    assert status == 3
    assert out.count("last ?[2J words <&>") == 2
    assert ["home died" in one.get("message") for one in junit_cases(lab).values()] == [True] * 2


@pytest.mark.slow
async def test_a_node_that_hangs_is_named_and_ended_with_its_children(lab):
    options = ("--case", "activation", "--node-timeout", "3")
    status, out, _ = await ending(await start(lab, "onu", "--command", flawed("hangs"), *options))
    assert (status, "home hung" in out) == (3, True)
    pids = await hung_processes(lab)
    await until(lambda: all(map(is_gone, pids)))


@pytest.mark.slow
async def test_a_node_that_never_attaches_is_named_and_ended(lab):
    options = ("--command", "sh -c 'echo $$; sleep 1000' {port}", "--attach-timeout", "0.5")
    status, out, _ = await ending(await start(lab, "olt", *options))
    assert (status, "olt did not attach" in out) == (3, True)
    log = (lab.out / "activation.log").read_text()
    await until(lambda: is_gone(int(log)))


@pytest.mark.slow
async def test_a_taken_port_is_named(lab):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        status, out, _ = await ending(await start(lab, "onu", "--listen", address))
    assert (status, "the port is taken" in out) == (3, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "expected"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
async def test_however_the_suite_is_ended_no_process_is_left(lab, number, expected):
    process = await start(lab, "onu", "--command", flawed("hangs"))
    pids = await hung_processes(lab)
    lab.watch(process)
    process.send_signal(number)
    assert (await ending(process))[0] == expected
    await until(lambda: all(map(is_gone, pids)) and not lab.survivors())
    assert {one.tag for one in junit_cases(lab).values()} == {"error"}
