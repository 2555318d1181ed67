"""Starts node processes through the fork server, and knows what became of them."""

import asyncio
import json
import os
import signal
import sys
from collections.abc import Collection
from contextlib import suppress

from ponemu.blas import ONE_THREAD_ENVIRONMENT
from ponemu.errors import InputError, RunAbortedError
from ponemu.rpc.endpoint import Endpoint

CLOSE_TIMEOUT_S = 5.0
TICK_S = 0.1
"""Deadlines count ticks of this length and not the clock, so a suspended run blames no node."""

# The fork server imports gRPC, but never starts it.
_ENVIRONMENT = ONE_THREAD_ENVIRONMENT | {"GRPC_ENABLE_FORK_SUPPORT": "0"}


class Launcher:
    """The plant's client of the fork server.

    `pids` and `exits` hold the ID of each node's latest process, and how that process ended.
    """

    def __init__(self) -> None:
        self.pids: dict[str, int] = {}
        self.exits: dict[str, str] = {}
        self._server: asyncio.subprocess.Process | None = None
        self._reader: asyncio.Task[None] | None = None
        self._updated = asyncio.Event()

    async def launch(self, names: Collection[str], plant: Endpoint, timeout_s: float) -> None:
        """Start a process for each of these nodes, and wait until their process IDs are known."""
        server = self._server or await self._start()
        assert server.stdin, "it was started with a pipe"
        for name in names:
            self.pids.pop(name, None)
            self.exits.pop(name, None)
            request = {"name": name, "host": plant.host, "port": plant.port, "token": plant.token}
            server.stdin.write(json.dumps(request).encode() + b"\n")
        ticks = 0
        while not all(name in self.pids for name in names):
            if self._reader is None or self._reader.done():
                raise RunAbortedError("the fork server, which starts the nodes, has died")
            if ticks * TICK_S >= timeout_s:
                raise RunAbortedError(f"no node was started in {timeout_s:g} s")
            self._updated.clear()
            try:
                await asyncio.wait_for(self._updated.wait(), TICK_S)
            except TimeoutError:
                ticks += 1

    async def close(self) -> None:
        """End the fork server and every node that it started."""
        if self._server is None or self._server.stdin is None:
            return
        self._server.stdin.close()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._server.wait(), CLOSE_TIMEOUT_S)
        finally:
            if self._server.returncode != 0:  # it was killed or is stuck, so its nodes may live
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._server.pid, signal.SIGKILL)
        await self._server.wait()

    async def _start(self) -> asyncio.subprocess.Process:
        if not hasattr(os, "fork"):
            raise InputError("this system cannot fork nodes; use --transport inprocess")
        self._server = server = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "ponemu.run.processes.forkserver"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C reaches the plant alone, which then ends the nodes
        )
        assert server.stdout, "it was started with a pipe"
        self._reader = asyncio.create_task(self._read(server.stdout))
        return server

    async def _read(self, lines: asyncio.StreamReader) -> None:
        async for line in lines:
            status = json.loads(line)
            if "ending" not in status:
                self.pids[status["name"]] = status["pid"]
            elif self.pids.get(status["name"]) == status["pid"]:
                self.exits[status["name"]] = status["ending"]
            self._updated.set()
        self._updated.set()
