"""Every way that a run can end badly ends with a word, its files, and no process left."""

import asyncio
import os
import signal
import socket

import pytest

from ponemu.rpc.channels import PING_INTERVAL_MS, PING_TIMEOUT_MS
from tests.integration.processes.lab import ENDLESS, PAIR, ending, free_address, until


def assert_partial(lab, status, reason):
    result = lab.read("result.json")
    assert (result["status"], list(result["onus"])) == (status, ["a", "b"])
    assert reason in result["reason"]
    assert lab.events()
    assert f">{status}</span>" in (lab.out / "report.html").read_text(encoding="utf-8")


async def draw_report(lab):
    """When no process was left to draw the page, the files must suffice."""
    assert (await ending(await lab.start("report", lab.out)))[0] == 0


@pytest.mark.slow
async def test_a_killed_onu_loses_power_and_a_restarted_one_rejoins(lab):
    launcher = await lab.start_plant("run", ENDLESS)
    pids = await lab.under_way(launcher)
    await lab.state("a", "operation")
    os.kill(pids["a"], signal.SIGKILL)
    await lab.state("a", "off")
    restarted = await lab.start("onu", "a", "--connect", lab.read("processes.json")["address"])
    await lab.state("a", "operation", times=2)
    launcher.send_signal(signal.SIGINT)
    _, out, _ = await ending(launcher)
    await ending(restarted)

    result = lab.read("result.json")
    assert [fault["node"] for fault in result["faults"]] == ["a"]
    assert [onu["activations"] for onu in result["onus"].values()] == [2, 1]
    assert result["onus"]["b"]["upstream"]["packets_lost"] == result["collisions"] == 0
    assert "a died" in out


async def test_a_dead_olt_aborts_the_run(lab):
    launcher = await lab.start_plant("run", ENDLESS)
    os.kill((await lab.under_way(launcher))["olt"], signal.SIGKILL)
    status, _, error = await ending(launcher)
    assert (status, error) == (3, "ponemu: the OLT (olt) died or closed its connection\n")
    assert_partial(lab, "aborted", "OLT")
    assert not lab.survivors()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("node", "blow", "message"),
    [
        ("odn", signal.SIGKILL, "the plant (odn) died: its process was killed by signal 9"),
        ("odn", signal.SIGSTOP, "the plant (odn) hung: silent past the deadline of 5 s"),
        ("a", signal.SIGSTOP, "a hung: silent past the deadline of 5 s"),
    ],
)
async def test_a_dead_or_silent_process_aborts_the_run(lab, node, blow, message):
    launcher = await lab.start_plant("run", ENDLESS, "--node-timeout", 5)
    os.kill((await lab.under_way(launcher))[node], blow)
    status, _, error = await ending(launcher)
    assert status == 3
    assert error.startswith(f"ponemu: {message}")
    assert_partial(lab, "aborted", message)
    await until(lambda: not lab.survivors())


@pytest.mark.slow
async def test_nodes_started_by_hand_end_when_the_plant_dies(lab):
    address = free_address()
    plant = await lab.start_plant("odn", ENDLESS, "--listen", address)
    commands = (["olt"], ["onu", "a"], ["onu", "b"])
    nodes = [await lab.start(*command, "--connect", address) for command in commands]
    await lab.state("a", "registration")
    plant.kill()
    for node in nodes:
        status, _, error = await ending(node)
        assert status == 3
        assert f"lost the plant at {address}" in error
    await draw_report(lab)
    assert_partial(lab, "aborted", "not finished")


@pytest.mark.slow
async def test_a_node_that_never_attaches_is_named(lab):
    launcher = await lab.start_plant("odn", PAIR, "--attach-timeout", 0.5)
    status, _, error = await ending(launcher)
    assert status == 3
    assert "olt, a, b did not attach to 127.0.0.1:" in error
    assert lab.read("result.json")["status"] == "aborted"


@pytest.mark.slow
async def test_a_taken_port_is_named(lab):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        status, _, error = await ending(await lab.start_plant("run", PAIR, "--listen", address))
    assert status == 3
    assert f"cannot listen on {address}: the port is taken" in error
    assert lab.read("result.json")["status"] == "aborted"


@pytest.mark.parametrize("transport", ["grpc", pytest.param("inprocess", marks=pytest.mark.slow)])
async def test_ctrl_c(lab, transport):
    launcher = await lab.start_plant("run", ENDLESS, "--transport", transport)
    await lab.state("a", "registration")
    lab.watch(launcher)
    os.killpg(launcher.pid, signal.SIGINT)  # as a terminal does
    status, _, error = await ending(launcher)
    assert (status, error) == (130, "ponemu: interrupted\n")
    assert_partial(lab, "interrupted", "interrupted")
    assert transport == "inprocess" or not lab.survivors()


@pytest.mark.slow
@pytest.mark.parametrize(("kill", "status"), [(os.kill, "interrupted"), (os.killpg, "aborted")])
async def test_a_killed_launcher_leaves_no_process(lab, kill, status):
    launcher = await lab.start_plant("run", ENDLESS)
    await lab.under_way(launcher)
    kill(launcher.pid, signal.SIGKILL)
    await until(lambda: not lab.survivors())
    if kill is os.killpg:
        await draw_report(lab)
    assert_partial(lab, status, "")


@pytest.mark.slow
async def test_a_run_resumes_after_a_suspension_beyond_every_deadline(lab):
    launcher = await lab.start_plant("run", PAIR | {"duration_ms": 20}, "--no-report")
    await lab.under_way(launcher)
    os.killpg(launcher.pid, signal.SIGSTOP)  # as Ctrl-Z does, it spares the nodes' own session
    assert lab.read("result.json")["status"] == "aborted", "the run has yet to finish"
    await asyncio.sleep((PING_INTERVAL_MS + PING_TIMEOUT_MS) / 1e3 + 5)
    os.killpg(launcher.pid, signal.SIGCONT)
    assert (await ending(launcher))[0] == 0
    assert lab.read("result.json")["faults"] == []
