"""Hosts one node: attaches it to a plant, and takes its steps until the run is over."""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import grpc

from mac.profiles import PROFILES
from phy.node import Node
from ponemu.blas import one_blas_thread
from ponemu.errors import InputError, RunAbortedError
from ponemu.rpc import codec
from ponemu.rpc.channels import open_channel, token_metadata, why_unreachable
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, Endpoint
from ponemu.rpc.generated import node_pb2 as wire
from ponemu.rpc.generated.node_pb2_grpc import PlantStub
from ponemu.rpc.nodes import NodeFactory, config_from, offered_fidelities, standard_factory

RETRY_S = 0.2
WAIT_NOTICE_S = 2.0
"""How long a node waits for the plant before it tells the user so."""

_TLS_FAILURES = ("ssl", "tls", "handshake", "certificate", "peer name", "hostname")


async def serve_node(
    name: str,
    plant: Endpoint,
    factory: NodeFactory | None = None,
    *,
    attach_timeout_s: float = ATTACH_TIMEOUT_S,
    on_notice: Callable[[str], None] = lambda _: None,
    keepalive: bool = True,
) -> None:
    """Attach a node to a plant, and take its steps until the run is over.

    The plant may start later. Raises InputError if the plant refuses the node, and RunAbortedError
    if the run fails or, with `keepalive`, if the plant stops answering pings.
    """
    began_s, announced, cause = time.monotonic(), False, "no answer"
    factory = factory or standard_factory(name)
    hello = wire.Hello(
        version=codec.VERSION, name=name, profiles=PROFILES, fidelities=offered_fidelities(factory)
    )
    while (waited_s := time.monotonic() - began_s) < attach_timeout_s:
        async with open_channel(plant, keepalive) as channel:
            call = PlantStub(channel).Attach(metadata=token_metadata(plant))
            try:
                welcome = await asyncio.wait_for(_greet(call, hello), attach_timeout_s - waited_s)
            except grpc.aio.AioRpcError as error:
                cause = _retry_reason(error, name, plant)
            except TimeoutError:
                break
            else:
                on_notice(f"{name} is attached to {plant}")
                config = config_from(name, json.loads(welcome.config_json))
                await _serve_steps(call, name, factory(config), plant)
                return
        if waited_s > WAIT_NOTICE_S and not announced:
            announced = True
            on_notice(f"{name} is waiting for the plant at {plant} ({cause})")
        await asyncio.sleep(RETRY_S)
    raise RunAbortedError(f"{name} found no plant at {plant} in {attach_timeout_s:g} s ({cause})")


async def _greet(call: Any, hello: wire.Hello) -> wire.Welcome:
    await _write(call, wire.NodeMessage(hello=hello))
    message = await call.read()
    if not isinstance(message, wire.PlantMessage) or not message.HasField("welcome"):
        raise RunAbortedError(f"the plant sent {hello.name} no Welcome")
    return message.welcome


def _retry_reason(error: grpc.aio.AioRpcError, name: str, plant: Endpoint) -> str:
    """Return why attaching failed, or raise InputError if trying again would not help."""
    details = (error.details() or "").rpartition("last error: ")[2]
    codes = grpc.StatusCode
    if error.code() not in (codes.UNAVAILABLE, codes.INTERNAL, codes.CANCELLED):
        raise InputError(f"the plant at {plant} refused {name}: {details}") from None
    if plant.certificate and any(word in details.lower() for word in _TLS_FAILURES):
        raise InputError(f"TLS with {plant} failed: {details}") from None
    return why_unreachable(details, plant)


async def _serve_steps(call: Any, name: str, node: Node, plant: Endpoint) -> None:
    try:
        while isinstance(message := await call.read(), wire.PlantMessage):
            try:
                inputs = codec.unpack_inputs(message.step)
                with one_blas_thread():
                    reply = codec.pack_reply(node.step(message.step.now_ps, inputs))
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
                await _write(call, wire.NodeMessage(crash=cause))
                await call.code()  # leaving sooner could lose the message
                raise RunAbortedError(f"{name} crashed: {cause}") from error
            await _write(call, reply)
    except grpc.aio.AioRpcError as error:
        if error.code() == grpc.StatusCode.ABORTED:
            raise RunAbortedError(f"the plant ended {name}'s run: {error.details()}") from None
        raise RunAbortedError(f"{name} lost the plant at {plant}: {error.details()}") from None


async def _write(call: Any, message: wire.NodeMessage) -> None:
    """Send a message. If the call has ended, the next read says how."""
    with suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
        await call.write(message)
