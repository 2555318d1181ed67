"""The plant's side of proto/control.proto."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from phy.units import MS
from ponemu.errors import InputError, RunAbortedError
from ponemu.results.trace import Record, to_json
from ponemu.rpc.generated import control_pb2 as wire
from ponemu.rpc.generated import node_pb2
from ponemu.rpc.generated.control_pb2_grpc import ControlServicer, add_ControlServicer_to_server
from ponemu.run.session import Session
from ponemu.scenario.fields import LONGEST_RUN_MS
from ponemu.scenario.names import members
from ponemu.scripting.network import Network

CONTROL = wire.DESCRIPTOR.services_by_name["Control"].full_name
PLANT = node_pb2.DESCRIPTOR.services_by_name["Plant"].full_name
MAX_UNREAD_EVENTS = 100_000
LONGEST_DETAILS = 2000


class ControlService(ControlServicer):
    """The gRPC service through which `ponemu ctl` steers a session.

    Give `add_to` to the plant's server, and then `drive` the session.
    """

    def __init__(self, start_paused: bool = False) -> None:
        self._start_paused = start_paused
        self._health = health.aio.HealthServicer()
        self._live: tuple[Session, Network] | None = None
        self._subscribers: set[asyncio.Queue[Record | None]] = set()
        self._starting: asyncio.Task[None] | None = None

    def add_to(self, server: grpc.aio.Server) -> None:
        """Add this service to a server, with health checking and reflection."""
        add_ControlServicer_to_server(self, server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        names = (CONTROL, PLANT, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(names, server)
        self._starting = asyncio.create_task(self._report_health(is_serving=False))

    async def drive(self, session: Session) -> None:
        """Run the session until it is told to stop, whatever the scenario's duration."""
        self._live = session, Network(session)
        if self._start_paused:
            session.pause()
        await self._report_health(is_serving=True)
        assert session.pool.remote, "a session with a service listens"
        address = session.pool.remote.endpoint
        session.notify(f"live until `ponemu ctl --connect {address} stop`, or Ctrl-C")
        try:
            await session.run(round(LONGEST_RUN_MS * MS))
        finally:
            self._live = None
            session.end_scenario_here()
            for queue in self._subscribers:
                queue.put_nowait(None)
            await self._health.enter_graceful_shutdown()

    async def GetStatus(self, request: wire.StatusRequest, context: Any) -> wire.NetworkStatus:
        """Return the emulated time and the number of ONUs in operation."""
        async with self._serving(context) as (session, _):
            return _status(session)

    async def ListOnus(self, request: wire.ListOnusRequest, context: Any) -> wire.OnuList:
        """Return the status of every ONU."""
        async with self._serving(context) as (_, network):
            return _onu_list(network, network.onu_names)

    async def GetOnu(self, request: wire.GetOnuRequest, context: Any) -> wire.OnuStatus:
        """Return the status of one ONU, given its name or serial number."""
        async with self._serving(context) as (_, network):
            return _onu_list(network, [network.name_of(request.onu)]).onus[0]

    async def AddOnu(self, request: wire.AddOnuRequest, context: Any) -> wire.OnuList:
        """Add an ONU or a group, and return the new ONUs once they have attached."""
        async with self._serving(context) as (_, network):
            # A caller who hangs up must not leave an ONU half added.
            adding = network.add_onu(request.name, **_keys(request.keys_json))
            return _onu_list(network, await asyncio.shield(adding))

    async def Inject(self, request: wire.InjectRequest, context: Any) -> wire.NetworkStatus:
        """Schedule a scenario event."""
        async with self._serving(context) as (session, network):
            keys = {"onu": request.onu or None} | _keys(request.keys_json)
            network.inject(request.action, **keys)
            return _status(session)

    async def Pause(self, request: wire.StatusRequest, context: Any) -> wire.NetworkStatus:
        """Hold emulated time still."""
        async with self._serving(context) as (session, _):
            session.pause()
            return _status(session)

    async def Advance(self, request: wire.AdvanceRequest, context: Any) -> wire.NetworkStatus:
        """Pause, and then advance by the requested time."""
        async with self._serving(context) as (session, network):
            session.pause()
            await network.advance(request.duration_ps / MS)
            return _status(session)

    async def Resume(self, request: wire.StatusRequest, context: Any) -> wire.NetworkStatus:
        """Let emulated time run."""
        async with self._serving(context) as (session, _):
            session.resume()
            return _status(session)

    async def Stop(self, request: wire.StatusRequest, context: Any) -> wire.NetworkStatus:
        """End the run."""
        async with self._serving(context) as (session, _):
            session.stop()
            return _status(session)

    async def FollowEvents(self, request: wire.FollowEventsRequest, context: Any) -> None:  # type: ignore[override]
        """Stream the matching events until the run is over, or the reader falls too far behind."""
        queue: asyncio.Queue[Record | None] = asyncio.Queue()

        def offer(record: Record) -> None:
            if _is_wanted(record, request) and queue.qsize() <= MAX_UNREAD_EVENTS:
                queue.put_nowait(record)

        async with self._serving(context) as (session, _):
            unsubscribe = session.subscribe(offer)
        self._subscribers.add(queue)
        try:
            await context.send_initial_metadata(())
            while queue.qsize() <= MAX_UNREAD_EVENTS:
                if (record := await queue.get()) is None:
                    return
                await context.write(_logged(record))
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "events were read too slowly")
        finally:
            self._subscribers.discard(queue)
            unsubscribe()

    @asynccontextmanager
    async def _serving(self, context: Any) -> AsyncIterator[tuple[Session, Network]]:
        if self._live is None:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "the network is starting or ending")
        assert self._live, "abort raises"
        try:
            yield self._live
        except InputError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error)[:LONGEST_DETAILS])
        except RunAbortedError as error:
            await context.abort(grpc.StatusCode.ABORTED, str(error)[:LONGEST_DETAILS])

    async def _report_health(self, is_serving: bool) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in (health.OVERALL_HEALTH, CONTROL):
            await self._health.set(name, statuses.SERVING if is_serving else statuses.NOT_SERVING)


def _is_wanted(record: Record, request: wire.FollowEventsRequest) -> bool:
    is_from_them = not request.nodes or any(members(one, [record.node]) for one in request.nodes)
    return is_from_them and (not request.events or record.event in request.events)


def _logged(record: Record) -> wire.LoggedEvent:
    return wire.LoggedEvent(
        time_ps=record.time_ps, node=record.node, event=record.event, json=record.line
    )


def _keys(text: str) -> dict[str, Any]:
    try:
        keys = json.loads(text or "{}")
    except (ValueError, RecursionError) as error:
        raise InputError(f"keys_json is not JSON: {error}") from None
    if not isinstance(keys, dict) or not isinstance(keys.get("onu", ""), str):
        raise InputError("keys_json should be a JSON object of scenario keys")
    return keys


def _status(session: Session) -> wire.NetworkStatus:
    states = [onu.state for onu in session.emulation.onus.values()]
    return wire.NetworkStatus(
        name=session.scenario.name,
        profile=session.scenario.profile,
        time_ps=session.now_ps,
        paused=session.is_paused,
        onus=len(states),
        onus_operating=states.count("operation"),
    )


def _onu_list(network: Network, names: Iterable[str]) -> wire.OnuList:
    results, reply = network.result()["onus"], wire.OnuList()
    for name in names:
        onu = results[name]
        identity = {"name": name, "serial": onu["serial"], "onu_id": onu["onu_id"]}
        reply.onus.add(**identity, state=onu["state"], result_json=to_json(onu))
    return reply
