"""The OpenOLT port. It has threads of its own, so a heartbeat never waits for emulated time."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass
from voltha_protos import openolt_pb2

from ponemu.gateways.openolt.calls import OpenOltCalls
from ponemu.gateways.openolt.indications import Inbox
from ponemu.gateways.openolt.refusals import RefusalError
from ponemu.gateways.tap.bridge import TapGateway
from ponemu.gateways.tap.device import TapDevice
from ponemu.rpc import channels
from ponemu.rpc.endpoint import Endpoint
from ponemu.run.session import Session

SERVICE = openolt_pb2.DESCRIPTOR.services_by_name["Openolt"]
MOST_THREADS = 2048
"""Each call that waits for the emulation holds one, and a controller may have one for each ONU."""


@asynccontextmanager
async def serving_openolt(
    session: Session, endpoint: Endpoint, taps: Mapping[str, TapDevice]
) -> AsyncIterator[None]:
    """Put a session's OLT under a controller. Time must not have begun."""
    with ThreadPoolExecutor(MOST_THREADS, "openolt") as threads:
        server = channels.new_threaded_server(threads)
        endpoint = channels.bind(server, endpoint)
        calls = OpenOltCalls(session, endpoint.port, taps)
        server.add_generic_rpc_handlers([_Relay(calls, endpoint.token).handlers()])
        server.start()
        session.notify(f"OpenOLT is served at {endpoint}")
        try:
            with TapGateway(session, taps, calls.bridge.switch).running():
                yield
        finally:
            calls.stream.end("the run has ended")
            await asyncio.to_thread(server.stop(grace=1).wait)


class _Relay:
    """Takes each call from its thread to the emulation's event loop, and the answer back."""

    def __init__(self, calls: OpenOltCalls, token: str | None) -> None:
        self._calls, self._token, self._loop = calls, token, asyncio.get_running_loop()

    def handlers(self) -> grpc.GenericRpcHandler:
        """Return the methods that are served. gRPC answers the others with UNIMPLEMENTED."""
        handlers = {}
        for method in SERVICE.methods:
            if serve := getattr(self._calls, method.name, None):
                asked, answered = map(GetMessageClass, (method.input_type, method.output_type))
                codec = asked.FromString, answered.SerializeToString
                handlers[method.name] = (
                    grpc.unary_stream_rpc_method_handler(partial(self._stream, serve), *codec)
                    if method.server_streaming
                    else grpc.unary_unary_rpc_method_handler(
                        partial(self._answer, serve, answered), *codec
                    )
                )
        return grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)

    def _answer(self, serve: Callable[[Any], Any], kind: type, request: Any, context: Any) -> Any:
        return kind(**(self._call(serve, request, context) or {}))

    def _stream(self, serve: Callable[[Any], Any], request: Any, context: Any) -> Iterator[Any]:
        inbox: Inbox = self._call(serve, request, context)
        if not context.add_callback(partial(inbox.close, "the client has left")):
            return
        while not isinstance(item := inbox.get(), str):
            yield item
        context.abort(grpc.StatusCode.UNAVAILABLE, item)

    def _call(self, serve: Callable[[Any], Any], request: Any, context: Any) -> Any:
        if self._token and not channels.carries_token(context.invocation_metadata(), self._token):
            context.abort(grpc.StatusCode.UNAUTHENTICATED, channels.WRONG_TOKEN)
        if serve == self._calls.HeartbeatCheck:
            return serve(request)

        async def on_the_loop() -> Any:
            return serve(request)

        future = asyncio.run_coroutine_threadsafe(on_the_loop(), self._loop)
        context.add_callback(future.cancel)
        try:
            return future.result()
        except RefusalError as refusal:
            context.abort(refusal.code, str(refusal))
        except CancelledError:
            context.abort(grpc.StatusCode.CANCELLED, "the call ended before it was carried out")
