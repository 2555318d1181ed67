"""The kernel's own ping and TCP through the fibre, between network namespaces of the test's own."""

import asyncio
import os
import random
import shutil
import subprocess
import sys

import pytest

from tests.integration.processes.lab import PATIENCE_S, ending

pytestmark = pytest.mark.slow

ADDRESSES = {"olt": "10.78.0.1", "a": "10.78.0.2", "b": "10.78.0.3"}
NETWORK = {"olt": {"reach_km": [0, 2]}, "onus": [{"name": "a", "drop_km": 2}, {"name": "b"}]}

RECEIVE = """
import socket, sys
server = socket.create_server((sys.argv[1], 5000))
print(flush=True)
open(sys.argv[2], "wb").write(server.accept()[0].makefile("rb").read())
"""
SEND = """
import socket, sys
with socket.create_connection((sys.argv[1], 5000)) as connection:
    connection.sendall(open(sys.argv[2], "rb").read())
"""


def ip(*words):
    return subprocess.run(["ip", *words], capture_output=True, text=True)


@pytest.fixture
def spaces():
    """A new namespace for the emulator, and one for each node's host. They have only loopback."""
    if not (shutil.which("ip") and shutil.which("ping")):
        pytest.skip("this needs the commands `ip` and `ping`")
    names = {node: f"ponemu-{os.getpid()}-{node}" for node in ("plant", *ADDRESSES)}
    try:
        for name in names.values():
            if (done := ip("netns", "add", name)).returncode:
                pytest.skip(f"no network namespaces here: {done.stderr.strip()}")
            ip("-n", name, "link", "set", "lo", "up")
        if ip("-n", names["plant"], "tuntap", "add", "dev", "probe", "mode", "tap").returncode:
            pytest.skip("no TAP interfaces here")
        yield names
    finally:
        for name in names.values():
            ip("netns", "delete", name)


class Hosts:
    def __init__(self, lab, spaces):
        self.lab, self._inside = lab, {k: ("ip", "netns", "exec", v) for k, v in spaces.items()}
        self._spaces = spaces

    async def start(self, scenario, *options):
        taps = [word for node in ADDRESSES for word in ("--tap", f"{node}=pon-{node}")]
        prefix = self._inside["plant"]
        self._run = await self.lab.start_plant("run", scenario, *taps, *options, prefix=prefix)
        for onu in "ab":
            await self.lab.state(onu, "operation")
        for node, address in ADDRESSES.items():
            space, device = self._spaces[node], f"pon-{node}"
            ip(
                "-n", self._spaces["plant"], "link", "set", device, "netns", space
            ).check_returncode()
            ip("-n", space, "address", "add", f"{address}/24", "dev", device).check_returncode()
            ip("-n", space, "link", "set", device, "up").check_returncode()

    async def spawn(self, node, *command):
        words = map(str, (*self._inside[node], *command))
        return await asyncio.create_subprocess_exec(*words, stdout=asyncio.subprocess.PIPE)

    async def pings(self, source, target, seconds, size=56):
        words = ("ping", "-c", 2, "-i", 0.3, "-w", seconds, "-s", size, ADDRESSES[target])
        process = await self.spawn(source, *words)
        return b"bytes from" in (await process.communicate())[0]

    async def ctl(self, *words):
        address = self.lab.read("processes.json")["address"]
        process = await self.lab.start(
            "ctl", "--connect", address, *words, prefix=self._inside["plant"]
        )
        assert (await ending(process))[0] == 0

    async def stop(self):
        await self.ctl("stop")
        assert (await ending(self._run))[0] == 0
        return self.lab.read("result.json")


async def test_ping_works_on_samples_and_stops_at_a_cut(lab, spaces):
    hosts = Hosts(lab, spaces)
    await hosts.start(NETWORK, "--no-report")
    assert await hosts.pings("a", "olt", PATIENCE_S, size=4000)
    assert await hosts.pings("a", "b", PATIENCE_S)
    await hosts.ctl("inject", "cut_fibre", "onu=a")
    await lab.state("a", "lost_sync")
    assert not await hosts.pings("a", "olt", 3)
    assert await hosts.pings("olt", "b", PATIENCE_S)
    result = await hosts.stop()
    assert result["fidelity"] == "samples"
    assert result["onus"]["a"]["flows"]["tap-up"]["packets_delivered"] >= 8


@pytest.mark.parametrize(("sender", "receiver"), [("a", "olt"), ("olt", "a")])
async def test_a_file_crosses_by_tcp_while_bursts_are_dropped(lab, spaces, sender, receiver):
    drops = [
        {"at_ms": 0, "action": "drop_messages", "direction": direction, "probability": 0.05}
        for direction in ("upstream", "downstream")
    ]
    hosts, data = Hosts(lab, spaces), random.Random(0).randbytes(1_000_000)
    (lab.folder / "sent").write_bytes(data)
    await hosts.start(NETWORK | {"fidelity": "abstract", "events": drops}, "--realtime")
    processes, address = [], ADDRESSES[receiver]
    try:
        async with asyncio.timeout(PATIENCE_S):
            for node, script, file in ((receiver, RECEIVE, "got"), (sender, SEND, "sent")):
                command = sys.executable, "-c", script, address, lab.folder / file
                processes.append(await hosts.spawn(node, *command))
                await processes[-1].stdout.readline()
            assert [await process.wait() for process in processes] == [0, 0]
    finally:
        for process in processes:
            if process.returncode is None:
                process.kill()
    assert (lab.folder / "got").read_bytes() == data
    onu = (await hosts.stop())["onus"]["a"]
    assert onu["upstream"]["bursts_missed"] > 0
    assert sum(flow["packets_delivered"] for flow in onu["flows"].values()) > 700
