"""Turns what the OLT logs into indications and counters. It reads no truth, and no ONU's log."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from odn import Arrival
from phy.node import Action, Deliver
from phy.units import MS, NS
from ponemu.errors import RunAbortedError
from ponemu.gateways.openolt.indications import IndicationStream
from ponemu.gateways.openolt.onus import PON_PORT, ManagedOnu, ManagedOnus, serial_fields
from ponemu.results.trace import Record
from ponemu.run.flows.host import FlowHost
from ponemu.run.observer import Observer
from ponemu.run.turn import Turn
from ponemu.scenario.names import OLT, PLANT

REDISCOVERY_S = 5.0
"""An ONU that waits for its ONU-ID is announced at most this often, by the wall clock."""
STILL_THERE_PS = 50 * MS
"""A new client is told of the waiting ONUs that have been heard within this time."""

ALARMS = {
    "loss_of_bursts": ("onu_alarm_ind", "los_status", "lob_status"),
    "mic_failure": ("onu_alarm_ind", "lopc_mic_error_status"),
    "drift_of_window": ("onu_drift_of_window_ind", "status"),
    "interference": ("onu_tiwi_ind", "status"),
    "no_flow_report": ("onu_loss_omci_ind", "status"),
    "deactivation_failure": ("onu_deactivation_failure_ind", "status"),
}
"""For each of the OLT's alarms, the indication and its fields that say `on` or `off`."""

ENDED_BY = {
    "burst_received": {"loss_of_bursts", "mic_failure"},
    "drift_ended": {"drift_of_window", "interference"},
    "omci_received": {"no_flow_report"},
    "id_assigned": {"deactivation_failure", "drift_of_window", "interference"},
}


class OltMonitor(Observer):
    """Follows the OLT. It calls `on_power_up` when that starts, and `on_restart` when it goes."""

    def __init__(
        self,
        stream: IndicationStream,
        flows: FlowHost,
        on_power_up: Callable[[], None],
        on_restart: Callable[[], None],
    ) -> None:
        self._stream, self._flows = stream, flows
        self._on_power_up, self._on_restart = on_power_up, on_restart
        self._is_manageable = False
        self.forget()

    def forget(self) -> None:
        """Begin anew, as after a reboot."""
        self.onus, self.has_lost_all = ManagedOnus(), False
        self.is_enabled = self.is_lit = True
        self.totals = Counter[str]()
        self._heard_ps: dict[str, int] = {}
        self._announced_s: dict[str, float] = {}

    def is_withheld(self, serial: str) -> bool:
        """Say whether the controller keeps an ONU out of service."""
        onu = self.onus.by_serial.get(serial)
        return not (self.is_lit and onu and onu.is_active)

    def retell(self, now_ps: int) -> None:
        """Tell a new client of each ONU."""
        self._announced_s.clear()
        for serial, heard_ps in list(self._heard_ps.items()):
            if self.is_lit and now_ps - heard_ps < STILL_THERE_PS:
                self._discovered(serial, heard_ps)
        for onu in self.onus:
            for kind in sorted(onu.alarms):
                self._send_alarm(onu, kind, "on")
            self.tell_state(onu)

    def tell_state(self, onu: ManagedOnu) -> None:
        """Send an ONU's operational and administrative states, unless the whole OLT is down."""
        if not self.is_enabled:
            return
        oper, admin = ("up" if state else "down" for state in (onu.is_up, onu.is_active))
        self._stream.send("onu_ind", **onu.identity(), oper_state=oper, admin_state=admin)

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Count the packets that the OLT delivers."""
        if turn.node != OLT:
            return
        if not self._is_manageable:
            raise RunAbortedError("--openolt needs an OLT that offers the feature 'management'")
        for action in actions:
            if isinstance(action, Deliver) and (flow := self._flows.of_port.get(action.port)):
                counts = {
                    "rx_packets": len(action.packets),
                    "rx_bytes": sum(map(len, action.packets)),
                }
                self._count(flow.account.config.serial, counts)

    def on_event(self, record: Record) -> None:
        """Handle one event."""
        event, fields = record.event, record.fields
        if record.node == PLANT and event == "restart_olt":
            self._on_restart()
        elif record.node != OLT:
            return
        elif event == "features" and "management" in fields["offers"]:
            self._is_manageable = True
            self._on_power_up()
        elif event == "onu_discovered":
            self._discovered(fields["serial"], record.time_ps)
        elif event == "data_sent" and (flow := self._flows.of_port.get(fields["port"])):
            counts = {"tx_packets": fields["count"], "tx_bytes": fields["bytes"]}
            self._count(flow.account.config.serial, counts)
        elif onu := self.onus.by_serial.get(fields.get("serial") or ""):
            for kind in sorted(onu.alarms.intersection(ENDED_BY.get(event, ()))):
                onu.alarms.remove(kind)
                self._send_alarm(onu, kind, "off")
            self._follow(onu, event, fields)

    def _follow(self, onu: ManagedOnu, event: str, fields: Mapping[str, Any]) -> None:
        match event:
            case "burst_received" if "blocks" in fields:
                onu.counters["fec_codewords"] += fields["blocks"]
                onu.counters["fec_codewords_uncorrectable"] += fields["blocks_lost"]
                onu.counters["fec_corrected_symbols"] += fields["bit_errors"]
            case "burst_missed":
                onu.counters["delimiter_miss_detection"] += 1
            case "omci_received":
                onu.counters["rx_omci"] += 1
                self._stream.send("omci_ind", onu_id=onu.onu_id, pkt=bytes.fromhex(fields["hex"]))
            case "onu_up" | "onu_down" if onu.is_active and fields["onu_id"] == onu.onu_id:
                if onu.is_up != (event == "onu_up"):
                    onu.is_up = not onu.is_up
                    self.tell_state(onu)
            case "power_measured":
                onu.power_dbm = fields["dbm"]
            case "onu_estimated":
                _note_round_trip(onu, fields["round_trip_ns"])
            case "alarm":
                self._raise(onu, fields)

    def _discovered(self, serial: str, time_ps: int) -> None:
        self._heard_ps[serial], now_s = time_ps, time.monotonic()
        onu = self.onus.by_serial.get(serial)
        is_due = now_s - self._announced_s.get(serial, -REDISCOVERY_S) >= REDISCOVERY_S
        if onu and onu.is_active:
            del self._heard_ps[serial]
        elif is_due:
            self._announced_s[serial] = now_s
            self._stream.send("onu_disc_ind", serial_number=serial_fields(serial))

    def note_activation(self, serial: str) -> None:
        """Forget an ONU's discovery, so that its next one is announced at once."""
        self._heard_ps.pop(serial, None)
        self._announced_s.pop(serial, None)

    def _raise(self, onu: ManagedOnu, fields: Mapping[str, Any]) -> None:
        kind = fields["kind"]
        onu.counters["rx_ploams_error"] += kind == "mic_failure"
        if kind == "rogue_onu":
            self._stream.send("onu_disabled_ind", **onu.identity())
        elif kind in ALARMS and kind not in onu.alarms and self.is_lit:
            onu.alarms.add(kind)
            drift = {"drift": round(abs(fields["late_ns"]) * NS)} if "late_ns" in fields else {}
            self._send_alarm(onu, kind, "on", **drift)

    def _send_alarm(self, onu: ManagedOnu, kind: str, status: str, **details: int) -> None:
        indication, *names = ALARMS[kind]
        self._stream.alarm(indication, onu_id=onu.onu_id, **dict.fromkeys(names, status), **details)
        lost = [
            "loss_of_bursts" in one.alarms for one in self.onus if one.round_trip_ns is not None
        ]
        if kind == "loss_of_bursts" and all(lost) != self.has_lost_all:
            self.has_lost_all = all(lost)
            self._stream.alarm("los_ind", intf_id=PON_PORT, status="on" if all(lost) else "off")

    def _count(self, serial: str, counts: Mapping[str, int]) -> None:
        self.totals.update(counts)
        if onu := self.onus.by_serial.get(serial):
            onu.counters.update(counts)


def _note_round_trip(onu: ManagedOnu, round_trip_ns: float) -> None:
    """Drift is how far the round trip has ever been from that with which the ONU came up."""
    onu.round_trip_ns = round_trip_ns
    if onu.ranged_ns is None or not onu.is_up:
        onu.ranged_ns = round_trip_ns
    drift_ps = round((round_trip_ns - onu.ranged_ns) * NS)
    name = "positive_drift" if drift_ps > 0 else "negative_drift"
    onu.counters[name] = max(onu.counters[name], abs(drift_ps))
