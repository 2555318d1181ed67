"""Outside nodes, over real gRPC on loopback."""

import asyncio
import socket
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial

import grpc
import numpy as np
import pytest

from phy.block import Block
from phy.node import Band, Event, Label, Listen, Transmit, WakeAt
from phy.units import MS, SECOND, US
from ponemu.errors import InputError, RunAbortedError
from ponemu.gateways.control.client import ControlClient
from ponemu.rpc.channels import open_channel
from ponemu.rpc.client import serve_node
from ponemu.rpc.endpoint import Endpoint
from ponemu.rpc.generated import node_pb2 as wire
from ponemu.rpc.generated.node_pb2_grpc import PlantStub
from ponemu.run.hosting import Hosting
from ponemu.run.observer import Observer
from ponemu.run.session import Session
from ponemu.scenario import load_scenario
from ponemu.scripting.running import run_scenario
from tests.ponemu.rpc.certificates import self_signed
from tests.ponemu.run.stand_ins import TICKERS, Failing, Ticker

SCENARIO = {"duration_ms": 1, "onus": [{"name": "guest", "external": True}, {"name": "own"}]}
HELLO = {"version": 1, "name": "guest", "profiles": ["dscm-6x10"]}


class Listening(Observer):
    def __init__(self):
        self.event = asyncio.Event()

    def on_notice(self, text):
        self.event.set()


@asynccontextmanager
async def plant(fidelity="samples", **hosting):
    """The address of a plant that waits for `guest`, and the task that gives its result."""
    listening = Listening()
    own = {"olt": Ticker, "own": Ticker} if fidelity == "samples" else {}
    hosting = Hosting(factories=own, **hosting)
    session = Session(
        load_scenario(SCENARIO | {"fidelity": fidelity}), hosting, observers=[listening]
    )

    async def run():
        try:
            async with session:
                await session.run()
        finally:
            listening.event.set()
        return session.result()

    running = asyncio.create_task(run())
    try:
        await listening.event.wait()
        if running.done():
            await running
        yield session.pool.remote.endpoint, running
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


async def greet(channel, **changes):
    call = PlantStub(channel).Attach()
    await call.write(wire.NodeMessage(hello=HELLO | changes))
    assert (await call.read()).HasField("welcome")
    return call


async def test_the_run_waits_for_an_external_node():
    async with plant() as (address, running):
        await serve_node("guest", address, Ticker)
        assert (await running)["onus"]["guest"]["state"] == "operation"


async def test_a_node_without_the_abstract_fidelity_is_refused_by_name_and_the_run_ends():
    lack = "'guest' does not offer the abstract fidelity of this run, only samples"
    async with plant("abstract", attach_timeout_s=600) as (address, running):
        async with open_channel(address) as channel:
            with pytest.raises(grpc.aio.AioRpcError) as refusal:
                await greet(channel)  # the Hello of release 0.1.0
        assert (refusal.value.code().name, refusal.value.details()) == ("FAILED_PRECONDITION", lack)
        with pytest.raises(RunAbortedError, match=lack):
            await asyncio.wait_for(running, 60)
    async with plant("abstract") as (address, running):
        with pytest.raises(InputError, match=lack):
            await serve_node("guest", address, Ticker)
    async with plant("abstract") as (address, running):
        await serve_node("guest", address)
        assert (await running)["onus"]["guest"]["attempts"] > 0


@pytest.mark.parametrize(
    ("changes", "code", "message"),
    [
        ({"version": 2}, "FAILED_PRECONDITION", "'guest' speaks protocol version 2, but"),
        ({"profiles": ["cdm-8"]}, "FAILED_PRECONDITION", "'guest' lacks the scenario's profile"),
        ({"name": "gest"}, "NOT_FOUND", "unknown node 'gest'; did you mean 'guest'?"),
    ],
)
async def test_the_handshake_refuses_by_name(changes, code, message):
    async with plant() as (address, running), open_channel(address) as channel:
        with pytest.raises(grpc.aio.AioRpcError) as caught:
            await greet(channel, **changes)
        assert caught.value.code().name == code
        assert message in caught.value.details()
        await serve_node("guest", address, Ticker)
        assert (await running)["faults"] == []


async def test_a_duplicate_is_refused():
    async with plant() as (address, _), open_channel(address) as channel:
        first = await greet(channel)
        with pytest.raises(InputError, match="duplicate node: 'guest' is already attached"):
            await serve_node("guest", address, Ticker)
        assert not first.done()


def transmit(start_ps, value):
    return Transmit((Block(start_ps, 2e9, 0.0, np.full((2, 64), value, np.complex64)),), Label("x"))


MISTAKES = {
    "NaN samples": lambda now_ps: transmit(now_ps + MS, np.nan),
    "light in the past": lambda now_ps: transmit(now_ps - US, 1),
    "a timer in the past": lambda now_ps: WakeAt("tick", now_ps - 1),
    "an endless listen": lambda now_ps: Listen("x", now_ps, SECOND, (Band(0.0, 2e9),)),
    "rates too far apart": lambda now_ps: Listen("x", now_ps, US, (Band(0, 1e8), Band(0, 7e9))),
    "an unknown state": lambda _: Event("state", {"state": "asleep"}),
    "a negative count": lambda _: Event("packets_dropped", {"first": 0, "count": -1}),
}


@pytest.mark.parametrize("mistake", MISTAKES)
async def test_a_node_that_sends_nonsense_is_dropped_by_name(mistake):
    async with plant() as (address, running):
        with pytest.raises(RunAbortedError, match="guest was dropped"):
            await serve_node("guest", address, partial(Failing, mistake=MISTAKES[mistake]))
        result = await running
    assert [fault["node"] for fault in result["faults"]] == ["guest"]
    assert [onu["state"] for onu in result["onus"].values()] == ["off", "operation"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"reply": {"actions": [{"transmit": {"blocks": [{"samples": b"x"}]}}]}}, "wrong length"),
        ({"reply": {"actions": [{"event": {"fields_json": '{"x": NaN}'}}]}}, "malformed"),
        ({"hello": HELLO}, "other than a Reply"),
    ],
)
async def test_a_node_that_breaks_the_wire_format_is_dropped(answer, message):
    async with plant() as (address, running), open_channel(address) as channel:
        call = await greet(channel)
        await call.read()
        await call.write(wire.NodeMessage(**answer))
        assert message in await call.details()
        assert message in (await running)["faults"][0]["reason"]


@pytest.mark.slow
async def test_a_reply_over_the_limit_is_named():
    async with plant() as (address, running), open_channel(address) as channel:
        call = await greet(channel)
        await call.read()
        reply = wire.NodeMessage()
        reply.reply.actions.add().transmit.blocks.add(samples=bytes(2**29))
        await call.write(reply)
        assert "over the limit of 512 MiB" in await call.details()
        assert "over the limit of 512 MiB" in (await running)["faults"][0]["reason"]


async def test_a_caller_that_gives_up_mid_step_spoils_nothing():
    hosting = Hosting(factories={"olt": Ticker, "own": Ticker})
    listening = Listening()
    session = Session(load_scenario(SCENARIO), hosting, observers=[listening])

    async def guest():
        await listening.event.wait()
        await serve_node("guest", session.pool.remote.endpoint, Ticker)

    attached = asyncio.create_task(guest())
    async with session:
        while session.now_ps < MS:
            advancing = asyncio.create_task(session.advance_to(MS))
            for _ in range(3):
                await asyncio.sleep(0)
            advancing.cancel()
        await session.run()
    await attached
    undisturbed = run_scenario(SCENARIO, factories=TICKERS)
    assert session.result()["trace_digest"] == undisturbed["trace_digest"]


async def test_a_crash_is_told_to_the_plant():
    async with plant() as (address, running):
        with pytest.raises(RunAbortedError, match="guest crashed: ZeroDivisionError"):
            await serve_node("guest", address, partial(Failing, mistake=lambda _: 1 / 0))
        with pytest.raises(RunAbortedError, match="guest crashed: ZeroDivisionError"):
            await running


async def test_a_node_that_finds_no_plant_says_so():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(RunAbortedError, match="guest found no plant at"):
            await serve_node("guest", Endpoint(port=unused.getsockname()[1]), attach_timeout_s=0.3)


async def test_a_taken_port_aborts_the_run():
    async with plant() as (address, _):
        for host in ("127.0.0.1", "localhost"):
            with pytest.raises(RunAbortedError, match=f"{address.port}: the port is taken"):
                async with plant(listen=replace(address, host=host)):
                    pass


async def test_only_a_client_with_the_certificate_and_the_token_gets_in(tmp_path):
    certificate, key = self_signed(tmp_path / "plant", "127.0.0.1")
    stranger, _ = self_signed(tmp_path / "stranger", "127.0.0.1")
    listen = Endpoint(certificate=certificate, key=key, token="sesame")
    async with plant(listen=listen) as (address, running):
        for token in (None, "sesam"):
            with pytest.raises(InputError, match="token is wrong or missing"):
                await serve_node("guest", replace(address, token=token), Ticker)
        with pytest.raises(InputError, match=r"TLS with .* failed"):
            await serve_node("guest", replace(address, certificate=stranger), Ticker)
        with pytest.raises(RunAbortedError, match="add --tls-ca"):
            await serve_node("guest", replace(address, certificate=None), attach_timeout_s=1)
        control = ControlClient(replace(address, certificate=None), timeout_s=1)
        with pytest.raises(RunAbortedError, match="if it uses TLS, add --tls-ca"):
            await asyncio.to_thread(control.call, "GetStatus")
        await serve_node("guest", address, Ticker)
        assert (await running)["status"] == "passed"


async def test_a_key_of_another_certificate_is_named(tmp_path):
    certificate, _ = self_signed(tmp_path / "plant", "127.0.0.1")
    _, key = self_signed(tmp_path / "stranger", "127.0.0.1")
    with pytest.raises(InputError, match="are not a PEM certificate and its unencrypted key"):
        async with plant(listen=Endpoint(certificate=certificate, key=key)):
            pass
