"""The plant's side of the nodes' streams."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from mac.config import NodeConfig
from odn import NodeFault
from phy.node import Action, Input
from ponemu.errors import RunAbortedError
from ponemu.results.trace import to_json
from ponemu.rpc import codec
from ponemu.rpc.generated import node_pb2 as wire
from ponemu.rpc.generated.node_pb2_grpc import PlantServicer
from ponemu.rpc.nodes import lack_of_fidelity
from ponemu.scenario.names import suggestion

HELLO_TIMEOUT_S = 30
LONGEST_REASON = 1000
MAX_MESSAGE_BYTES = 2**29

StepAnswer = list[Action] | NodeFault | RunAbortedError | None
"""A node's actions, the fault that makes them unreadable, its crash, or None if it is gone."""


class NodeConnection:
    """The stream of one attached node, with at most one step that awaits an answer."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.answer: asyncio.Future[StepAnswer] | None = None
        self.outbox: asyncio.Queue[wire.PlantMessage | None] = asyncio.Queue()
        self.failure: str | None = None

    def send_step(self, now_ps: int, inputs: Iterable[Input]) -> asyncio.Future[StepAnswer]:
        """Queue a step for the node, and return the future of its answer."""
        self.answer = asyncio.get_running_loop().create_future()
        self.outbox.put_nowait(codec.pack_step(now_ps, inputs))
        return self.answer

    @property
    def is_awaited(self) -> bool:
        """Whether the node has yet to answer a step."""
        return self.answer is not None and not self.answer.done()

    def set_answer(self, answer: StepAnswer) -> None:
        """Resolve the step that awaits an answer, if there is one."""
        if self.answer is not None and not self.answer.done():
            self.answer.set_result(answer)


class PlantService(PlantServicer):
    """The gRPC service to which nodes attach.

    `on_change` is called with None when a node attaches, and with the reason when it leaves.
    """

    def __init__(self, on_change: Callable[[str, str | None], None]) -> None:
        self.expected: dict[str, NodeConfig] = {}
        self.connections: dict[str, NodeConnection] = {}
        self.unfit: dict[str, str] = {}
        """Why each node was refused that does not offer the run's fidelity."""
        self._on_change = on_change

    def add_to(self, server: grpc.aio.Server) -> None:
        """Add this service to a server that has yet to start."""
        attach: Any = self.Attach
        method = grpc.stream_stream_rpc_method_handler(
            attach, _parse_message, wire.PlantMessage.SerializeToString
        )
        name = wire.DESCRIPTOR.services_by_name["Plant"].full_name
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(name, {"Attach": method})]
        )

    def disconnect(self, name: str, failure: str | None) -> None:
        """End a node's call, with OK unless there is a failure."""
        if connection := self.connections.pop(name, None):
            connection.failure = failure
            connection.set_answer(None)
            connection.outbox.put_nowait(None)

    async def Attach(self, request_iterator: Any, context: Any) -> None:  # type: ignore[override]
        """Serve one node's stream: check its Hello, send Welcome, and relay steps and replies."""
        hello = await _read_hello(context)
        if refusal := self._refusal(hello):
            await context.abort(*refusal)
        connection = self.connections[hello.name] = NodeConnection(hello.name)
        welcome = wire.Welcome(config_json=to_json(asdict(self.expected[connection.name])))
        connection.outbox.put_nowait(wire.PlantMessage(welcome=welcome))
        self._on_change(connection.name, None)
        reader = asyncio.create_task(self._read(connection, context))
        try:
            while (message := await connection.outbox.get()) is not None:
                await context.write(message)
        except (grpc.aio.BaseError, grpc.RpcError):
            return
        finally:
            reader.cancel()
            self._connection_lost(connection, "died or closed its connection")
        if connection.failure is not None:
            await context.abort(grpc.StatusCode.ABORTED, connection.failure[:LONGEST_REASON])

    def _refusal(self, hello: wire.Hello) -> tuple[grpc.StatusCode, str] | None:
        name, codes = hello.name[:100], grpc.StatusCode
        if hello.version != codec.VERSION:
            versions = f"version {hello.version}, but the plant speaks {codec.VERSION}"
            return codes.FAILED_PRECONDITION, f"{name!r} speaks protocol {versions}"
        if hello.name not in self.expected:
            hint = suggestion(name, self.expected)
            return codes.NOT_FOUND, f"unknown node {name!r}{hint}"[:LONGEST_REASON]
        if (profile := self.expected[name].profile) not in hello.profiles:
            offered = ", ".join(hello.profiles)[:200] or "none"
            lack = f"{name!r} lacks the scenario's profile {profile}; it offers {offered}"
            return codes.FAILED_PRECONDITION, lack
        if name in self.connections:
            return codes.ALREADY_EXISTS, f"duplicate node: {name!r} is already attached"
        if unfit := lack_of_fidelity(name, self.expected[name], hello.fidelities or ["samples"]):
            self.unfit[name] = unfit
            return codes.FAILED_PRECONDITION, unfit
        return None

    async def _read(self, connection: NodeConnection, context: Any) -> None:
        reason = "died or closed its connection"
        try:
            while isinstance(message := await context.read(), wire.NodeMessage):
                if not connection.is_awaited:
                    reason = "was dropped: it sent a message that no step had asked for"
                    break
                connection.set_answer(_unpack_answer(message, connection.name))
        except DecodeError as error:
            reason = f"was dropped: it sent {error}"
        except (grpc.aio.BaseError, grpc.RpcError):
            pass
        self._connection_lost(connection, reason)

    def _connection_lost(self, connection: NodeConnection, reason: str) -> None:
        if self.connections.get(connection.name) is connection:
            self.disconnect(connection.name, f"{connection.name} {reason}")
            self._on_change(connection.name, reason)


def _parse_message(data: bytes) -> wire.NodeMessage:
    if len(data) > MAX_MESSAGE_BYTES:
        limit = f"the limit of {MAX_MESSAGE_BYTES // 2**20} MiB"
        raise DecodeError(f"a message of {len(data):,} bytes, which is over {limit}")
    try:
        return wire.NodeMessage.FromString(data)
    except DecodeError:
        raise DecodeError("bytes that are not a NodeMessage") from None


async def _read_hello(context: Any) -> wire.Hello:
    try:
        message = await asyncio.wait_for(context.read(), HELLO_TIMEOUT_S)
    except (TimeoutError, DecodeError):
        message = None
    if not isinstance(message, wire.NodeMessage) or not message.HasField("hello"):
        await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "the first message must be Hello")
    hello: wire.Hello = message.hello
    return hello


def _unpack_answer(message: wire.NodeMessage, name: str) -> StepAnswer:
    if message.HasField("crash"):
        return RunAbortedError(f"{name} crashed: {message.crash[:LONGEST_REASON]}")
    if not message.HasField("reply"):
        return NodeFault(name, "it answered a step with something other than a Reply")
    try:
        return codec.unpack_actions(message.reply)
    except ValueError as error:
        return NodeFault(name, str(error))
