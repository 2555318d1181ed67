"""OpenOLT's methods, under their own names. Each returns the fields of its answer, if any."""

import secrets
import time
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, TypeAlias

from mac.omci import MESSAGE_BYTES, MIC_BYTES
from phy.fibre import length_km_of
from phy.node import Command
from phy.units import NS
from ponemu.gateways.openolt.bridge import FlowBridge, checked_frame
from ponemu.gateways.openolt.contracts import Contracts
from ponemu.gateways.openolt.indications import Inbox, IndicationStream
from ponemu.gateways.openolt.monitor import OltMonitor
from ponemu.gateways.openolt.onus import (
    NNI_PORT,
    ONU_IDS,
    PON_PORT,
    ManagedOnu,
    check_interface,
    serial_fields,
    serial_of,
)
from ponemu.gateways.openolt.refusals import BadRequestError, RefusalError, UnknownError
from ponemu.gateways.tap.device import TapDevice
from ponemu.run.session import Session
from ponemu.scenario.admission import line_capacities
from ponemu.scenario.flows import CONTROLLER

Fields: TypeAlias = dict[str, Any]

POOLS = {
    "ONU_ID": (ONU_IDS[0], ONU_IDS[-1]),
    "ALLOC_ID": (1024, 16383),
    "GEMPORT_ID": (1024, 16383),
}


class OpenOltCalls:
    """One OLT with one PON and one NNI. All but the heartbeat run on the emulation's event loop."""

    def __init__(self, session: Session, port: int, taps: Mapping[str, TapDevice]) -> None:
        self._session, self._port, self._emulation = session, port, session.emulation
        self.stream = stream = IndicationStream()
        self._monitor = OltMonitor(stream, session.emulation.flows, self._manage, self._forget)
        self._contracts = Contracts(session, taps)
        self.bridge = FlowBridge(session, self._monitor, stream, taps)
        self._forget()
        self._emulation.is_withheld = self._monitor.is_withheld
        session.observers.append(self._monitor)

    def GetDeviceInfo(self, _: Any) -> Fields:
        """Describe the OLT. Its port number tells it from others on this host."""
        pools = [{"type": kind, "start": start, "end": end} for kind, (start, end) in POOLS.items()]
        return {
            "vendor": "ponemu",
            "model": self._session.scenario.profile,
            "firmware_version": version("ponemu"),
            "device_id": (b"\x02" + self._port.to_bytes(5)).hex(":"),
            "device_serial_number": f"PONEMU{self._port}",
            "previously_connected": self._was_connected,
            "pon_ports": 1,
            "nni_ports": 1,
            "ranges": [{"intf_ids": [0], "technology": "XGS-PON", "pools": pools}],
        }

    def HeartbeatCheck(self, _: Any) -> Fields:
        """Return the number that changes with each reboot."""
        return {"heartbeat_signature": self._signature}

    def EnableIndication(self, _: Any) -> Inbox:
        """Open the stream, which begins with the present state of everything."""
        inbox, self._was_connected = self.stream.open(), True
        self._tell_olt_state()
        line = line_capacities(self._session.scenario)["downstream"]
        speed_mbps = round(1000 * line.capacity_gbps)
        self.stream.send("intf_oper_ind", type="nni", oper_state="up", speed=speed_mbps)
        self._tell_pon_state()
        self._monitor.retell(self._session.now_ps)
        return inbox

    def Reboot(self, _: Any) -> None:
        """Restart the OLT."""
        self._forget()
        self._emulation.reboot_olt()

    def DisableOlt(self, _: Any) -> None:
        """Put out the PON's light, and report the OLT as down."""
        self._monitor.is_enabled = False
        self._light(False)
        self._tell_olt_state()

    def ReenableOlt(self, _: Any) -> None:
        """Undo DisableOlt."""
        self._monitor.is_enabled = True
        self._tell_olt_state()
        self._light(True)
        for onu in self._monitor.onus:
            if onu.is_up:  # the darkness was too short to lose it
                self._monitor.tell_state(onu)

    def DisablePonIf(self, request: Any) -> None:
        """Put out the PON's light."""
        check_interface(request.intf_id)
        self._light(False)

    def EnablePonIf(self, request: Any) -> None:
        """Light the PON again."""
        check_interface(request.intf_id)
        if not self._monitor.is_enabled:
            raise RefusalError("the OLT is disabled")
        self._light(True)

    def ActivateOnu(self, request: Any) -> None:
        """Let a serial number in under this ONU-ID, now or whenever it comes."""
        check_interface(request.intf_id)
        onu = self._monitor.onus.bind(request.onu_id, serial_of(request.serial_number))
        self._provision(onu, is_active=True)
        self._monitor.note_activation(onu.serial)

    def DeactivateOnu(self, request: Any) -> None:
        """Take back an ONU's ONU-ID. It is then discovered again."""
        self._provision(onu := self._onu(request), is_active=False)
        self._monitor.tell_state(onu)

    def DeleteOnu(self, request: Any) -> None:
        """Deactivate an ONU, and forget it with its schedulers and flows."""
        self._provision(onu := self._onu(request), is_active=False)
        self._monitor.onus.remove(onu)
        self._contracts.forget(onu.serial)
        flows = self.bridge.flows.items()
        self.bridge.flows = {key: flow for key, flow in flows if flow.onu_id != onu.onu_id}

    def DisableOnuSerialNumber(self, request: Any) -> None:
        """Send Disable_Serial_Number."""
        self._order(request, "disable")

    def EnableOnuSerialNumber(self, request: Any) -> None:
        """Let a disabled serial number start again."""
        self._order(request, "enable")

    def DisableOnu(self, request: Any) -> None:
        """Do as DisableOnuSerialNumber does."""
        self._order(request.intf_id_serial_num, "disable")

    def EnableOnu(self, request: Any) -> None:
        """Do as EnableOnuSerialNumber does."""
        self._order(request.intf_id_serial_num, "enable")

    def OmciMsgOut(self, request: Any) -> None:
        """Send a baseline message, given in hexadecimal. Our own MIC replaces any that it has."""
        onu = self._onu_in_service(request)
        try:
            message = bytes.fromhex(request.pkt.decode())
        except ValueError:
            raise BadRequestError("pkt should be an OMCI message in hexadecimal text") from None
        if len(message) not in (MESSAGE_BYTES, MESSAGE_BYTES + MIC_BYTES):
            raise BadRequestError(f"a baseline OMCI message has 44 or 48 bytes, not {len(message)}")
        self._command("omci", serial=onu.serial, hex=message[:MESSAGE_BYTES].hex())

    def CreateTrafficSchedulers(self, request: Any) -> None:
        """Set the rates of an ONU's flows."""
        self._contracts.create(self._onu(request).serial, request.traffic_scheds)

    def RemoveTrafficSchedulers(self, request: Any) -> None:
        """Stop the flows of these schedulers."""
        self._contracts.remove(self._onu(request).serial, request.traffic_scheds)

    def CreateTrafficQueues(self, request: Any) -> None:
        """Check the ONU. A scheduler has its one queue already, which all its GEM ports share."""
        if request.onu_id < 2**31:  # else they are the NNI's, under the ONU-ID −1
            self._onu(request)

    RemoveTrafficQueues = CreateTrafficQueues

    def FlowAdd(self, request: Any) -> None:
        """Add a rule to the switch."""
        self.bridge.add(request)

    def FlowRemove(self, request: Any) -> None:
        """Remove a rule from the switch."""
        if self.bridge.flows.pop(request.flow_id, None) is None:
            raise UnknownError(f"there is no flow {request.flow_id}")

    def OnuPacketOut(self, request: Any) -> None:
        """Send a frame to an ONU."""
        self.bridge.send_down(self._onu_in_service(request), checked_frame(request.pkt), CONTROLLER)

    def UplinkPacketOut(self, request: Any) -> None:
        """Send a frame out of the NNI."""
        check_interface(request.intf_id)
        self.bridge.send_uplink(checked_frame(request.pkt))

    def GetLogicalOnuDistanceZero(self, request: Any) -> Fields:
        """Return the nearest that an ONU may be, in metres."""
        check_interface(request.intf_id)
        nearest_m = round(1000 * self._session.scenario.reach_km[0])
        return {"onu_id": request.onu_id, "logical_onu_distance_zero": nearest_m}

    def GetLogicalOnuDistance(self, request: Any) -> Fields:
        """Return the length of an ONU's fibre in metres, from the round trip."""
        round_trip_ns = self._onu_in_service(request).round_trip_ns
        distance_m = max(round(1000 * length_km_of((round_trip_ns or 0) * NS)), 0)
        return self.GetLogicalOnuDistanceZero(request) | {"logical_onu_distance": distance_m}

    def GetPonRxPower(self, request: Any) -> Fields:
        """Return the latest measurement of the power that comes from an ONU."""
        if (onu := self._onu(request)).is_up:
            return {"onu_id": onu.onu_id, "status": "success", "rx_power_mean_dbm": onu.power_dbm}
        return {"onu_id": onu.onu_id, "status": "fail", "fail_reason": "FAIL_REASON_NO_DELIMITER"}

    def GetOnuStatistics(self, request: Any) -> Fields:
        """Return what the OLT has counted of an ONU since it was activated."""
        onu = self._onu(request)
        return {"onu_id": onu.onu_id, "timestamp": int(time.time()), **onu.counters}

    def GetOnuInfo(self, request: Any) -> Fields:
        """Return an ONU's state, and whether its signal is lost."""
        check_interface(request.intf_id)
        if (onu := self._monitor.onus.by_id.get(request.onu_id)) is None:
            return {"onu_id": request.onu_id, "state": "NOT_CONFIGURED"}
        state, is_lost = "ACTIVE" if onu.is_up else "INACTIVE", "loss_of_bursts" in onu.alarms
        return {"onu_id": onu.onu_id, "state": state, "losi": int(is_lost)}

    def GetPonInterfaceInfo(self, request: Any) -> Fields:
        """Return whether the PON is lit, and whether every ONU's signal is lost."""
        check_interface(request.intf_id)
        state = "ACTIVE_WORKING" if self._monitor.is_lit else "INACTIVE"
        return {"state": state, "los": int(self._monitor.has_lost_all)}

    def GetPonPortStatistics(self, request: Any) -> Fields:
        """Return the packets and bytes of all flows."""
        check_interface(request.intf_id)
        return self._port_statistics(PON_PORT)

    def GetNniPortStatistics(self, request: Any) -> Fields:
        """Return the frames and bytes that have passed the NNI."""
        check_interface(request.intf_id)
        return self._port_statistics(NNI_PORT)

    def CollectStatistics(self, _: Any) -> None:
        """Send both ports' statistics as indications."""
        for port in (NNI_PORT, PON_PORT):
            self.stream.send("port_stats", **self._port_statistics(port))

    def _port_statistics(self, port: int) -> Fields:
        counters = self._monitor.totals if port == PON_PORT else self.bridge.nni_counters
        return {"intf_id": port, "timestamp": int(time.time()), **counters}

    def _onu(self, request: Any) -> ManagedOnu:
        return self._monitor.onus.named(request.intf_id, request.onu_id)

    def _onu_in_service(self, request: Any) -> ManagedOnu:
        if not (onu := self._onu(request)).is_up:
            raise RefusalError(f"ONU {onu.onu_id} is down")
        return onu

    def _provision(self, onu: ManagedOnu, is_active: bool) -> None:
        onu.is_active, onu.is_up = is_active, onu.is_up and is_active
        self._command("provision", serial=onu.serial, onu_id=onu.onu_id if is_active else None)

    def _order(self, request: Any, order: str) -> None:
        check_interface(request.intf_id)
        self._command(order, serial=(serial := serial_of(request.onu_serial_number)))
        onu = self._monitor.onus.by_serial.get(serial)
        identity = onu.identity() if onu else {"serial_number": serial_fields(serial)}
        self.stream.send(f"onu_{order}d_ind", **identity)

    def _light(self, is_lit: bool) -> None:
        self._monitor.is_lit = is_lit
        self._manage()
        self._tell_pon_state()

    def _tell_olt_state(self) -> None:
        self.stream.send("olt_ind", oper_state="up" if self._monitor.is_enabled else "down")

    def _tell_pon_state(self) -> None:
        state = "up" if self._monitor.is_lit else "down"
        self.stream.send("intf_ind", oper_state=state)
        self.stream.send("intf_oper_ind", type="pon", oper_state=state)

    def _manage(self) -> None:
        self._command("manage", lit=self._monitor.is_lit)

    def _command(self, name: str, **arguments: Any) -> None:
        self._emulation.tell_olt(Command(name, arguments))

    def _forget(self) -> None:
        """Lose all that the controller has set up, as a reboot does."""
        self.stream.end("the OLT has rebooted")
        for onu in self._monitor.onus:
            self._contracts.forget(onu.serial)
        self._monitor.forget()
        self.bridge.flows.clear()
        self.bridge.nni_counters.clear()
        self._signature = 1 + secrets.randbelow(2**31 - 1)
        self._was_connected = False
