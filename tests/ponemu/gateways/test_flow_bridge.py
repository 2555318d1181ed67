"""Frames between the NNI, the controller and an ONU, with sockets in place of TAP interfaces."""

import asyncio
import socket
from contextlib import ExitStack

import grpc
import pytest

import ponemu
from phy.node import Event
from ponemu.gateways.openolt.server import serving_openolt
from ponemu.rpc.endpoint import endpoint_from
from ponemu.run.hosting import Hosting
from ponemu.run.session import Session
from ponemu.scenario import load_scenario
from tests.integration.processes.controller import Controller
from tests.integration.processes.lab import PATIENCE_S, free_address
from tests.integration.processes.test_openolt import DIRECT, network_of, scheduler


class Interface:
    """The emulator has one end, as of a TAP interface, and the test has the other."""

    name = "socket"

    def __init__(self, stack):
        ends = socket.socketpair(type=socket.SOCK_DGRAM)
        self._ours, self.host = map(stack.enter_context, ends)
        self.descriptor, self.write = self._ours.fileno(), self._ours.send
        self.host.setblocking(False)

    def read(self):
        return [self._ours.recv(9600)]

    async def next_frame(self):
        return await asyncio.wait_for(
            asyncio.get_running_loop().sock_recv(self.host, 9600), PATIENCE_S
        )


def frame(*vids, eth_type="0800"):
    return bytes.fromhex("02" * 12 + "".join(f"8100{vid:04x}" for vid in vids) + eth_type) + bytes(
        46
    )


def rule(way, command, priority=1, onu_id=1, **classifier):
    keys = {"flow_type": way, "classifier": classifier, "priority": priority, "onu_id": onu_id}
    return keys | {"action": {"cmd": {command: True}, "o_vid": 900}}


async def test_each_frame_goes_where_its_flow_says_and_others_nowhere():
    rules = [
        rule("upstream", "add_outer_tag", o_vid=7),
        rule("upstream", "trap_to_host", priority=9, o_vid=7, eth_type=0x888E),
        rule("downstream", "remove_outer_tag", o_vid=900, i_vid=7),
        rule("downstream", "trap_to_host", onu_id=-1, eth_type=0x88CC),
    ]
    address = free_address()
    with ExitStack() as stack:
        nni, uni = Interface(stack), Interface(stack)
        async with (
            Session(load_scenario(network_of({}))) as session,
            serving_openolt(
                session, endpoint_from(address, None, False, None), {"olt": nni, "a": uni}
            ),
            grpc.aio.insecure_channel(address, DIRECT) as channel,
        ):
            running, olt = asyncio.create_task(session.run(10**15)), Controller(channel)
            olt.listen()
            await olt.bring_up(1, onu_id=1)
            await olt.CreateTrafficSchedulers(onu_id=1, traffic_scheds=[scheduler(pir=50_000)])
            for flow_id, keys in enumerate(rules):
                await olt.FlowAdd(flow_id=flow_id, **keys)

            for data in (frame(8), frame(7, eth_type="888e"), frame(7)):
                uni.host.send(data)
            assert await nni.next_frame() == frame(900, 7)
            assert (await olt.expect("pkt_ind", intf_type="pon")).pkt == frame(7, eth_type="888e")
            for data in (frame(900, 8), frame(eth_type="88cc"), frame(900, 7)):
                nni.host.send(data)
            assert await uni.next_frame() == frame(7)
            assert (await olt.expect("pkt_ind", intf_type="nni")).pkt == frame(eth_type="88cc")
            await olt.OnuPacketOut(onu_id=1, pkt=frame(1))
            await olt.UplinkPacketOut(pkt=frame(2))
            assert [await uni.next_frame(), await nni.next_frame()] == [frame(1), frame(2)]
            session.stop()
            await running


async def test_an_olt_that_cannot_be_managed_ends_the_run_at_once():
    class Old(ponemu.Olt):
        def step(self, now_ps, inputs):
            return [one for one in super().step(now_ps, inputs) if not isinstance(one, Event)]

    async with (
        Session(load_scenario(network_of({})), Hosting(factories={"olt": Old})) as session,
        serving_openolt(session, endpoint_from("127.0.0.1:0", None, False, None), {}),
    ):
        with pytest.raises(ponemu.RunAbortedError, match="needs an OLT that offers"):
            await session.run()
