"""Real `ponemu` processes, started and watched as a user would."""

import asyncio
import json
import os
import signal
import socket
import sys
from contextlib import suppress

import psutil

PATIENCE_S = 180
"""Only ever reached by a test that fails."""

PAIR = {
    "onus": [
        {"name": "a", "drop_km": 3, "laser_offset_mhz": 200, "tx_iq": {"skew_ps": 5}},
        {"name": "b", "drop_km": 3.5, "traffic": {"packet_bytes": 64, "interval_us": 250}},
    ],
    "duration_ms": 2.5,
}
ENDLESS = PAIR | {"duration_ms": 1e6}


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not (value := condition()):
            await asyncio.sleep(0.05)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


async def ending(process):
    """The exit status, standard output and standard error."""
    out, error = await asyncio.wait_for(process.communicate(), PATIENCE_S)
    assert b"Traceback" not in error
    return process.returncode, out.decode(), error.decode()


class Lab:
    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self._started, self._descendants = [], []

    async def start(self, *arguments, prefix=(), **environment):
        process = await asyncio.create_subprocess_exec(
            *map(str, (*prefix, sys.executable, "-m", "ponemu", *arguments)),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            cwd=self.folder,
            env=os.environ | environment,
            start_new_session=True,
        )
        self._started.append(process)
        return process

    async def start_plant(self, command, scenario, *arguments, **options):
        (self.folder / "s.json").write_text(json.dumps(scenario))
        return await self.start(command, "s.json", "--out", self.out, *arguments, **options)

    def read(self, name):
        path = self.out / name
        return json.loads(path.read_bytes()) if path.exists() else None

    def events(self):
        path = self.out / "events.jsonl"
        lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]

    async def state(self, node, state, times=1):
        wanted = {"node": node, "event": "state", "state": state}.items()
        await until(lambda: sum(wanted <= one.items() for one in self.events()) >= times)

    async def under_way(self, launcher):
        """The pids by node, once steps are being taken."""
        await self.state("a", "registration")
        self.watch(launcher)
        return self.read("processes.json")["pids"]

    def watch(self, launcher):
        self._descendants += psutil.Process(launcher.pid).children(recursive=True)

    def survivors(self):
        assert self._descendants
        return [process for process in self._descendants if is_alive(process)]

    async def close(self):
        for process in self._started:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        for process in filter(is_alive, self._descendants):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self._started:
            await process.communicate()
