import asyncio
import json
import os
import re
import socket
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest

from phy.units import MS
from ponemu.run.hosting import Hosting
from ponemu.run.session import Session
from ponemu.scenario import load_scenario
from ponemu.scripting.running import run_scenario
from tests.integration.processes.lab import PAIR, ending, free_address, until


@cache
def in_one_process():
    return run_scenario(PAIR) | {"wall_s": 0, "name": ""}


def assert_same_as_in_one_process(result):
    assert {onu["state"] for onu in result["onus"].values()} == {"operation"}
    assert result | {"wall_s": 0, "name": ""} == in_one_process()


async def test_a_process_for_each_node_gives_the_same_result(lab):
    launcher = await lab.start_plant("run", PAIR, "--json")
    status, out, progress = await ending(launcher)
    assert status == 0
    assert_same_as_in_one_process(json.loads(out))
    assert json.loads(out) == lab.read("result.json")
    assert "a: operation" in progress
    pids = lab.read("processes.json")["pids"]
    assert list(pids) == ["odn", "olt", "a", "b"]
    assert len({launcher.pid, *pids.values()}) == 5


@pytest.mark.slow
async def test_a_reader_that_leaves_changes_nothing(lab):
    early_reader = ("bash", "-o", "pipefail", "-c", '"$@" | true', "bash")
    brief = {"onus": [], "duration_ms": 0.1}
    launcher = await lab.start_plant("run", brief, "--transport", "inprocess", prefix=early_reader)
    assert await ending(launcher) == (0, "", "warning: there are no ONUs\n")
    assert lab.read("result.json")["status"] == "passed"


def test_another_seed_gives_another_trace():
    brief = PAIR | {"duration_ms": 0.5}
    assert len({run_scenario(brief, seed=seed)["trace_digest"] for seed in (0, 1)}) == 2


@pytest.mark.slow
@pytest.mark.parametrize("order", [("odn", "olt", "a", "b"), ("b", "olt", "odn", "a")])
async def test_nodes_started_by_hand_in_any_order_give_the_same_result(lab, order):
    address, processes = free_address(), []
    for name in order:
        if name == "odn":
            process = await lab.start_plant("odn", PAIR, "--listen", address)
        else:
            command = ["olt"] if name == "olt" else ["onu", name]
            process = await lab.start(*command, "--connect", address)
        assert address.encode() in await process.stdout.readline()  # listening, waiting or attached
        processes.append(process)
    assert [(await ending(process))[0] for process in processes] == [0, 0, 0, 0]
    assert_same_as_in_one_process(lab.read("result.json"))


@pytest.mark.slow
async def test_an_external_olt_joins_a_launched_run(lab):
    launcher = await lab.start_plant("run", PAIR, "--set", "olt.external=true")
    address = (await until(lambda: lab.read("processes.json")))["address"]
    olt = await lab.start("olt", "--connect", address)
    status, out, _ = await ending(launcher)
    assert (status, (await ending(olt))[0]) == (0, 0)
    assert f"waiting for olt to attach to {address}" in out
    assert_same_as_in_one_process(lab.read("result.json"))


async def test_an_onu_added_to_a_session_gets_a_process():
    async with Session(load_scenario({"onus": []}), Hosting(transport="grpc")) as session:
        await session.advance_to(MS // 4)
        await session.add_onu({"name": "late"})
        late = session.emulation.onus["late"]
        assert await session.advance_until(lambda: late.state == "ranging", 5 * MS)
        assert list(session.pool.remote.launcher.pids) == ["olt", "late"]


async def test_the_onu_of_the_docs_attaches_past_a_proxy(lab):
    page = (Path(__file__).parents[3] / "docs/wire-protocol.md").read_text(encoding="utf-8")
    source = re.search(r"```python\n(# idle_onu\.py\n.*?)```", page, re.DOTALL)[1]
    address, scenario = free_address(), {"duration_ms": 0.2, "onus": [{"name": "north"}]}
    options = ("--set", "onus.north.external=true", "--listen", address, "--attach-timeout", 20)
    plant = await lab.start_plant("run", scenario, *options, "--no-report")
    with socket.create_server(("127.0.0.1", 0)) as proxy:  # it never answers
        environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        environment["https_proxy"] = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        command = (sys.executable, "-c", source, address)
        onu = await asyncio.create_subprocess_exec(*command, env=environment)
        try:
            assert (await ending(plant))[0] == 0
        finally:
            with suppress(ProcessLookupError):
                onu.kill()
            await onu.wait()
