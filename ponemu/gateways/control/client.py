"""The client of proto/control.proto, which turns every failure into a plain error."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import grpc

from ponemu.errors import InputError, RunAbortedError
from ponemu.rpc.channels import open_channel, token_metadata, why_unreachable
from ponemu.rpc.endpoint import Endpoint
from ponemu.rpc.generated import control_pb2 as wire
from ponemu.rpc.generated.control_pb2_grpc import ControlStub

RETRY_S = 0.1


class ControlClient:
    """Calls the Control service of a live network.

    `timeout_s` bounds the wait for a network that is still starting, or that does not answer.
    """

    def __init__(self, plant: Endpoint, timeout_s: float) -> None:
        self._plant, self._timeout_s = plant, timeout_s
        self._metadata = token_metadata(plant)

    def call(self, method: str, **fields: Any) -> Any:
        """Call the method of this name with a request of these fields, and return the reply."""
        described = wire.DESCRIPTOR.services_by_name["Control"].methods_by_name[method]
        request = getattr(wire, described.input_type.name)(**fields)

        async def call() -> Any:
            async with self._stub() as stub:
                return await getattr(stub, method)(request, metadata=self._metadata)

        return asyncio.run(call())

    def follow(
        self, events: list[str], nodes: list[str], on_event: Callable[[wire.LoggedEvent], bool]
    ) -> None:
        """Pass each matching event to `on_event`, until it returns False or the run is over."""
        request = wire.FollowEventsRequest(events=events, nodes=nodes)

        async def follow() -> None:
            async with self._stub() as stub:
                async for event in stub.FollowEvents(request, metadata=self._metadata):
                    if not on_event(event):
                        return

        asyncio.run(follow())

    @asynccontextmanager
    async def _stub(self) -> AsyncIterator[Any]:
        try:
            await self._await_network()
            async with open_channel(self._plant) as channel:
                yield ControlStub(channel)
        except grpc.aio.AioRpcError as error:
            raise self._explained(error) from None

    async def _await_network(self) -> None:
        clock = asyncio.get_running_loop().time
        deadline_s = clock() + self._timeout_s
        while True:
            async with open_channel(self._plant) as channel:  # a new one has no back-off
                try:
                    await ControlStub(channel).GetStatus(
                        wire.StatusRequest(), metadata=self._metadata, timeout=self._timeout_s
                    )
                except grpc.aio.AioRpcError as error:
                    if error.code() != grpc.StatusCode.UNAVAILABLE or clock() > deadline_s:
                        raise
                else:
                    return
            await asyncio.sleep(RETRY_S)

    def _explained(self, error: grpc.aio.AioRpcError) -> Exception:
        codes, plant = grpc.StatusCode, self._plant
        details = (error.details() or "").rpartition("last error: ")[2]
        match error.code():
            case codes.INVALID_ARGUMENT | codes.UNAUTHENTICATED:
                return InputError(details)
            case codes.UNIMPLEMENTED:
                return InputError(f"the run at {plant} takes no commands; start it with --live")
            case codes.DEADLINE_EXCEEDED:
                return RunAbortedError(f"no answer from {plant} in {self._timeout_s:g} s")
            case codes.UNAVAILABLE:
                cause = why_unreachable(details, plant)
                return RunAbortedError(f"no live network at {plant}: {cause}")
        return RunAbortedError(details)
