"""A PON controller that knows only `voltha-protos`."""

import asyncio

import grpc
from google.protobuf.message_factory import GetMessageClass
from voltha_protos import openolt_pb2, openolt_pb2_grpc

from tests.integration.processes.lab import PATIENCE_S
from tests.onu import omci

METHODS = openolt_pb2.DESCRIPTOR.services_by_name["Openolt"].methods_by_name


def serial(number):
    return {"vendor_id": b"OPEN", "vendor_specific": number.to_bytes(4)}


class Controller:
    """`await controller.Method(field=value)` makes a call."""

    def __init__(self, channel, metadata=()):
        self._stub, self._metadata = openolt_pb2_grpc.OpenoltStub(channel), metadata
        self.stream, self.unread = None, []

    def __getattr__(self, name):
        def call(**fields):
            request = GetMessageClass(METHODS[name].input_type)(**fields)
            options = {"wait_for_ready": True, "metadata": self._metadata}
            options["timeout"] = None if METHODS[name].server_streaming else PATIENCE_S
            return getattr(self._stub, name)(request, **options)

        return call

    async def refusal(self, name, **fields):
        try:
            await getattr(self, name)(**fields)
        except grpc.RpcError as error:
            return error.code().name

    def listen(self):
        self.stream, self.unread = self.EnableIndication(), []

    async def expect(self, kind, **fields):
        """Take the first unread indication, or alarm, of this kind and with these values."""
        index = 0
        async with asyncio.timeout(PATIENCE_S):
            while True:
                if index == len(self.unread):
                    one = await self.stream.read()
                    one = one.alarm_ind if one.HasField("alarm_ind") else one
                    self.unread.append((name := one.WhichOneof("data"), getattr(one, name)))
                name, found = self.unread[index]
                wanted = type(found)(**fields) if name == kind else None
                if wanted is not None and all(
                    getattr(found, key) == getattr(wanted, key) for key in fields
                ):
                    return self.unread.pop(index)[1]
                index += 1

    async def bring_up(self, number, onu_id):
        await self.expect("onu_disc_ind", serial_number=serial(number))
        await self.ActivateOnu(onu_id=onu_id, serial_number=serial(number))
        await self.expect("onu_ind", onu_id=onu_id, oper_state="up", serial_number=serial(number))

    async def omci(self, onu_id, *words):
        asked = omci.request(*words)
        await self.OmciMsgOut(onu_id=onu_id, pkt=asked.hex().encode())
        while (answer := (await self.expect("omci_ind", onu_id=onu_id)).pkt)[:2] != asked[:2]:
            pass
        return omci.contents_of(answer, asked)
