"""Creates gRPC servers and channels, with their limits, TLS and token."""

import errno
import hmac
import os
import socket
import ssl
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import grpc

from ponemu.errors import InputError, RunAbortedError
from ponemu.rpc.endpoint import TOKEN_VARIABLE, Endpoint

PING_INTERVAL_MS = 10_000
PING_TIMEOUT_MS = 20_000
WRONG_TOKEN = f"the token is wrong or missing; give it by --token-file or {TOKEN_VARIABLE}"

# The plant applies its own limit, since gRPC would end the call without telling it why.
_LIMITS = [("grpc.max_receive_message_length", -1), ("grpc.max_send_message_length", -1)]
_SERVER_OPTIONS = [
    ("grpc.so_reuseport", 0),  # or a taken port would be shared without a word
    ("grpc.http2.max_ping_strikes", 0),
]
_CLIENT_OPTIONS = [
    *_LIMITS,
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
]
# A plant may be paused for ever, but one that answers no ping is gone.
_KEEPALIVE_OPTIONS = [
    ("grpc.keepalive_time_ms", PING_INTERVAL_MS),
    ("grpc.keepalive_timeout_ms", PING_TIMEOUT_MS),
    ("grpc.http2.ping_timeout_ms", PING_TIMEOUT_MS),
    ("grpc.http2.max_pings_without_data", 0),
]

_users: set[int] = set()
"""The processes that have started gRPC: this one, or one that this was forked from."""


def new_server(token: str | None) -> grpc.aio.Server:
    """Create a server. If a token is given, every call of every service must carry it."""
    _check_not_forked()
    guards = [_TokenInterceptor(token)] if token else []
    return grpc.aio.server(interceptors=guards, options=[*_LIMITS, *_SERVER_OPTIONS])


def new_threaded_server(threads: ThreadPoolExecutor) -> grpc.Server:
    """Create a server that needs no event loop. Its handlers must check `carries_token`."""
    _check_not_forked()
    return grpc.server(threads, options=_SERVER_OPTIONS)


def carries_token(metadata: Any, token: str) -> bool:
    """Say whether a call's metadata has this token."""
    given = dict(metadata or ()).get("authorization", "")
    return hmac.compare_digest(str(given).encode(), f"Bearer {token}".encode())


def bind(server: grpc.aio.Server | grpc.Server, endpoint: Endpoint) -> Endpoint:
    """Make the server listen on an endpoint, and return that endpoint with the port it got."""
    endpoint.check_for_listening()
    credentials = _server_credentials(endpoint)
    try:
        _probe(endpoint)
        if credentials is None:
            return replace(endpoint, port=server.add_insecure_port(str(endpoint)))
        return replace(endpoint, port=server.add_secure_port(str(endpoint), credentials))
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise InputError(f"cannot listen on {endpoint}: {error.strerror}") from None
    except RuntimeError:  # taken since the probe
        pass
    raise RunAbortedError(f"cannot listen on {endpoint}: the port is taken (already in use)")


def open_channel(endpoint: Endpoint, keepalive: bool = True) -> grpc.aio.Channel:
    """Open a channel to a plant. Give each call on it `metadata=token_metadata(endpoint)`."""
    endpoint.check_for_connecting()
    _check_not_forked()
    options = _CLIENT_OPTIONS + (_KEEPALIVE_OPTIONS if keepalive else [])
    if endpoint.certificate is None:
        return grpc.aio.insecure_channel(str(endpoint), options)
    try:
        ssl.create_default_context(cafile=endpoint.certificate)
    except ssl.SSLError:
        raise InputError(f"{endpoint.certificate}: holds no PEM certificate") from None
    credentials = grpc.ssl_channel_credentials(endpoint.certificate.read_bytes())
    return grpc.aio.secure_channel(str(endpoint), credentials, options)


def token_metadata(endpoint: Endpoint) -> tuple[tuple[str, str], ...]:
    """Return the call metadata that carries the endpoint's token, if it has one."""
    return (("authorization", f"Bearer {endpoint.token}"),) if endpoint.token else ()


def why_unreachable(details: str, endpoint: Endpoint) -> str:
    """Word gRPC's details of a connection that failed, with the likely remedy."""
    if "refused" in details:
        return "nothing listens there"
    return details if endpoint.certificate else f"{details}; if it uses TLS, add --tls-ca"


def _check_not_forked() -> None:
    if _users - {os.getpid()}:
        raise InputError(
            "this process was forked from one that had used gRPC, which would hang here. Start it "
            'with multiprocessing.get_context("spawn"), or use the transport "inprocess"'
        )
    _users.add(os.getpid())


def _server_credentials(endpoint: Endpoint) -> grpc.ServerCredentials | None:
    certificate, key = endpoint.certificate, endpoint.key
    if certificate is None or key is None:
        return None
    try:  # gRPC would say only that it cannot bind
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"{certificate} and {key} are not a PEM certificate and its unencrypted key"
        ) from None
    return grpc.ssl_server_credentials([(key.read_bytes(), certificate.read_bytes())])


def _probe(endpoint: Endpoint) -> None:
    """Bind the address briefly, and raise OSError with the cause if that fails.

    gRPC itself gives no cause, and is content if it can bind just one of a name's addresses.
    """
    found = socket.getaddrinfo(endpoint.host, endpoint.port, type=socket.SOCK_STREAM)
    errors = []
    for family, *_, address in found:
        try:
            socket.create_server(address, family=family).close()
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise
            errors.append(OSError(error.errno, str(error.strerror).partition(" (")[0]))
    if len(errors) == len(found):
        raise errors[0]


class _TokenInterceptor(grpc.aio.ServerInterceptor):
    def __init__(self, token: str) -> None:
        self._token = token

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        if carries_token(handler_call_details.invocation_metadata, self._token):
            return await continuation(handler_call_details)
        return grpc.stream_stream_rpc_method_handler(_refuse)


async def _refuse(_: object, context: Any) -> Any:
    await context.abort(grpc.StatusCode.UNAUTHENTICATED, WRONG_TOKEN)
