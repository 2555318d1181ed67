"""The nodes of a run, wherever each one lives: in this process, in a child, or elsewhere."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mac.config import NodeConfig
from phy.node import Node
from ponemu.errors import InputError, RunAbortedError
from ponemu.rpc.nodes import lack_of_fidelity, offered_fidelities, standard_factory
from ponemu.run.hosting import Hosting
from ponemu.run.turn import Turn, TurnOutcome

if TYPE_CHECKING:
    from ponemu.run.remote import RemoteNodes


class NodePool:
    """Steps a run's nodes through one interface, whether they are local or remote.

    `on_change` is called with the reason when a remote node leaves, and with None when it returns.
    """

    def __init__(
        self,
        hosting: Hosting,
        folder: Path | None,
        on_change: Callable[[str, str | None], None],
        on_notice: Callable[[str], None],
    ) -> None:
        self._hosting, self._remote_arguments = hosting, (folder, on_change, on_notice)
        self._local: dict[str, Node] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self.remote: RemoteNodes | None = None

    async def attach(self, configs: Mapping[str, NodeConfig], external: Sequence[str]) -> None:
        """Build, launch or wait for these nodes, and return when all can take their first step."""
        self._loop = self._loop or asyncio.get_running_loop()
        hosting, launched, awaited = self._hosting, [], {}
        for name, config in configs.items():
            factory = hosting.factory_of(name)
            if factory is None and (name in external or not hosting.launch):
                awaited[name] = config
            elif factory is None and hosting.transport == "grpc":
                awaited[name] = config
                launched.append(name)
            else:
                node = (factory or standard_factory(name))(config)
                if lack := lack_of_fidelity(name, config, offered_fidelities(node)):
                    raise InputError(f"factories: {lack}")
                self._local[name] = node
        if self.remote or awaited:
            self.check_event_loop()
        if self.remote is None and (awaited or hosting.services):
            from ponemu.run.remote import RemoteNodes  # a run in one process needs no gRPC

            self.remote = RemoteNodes(hosting, *self._remote_arguments)
            await self.remote.open(awaited)
        if self.remote:
            await self.remote.attach(awaited, launched)

    def check_event_loop(self) -> None:
        """Raise InputError in a loop other than the first, where no remote node could be heard."""
        if asyncio.get_running_loop() is not self._loop:
            raise InputError(
                "this network was opened on another event loop, and its nodes in other processes "
                "are heard only there. With pytest-asyncio, give the test and the fixture the same "
                "loop scope (asyncio_default_test_loop_scope, asyncio_default_fixture_loop_scope)"
            )

    async def step(
        self,
        turns: Sequence[Turn],
        on_outcome: Callable[[Turn, TurnOutcome], None],
        idle_work: Callable[[], bool],
    ) -> None:
        """Have each node take its turn, and pass the outcomes on in the order of the turns.

        Later nodes are still at work meanwhile. During each wait `idle_work` is called repeatedly,
        until it returns False.
        """
        remote, pending = self.remote, {}
        for turn in turns:
            if remote and turn.node not in self._local:
                pending[turn.node] = await remote.send_step(turn)
        for turn in turns:
            if remote and turn.node in pending:
                on_outcome(turn, await remote.outcome(pending[turn.node], idle_work))
            else:
                on_outcome(turn, self._step_here(turn))

    def drop(self, name: str, reason: str) -> None:
        """Disconnect a remote node, and tell it the reason."""
        if self.remote and name not in self._local:
            self.remote.drop(name, reason)

    async def close(self, failure: str | None) -> None:
        """Tell every node that the run is over, and leave no process behind."""
        if self.remote:
            await self.remote.close(failure)

    def _step_here(self, turn: Turn) -> TurnOutcome:
        inputs = turn.inputs
        try:
            return self._local[turn.node].step(turn.step.now_ps, inputs)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise RunAbortedError(f"{turn.node} crashed: {cause}") from error
