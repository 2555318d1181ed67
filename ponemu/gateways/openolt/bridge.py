"""The OLT's switch under a controller: a frame goes where its flow says, or nowhere."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from mac.config import MAX_PACKET_BYTES
from ponemu.gateways.openolt.ethernet import Frame
from ponemu.gateways.openolt.indications import IndicationStream
from ponemu.gateways.openolt.monitor import OltMonitor
from ponemu.gateways.openolt.onus import ManagedOnu
from ponemu.gateways.openolt.refusals import BadRequestError, NotServedError
from ponemu.gateways.tap.bridge import ETHERNET_HEADER_BYTES
from ponemu.gateways.tap.device import TapDevice
from ponemu.run.session import Session
from ponemu.scenario.flows import TAP
from ponemu.scenario.names import OLT


class FlowBridge:
    """The NNI is the OLT's TAP interface, if it has one."""

    def __init__(
        self,
        session: Session,
        monitor: OltMonitor,
        stream: IndicationStream,
        taps: Mapping[str, TapDevice],
    ) -> None:
        self._session, self._monitor, self._stream = session, monitor, stream
        self._nni = taps.get(OLT)
        self.flows: dict[int, Any] = {}
        self.nni_counters = Counter[str]()

    def add(self, flow: Any) -> None:
        """Add or replace one of OpenOLT's flows."""
        if flow.flow_type == "multicast" or flow.group_id:
            raise NotServedError("multicast flows are not served")
        if flow.flow_type not in ("upstream", "downstream"):
            raise BadRequestError(
                f"flow_type is upstream or downstream, not {flow.flow_type[:20]!r}"
            )
        if not (flow.flow_type == "downstream" and flow.action.cmd.trap_to_host):
            self._monitor.onus.named(flow.access_intf_id, flow.onu_id)
        self.flows[flow.flow_id] = flow

    def switch(self, data: bytes, came_from: str) -> None:
        """Pass on a frame from the NNI or from an ONU, by the matching flow of highest priority."""
        frame, onus = Frame.of(data), self._monitor.onus
        if came_from == OLT:
            self.nni_counters.update(rx_packets=1, rx_bytes=len(data))
            flows = [flow for flow in self.flows.values() if flow.flow_type == "downstream"]
        else:
            sender = onus.by_serial.get(self._session.emulation.onus[came_from].serial)
            own = ("upstream", sender and sender.onu_id)
            flows = [flow for flow in self.flows.values() if (flow.flow_type, flow.onu_id) == own]
        matching = (flow for flow in flows if frame.matches(flow.classifier))
        if not (flow := max(matching, key=lambda flow: flow.priority, default=None)):
            return
        if flow.action.cmd.trap_to_host:
            self._trap(flow, data)
        elif came_from != OLT:
            self.send_uplink(bytes(frame.after(flow.action)))
        elif onu := onus.by_id.get(flow.onu_id):
            self.send_down(onu, bytes(frame.after(flow.action)), TAP)

    def send_uplink(self, data: bytes) -> None:
        """Send a frame out of the NNI."""
        self.nni_counters.update(tx_packets=1, tx_bytes=len(data))
        if self._nni:
            self._nni.write(data)

    def send_down(self, onu: ManagedOnu, data: bytes, kind: str) -> None:
        """Send a frame across the fibre, in the flow of this kind."""
        emulation = self._session.emulation
        for name, score in emulation.onus.items():
            if score.serial == onu.serial:
                emulation.flows.inject(kind, name, "downstream", data, emulation.now_ps)
                return

    def _trap(self, flow: Any, data: bytes) -> None:
        names = ("onu_id", "uni_id", "gemport_id", "port_no", "cookie")
        origin = {name: max(getattr(flow, name), 0) for name in names}
        interface = "pon" if flow.flow_type == "upstream" else "nni"
        # The indication has only 32 bits for the flow's 64.
        self._stream.send(
            "pkt_ind", intf_type=interface, flow_id=flow.flow_id % 2**32, pkt=data, **origin
        )


def checked_frame(data: bytes) -> bytes:
    """Return a controller's packet, unless it cannot be a frame."""
    if not ETHERNET_HEADER_BYTES <= len(data) <= MAX_PACKET_BYTES:
        limits = f"{ETHERNET_HEADER_BYTES} to {MAX_PACKET_BYTES:,}"
        raise BadRequestError(f"a frame has {limits} bytes, not {len(data):,}")
    return data
