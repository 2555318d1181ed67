"""The nodes that live in other processes: waiting for them, stepping them, and their deadlines."""

import asyncio
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from mac.config import NodeConfig
from ponemu.errors import RunAbortedError
from ponemu.results.folder import PROCESSES_FILE, write_json
from ponemu.rpc.channels import bind, new_server
from ponemu.rpc.endpoint import Endpoint
from ponemu.rpc.server import PlantService, StepAnswer
from ponemu.run.hosting import Hosting
from ponemu.run.processes.launcher import TICK_S, Launcher
from ponemu.run.processes.tuning import allow_many_files
from ponemu.run.turn import Turn, TurnOutcome

SHUTDOWN_GRACE_S = 2.0
NAMES_SHOWN = 8


class RemoteNodes:
    """The gRPC server of a run, with the nodes that attach to it and a watchdog over them.

    `endpoint` is where the plant listens, and `launcher.pids` names the processes that it started.
    """

    def __init__(
        self,
        hosting: Hosting,
        folder: Path | None,
        on_change: Callable[[str, str | None], None],
        on_notice: Callable[[str], None],
    ) -> None:
        self._hosting, self._folder = hosting, folder
        self._on_change, self._on_notice = on_change, on_notice
        self._service = PlantService(self._note_change)
        self._server = new_server(hosting.listen.token)
        self._attached: set[str] = set()
        self._changed = asyncio.Event()
        self._silent_ticks = 0
        self._watchdog = asyncio.create_task(self._watch())
        self.endpoint = self._own_endpoint = hosting.listen
        self.launcher = Launcher()

    async def open(self, expected: Mapping[str, NodeConfig]) -> None:
        """Start the server, ready to accept the expected nodes."""
        allow_many_files()
        self._service.expected.update(expected)
        self.endpoint = self._own_endpoint = bind(self._server, self.endpoint)
        if self._hosting.launch and (self.endpoint.certificate or not self.endpoint.is_loopback):
            self._own_endpoint = bind(self._server, Endpoint(token=self.endpoint.token))
        self._service.add_to(self._server)
        for add_service in self._hosting.services:
            add_service(self._server)
        await self._server.start()
        self._save_processes()
        self._on_notice(f"listening on {self.endpoint}")

    async def attach(self, configs: Mapping[str, NodeConfig], launched: Collection[str]) -> None:
        """Launch the nodes in `launched`, and wait until all those in `configs` have attached."""
        self._service.expected.update(configs)
        try:
            await self.launch(launched)
            if by_hand := [name for name in configs if name not in launched]:
                self._on_notice(f"waiting for {_listed(by_hand)} to attach to {self.endpoint}")
            await self._await_attached(configs, launched)
        except RunAbortedError as error:
            for name in configs:
                del self._service.expected[name]
                self._service.disconnect(name, str(error))
            raise
        self._attached.update(configs)

    async def launch(self, names: Collection[str]) -> None:
        """Start a process for each of these nodes, or a new one if its last has gone."""
        if names:
            await self.launcher.launch(names, self._own_endpoint, self._hosting.attach_timeout_s)
            self._save_processes()

    async def send_step(self, turn: Turn) -> asyncio.Future[StepAnswer] | None:
        """Send a node its step, and return the future answer, or None if the node is gone."""
        connection = self._service.connections.get(turn.node)
        pending = connection.send_step(turn.step.now_ps, turn.inputs) if connection else None
        self._silent_ticks = 0
        await asyncio.sleep(0)  # this node gets to work while the next capture is rendered
        return pending

    async def outcome(
        self, pending: asyncio.Future[StepAnswer] | None, idle_work: Callable[[], bool]
    ) -> TurnOutcome:
        """Wait for a node's answer, calling `idle_work` meanwhile. Raises if it crashed or hung."""
        if pending is None:
            return None
        while not pending.done() and idle_work():
            await asyncio.sleep(0)
        self._silent_ticks = 0
        if isinstance(answer := await pending, RunAbortedError):
            raise answer
        return answer

    def drop(self, name: str, reason: str) -> None:
        """Disconnect a node, and tell it the reason."""
        self._service.disconnect(name, reason)

    async def close(self, failure: str | None) -> None:
        """Disconnect every node, end the launched processes, and stop the server."""
        self._watchdog.cancel()
        self._attached.clear()
        for name in list(self._service.connections):
            self._service.disconnect(name, failure)
        try:
            await self.launcher.close()
        finally:
            await self._server.stop(SHUTDOWN_GRACE_S)

    def _note_change(self, name: str, lost_reason: str | None) -> None:
        self._changed.set()
        if name in self._attached:
            self._on_change(name, lost_reason)

    async def _await_attached(self, names: Collection[str], launched: Collection[str]) -> None:
        timeout_s, ticks = self._hosting.attach_timeout_s, 0
        while missing := [name for name in names if name not in self._service.connections]:
            for name in missing:
                if unfit := self._service.unfit.pop(name, None):
                    raise RunAbortedError(unfit)
                if name in launched and (ending := self.launcher.exits.get(name)):
                    raise RunAbortedError(f"the process of {name} {ending} before the run began")
            if ticks * TICK_S >= timeout_s:
                raise RunAbortedError(
                    f"{_listed(missing)} did not attach to {self.endpoint} in {timeout_s:g} s"
                )
            self._changed.clear()
            try:
                await asyncio.wait_for(self._changed.wait(), TICK_S)
            except TimeoutError:
                ticks += 1

    async def _watch(self) -> None:
        timeout_s = self._hosting.node_timeout_s
        while True:
            await asyncio.sleep(TICK_S)
            silent = [one for one in self._service.connections.values() if one.is_awaited]
            self._silent_ticks = self._silent_ticks + 1 if silent else 0
            if self._silent_ticks * TICK_S > timeout_s:
                names = _listed([connection.name for connection in silent])
                message = f"{names} hung: silent past the deadline of {timeout_s:g} s"
                for connection in silent:
                    connection.set_answer(RunAbortedError(f"{message} (--node-timeout)"))

    def _save_processes(self) -> None:
        if self._folder:
            pids = {"odn": os.getpid(), **self.launcher.pids}
            write_json(self._folder / PROCESSES_FILE, {"address": str(self.endpoint), "pids": pids})


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(names[:NAMES_SHOWN]) + more
