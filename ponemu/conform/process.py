"""Starts and ends the process of the node under test, and leaves none of its children behind."""

import asyncio
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from typing import IO

from ponemu.errors import InputError, RunAbortedError
from ponemu.rpc.endpoint import TOKEN_VARIABLE, Endpoint
from ponemu.run.processes.tuning import describe_exit

POLL_S = 0.05
EXIT_GRACE_S = 2.0

# The guard leads the node's process group. Its input closes however this process ends.
_GUARD = ("/bin/sh", "-c", "read _; kill -s KILL 0")
_PLACEHOLDER = re.compile(r"\{(address|host|port|name|profile|case)\}")


def command_words(template: str, listen: Endpoint) -> list[str]:
    """Check a `--command` template, and split it as a shell would, though no shell runs it."""
    if not hasattr(os, "killpg"):
        raise InputError("this system has no process groups; start the node by hand")
    try:
        words = shlex.split(template)
    except ValueError as error:
        raise InputError(f"--command: {str(error).lower()}") from None
    if not words:
        raise InputError("--command is empty")
    if not shutil.which(words[0]):
        raise InputError(f"--command: {words[0]}: no such program, or it is not executable")
    if not listen.port and not {"address", "port"} & {*_PLACEHOLDER.findall(template)}:
        raise InputError(
            "--command must tell the node where to attach: "
            "put {address} in it, or fix the port with --listen"
        )
    return words


class NodeProcess:
    """The process of the node under test. Both of its output streams go to `log`."""

    def __init__(self, words: list[str], log: IO[bytes]) -> None:
        self._words, self._log = words, log
        self._guard: subprocess.Popen[bytes] | None = None
        self._node: subprocess.Popen[bytes] | None = None

    def start(self, plant: Endpoint, values: Mapping[str, str]) -> None:
        """Fill in the command's placeholders, and start it in a process group of its own."""
        values = {"address": str(plant), "host": plant.host, "port": str(plant.port), **values}
        words = [_PLACEHOLDER.sub(lambda found: values[found[1]], word) for word in self._words]
        self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        try:
            self._node = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                env=os.environ | ({TOKEN_VARIABLE: plant.token} if plant.token else {}),
                process_group=self._guard.pid,
            )
        except OSError as error:
            raise InputError(f"--command: cannot start {words[0]}: {error.strerror}") from None

    async def failure(self) -> RunAbortedError:
        """Wait until the process fails, and return the error that says so.

        A successful exit is ignored, since the command may only have launched the node.
        """
        while not (code := self._node and self._node.poll()):
            await asyncio.sleep(POLL_S)
        return RunAbortedError(f"the command {describe_exit(code)} before its node had attached")

    async def close(self) -> None:
        """Give the process a moment to end by itself, and then kill its whole group."""
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(EXIT_GRACE_S):
                    while self._node and self._node.poll() is None:
                        await asyncio.sleep(POLL_S)
        finally:
            if self._guard:
                self._guard.communicate()
            if self._node:
                self._node.kill()  # it may have left the group
                self._node.wait()
