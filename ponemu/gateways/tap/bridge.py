"""The OLT's learning bridge, between its own TAP interface and those of the ONUs."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from mac.flows import FlowDirection
from ponemu.gateways.tap.device import TapDevice
from ponemu.run.flows.host import ReceivedPacket
from ponemu.run.session import Session
from ponemu.scenario.flows import TAP
from ponemu.scenario.names import OLT

ETHERNET_HEADER_BYTES = 14
MOST_ADDRESSES = 2**16


class LearningBridge:
    """Learns behind which port each Ethernet address lies. A port is a node's name."""

    def __init__(self, ports: list[str]) -> None:
        self._ports = ports
        self._port_of: dict[bytes, str] = {}

    def forward(self, frame: bytes, came_from: str) -> list[str]:
        """Return where a frame goes: to its address's port, or to all others if that is unknown."""
        if len(frame) < ETHERNET_HEADER_BYTES:
            return []
        destination, source = frame[:6], frame[6:12]
        if not source[0] & 1:  # a group address lies behind no one port
            self._port_of.pop(source, None)
            self._port_of[source] = came_from
        if len(self._port_of) > MOST_ADDRESSES:
            del self._port_of[next(iter(self._port_of))]
        known = self._port_of.get(destination)
        return [port for port in self._ports if port != came_from and known in (None, port)]


class TapGateway:
    """Carries the frames of TAP interfaces, by node, across a session's fibre.

    `switch` takes each frame that reaches the OLT, with its node, in place of the learning bridge.
    """

    def __init__(
        self,
        session: Session,
        devices: Mapping[str, TapDevice],
        switch: Callable[[bytes, str], None] | None = None,
    ) -> None:
        self._session, self._devices = session, devices
        self._switch = switch or self._learn_and_forward
        self._bridge = LearningBridge(list(devices))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Serve the interfaces on the running event loop."""
        loop, listeners = asyncio.get_running_loop(), self._session.emulation.flows.listeners
        listeners.append(self._deliver)
        for node, device in self._devices.items():
            loop.add_reader(device.descriptor, self._read, node)
            self._session.notify(f"{node} has the interface {device.name}")
        try:
            yield
        finally:
            listeners.remove(self._deliver)
            for device in self._devices.values():
                loop.remove_reader(device.descriptor)

    def _read(self, node: str) -> None:
        device = self._devices[node]
        try:
            for frame in device.read():
                if node == OLT:
                    self._switch(frame, OLT)
                else:
                    self._send(node, "upstream", frame)
        except OSError:
            asyncio.get_running_loop().remove_reader(device.descriptor)
            self._session.notify(f"the interface {device.name} of {node} has been deleted")

    def _deliver(self, packet: ReceivedPacket) -> None:
        if packet.destination == OLT:
            self._switch(packet.data, packet.source)
        elif device := self._devices.get(packet.destination):
            device.write(packet.data)

    def _learn_and_forward(self, frame: bytes, came_from: str) -> None:
        for port in self._bridge.forward(frame, came_from):
            if port == OLT:
                self._devices[OLT].write(frame)
            else:
                self._send(port, "downstream", frame)

    def _send(self, onu: str, direction: FlowDirection, frame: bytes) -> None:
        self._session.emulation.flows.inject(TAP, onu, direction, frame, self._session.now_ps)
