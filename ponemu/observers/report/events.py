"""Summarises events.jsonl for the report, in one pass and in bounded memory."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phy.units import MS
from ponemu.observers.report.formatting import fields_text
from ponemu.observers.report.sequence import ENVELOPE, SEQUENCE_EVENTS, ActivationSequence
from ponemu.observers.report.series import Series
from ponemu.results.folder import event_lines
from ponemu.results.model import OnuResult, Result
from ponemu.scenario.names import OLT, PLANT

MOST_INCIDENTS = 200
MOST_ACTIVATIONS = 3
EXACT_CHANGES = 40
"""How many of an ONU's state changes are all kept. Later ones are thinned to what a page shows."""
SHOWN_CHANGES = 20_000
LATENCY_STEP = 1.005

_ROUTINE = frozenset(
    (
        "burst_received",
        "burst_missed",
        "packets_sent",
        "payload_received",
        "data_sent",
        "data_dropped",
    )
)


@dataclass(frozen=True)
class Incident:
    """An event of the scenario, an alarm, a collision or the loss of a node."""

    time_ps: int
    title: str
    onu: str | None
    details: str


class EventSummary:
    """The states, activations, incidents, latencies and estimates that a run's events tell of."""

    def __init__(
        self, result: Result, followed: Iterable[str] = (), mapped_ps: tuple[int, int] = (0, 0)
    ) -> None:
        """Keep estimates for the ONUs in `followed`, and quiet windows within `mapped_ps`."""
        onus = result["onus"]
        self.end_ps = max(round(float(result["emulated_ms"]) * MS), 1)
        self.states: dict[str, list[tuple[int, str]]] = {name: [] for name in onus}
        self.activations = [
            ActivationSequence(name, onus[name]["serial"]) for name in _shown_onus(onus)
        ]
        self.incidents: list[Incident] = []
        self.quiet_windows_ps: list[tuple[int, int]] = []
        self._mapped_ps = mapped_ps
        self.incident_count = self.unreadable_lines = 0
        self.latency_us = Series()
        self._latency_steps: Counter[int] = Counter()
        self.estimates = {
            name: {"round_trip_ns": Series(), "laser_offset_mhz": Series()} for name in followed
        }
        self._names = {onu["serial"]: name for name, onu in onus.items()}
        self._finest_ps = self.end_ps / min(SHOWN_CHANGES / max(len(onus), 1), 2000)

    def read(self, path: Path) -> None:
        """Add the events of a file.

        A line that makes no sense, such as the last of a killed run, is counted and skipped.
        """
        for name, line in event_lines(path):
            if name and self._is_routine(name):
                continue
            try:
                self._add(json.loads(line))
            except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
                self.unreadable_lines += 1

    def latency_counts(self) -> list[tuple[float, int]]:
        """Return (latency in µs, packets), to half a per cent and shortest first."""
        return [(LATENCY_STEP**step, count) for step, count in sorted(self._latency_steps.items())]

    def _is_routine(self, name: str) -> bool:
        is_for_sequences = name in SEQUENCE_EVENTS and name != "state"
        return name in _ROUTINE or (is_for_sequences and all(a.is_over for a in self.activations))

    def _add(self, event: Mapping[str, Any]) -> None:
        time_ps, node, name = int(event["time_ps"]), event["node"], event["event"]
        if name == "state" and node in self.states:
            self._change_state(self.states[node], time_ps, str(event["state"]))
        elif node == PLANT and name == "packets_delivered":
            for latency_us in event["latency_us"]:
                self._latency_steps[round(math.log(max(latency_us, 1e-3), LATENCY_STEP))] += 1
                self.latency_us.add(time_ps, latency_us)
        elif node == PLANT and name != "power_on":
            self._note(event, name, event.get("onu"))
        elif node == OLT:
            self._add_olts(event, name, time_ps)
        for activation in self.activations:
            if not activation.is_over:
                activation.add(event)

    def _add_olts(self, event: Mapping[str, Any], name: str, time_ps: int) -> None:
        if name == "alarm":
            self._note(event, f"alarm: {event.get('kind')}", self._onu_of(event))
        elif name == "onu_estimated":
            for key, series in self.estimates.get(self._onu_of(event) or "", {}).items():
                if event.get(key) is not None:
                    series.add(time_ps, float(event[key]))
        elif name == "quiet_window":
            start_ps, end_ps = event["start_ps"], event["start_ps"] + event["duration_ps"]
            if start_ps < self._mapped_ps[1] and end_ps > self._mapped_ps[0]:
                self.quiet_windows_ps.append((start_ps, end_ps))

    def _onu_of(self, event: Mapping[str, Any]) -> str | None:
        return self._names.get(str(event.get("serial")).upper())

    def _change_state(self, changes: list[tuple[int, str]], time_ps: int, state: str) -> None:
        if len(changes) > EXACT_CHANGES and time_ps - changes[-2][0] < self._finest_ps:
            changes.pop()
        changes.append((time_ps, state))

    def _note(self, event: Mapping[str, Any], title: str, onu: str | None) -> None:
        self.incident_count += 1
        if len(self.incidents) < MOST_INCIDENTS:
            details = fields_text(event, without=(*ENVELOPE, "onu", "kind", "serial", "onu_id"))
            self.incidents.append(Incident(int(event["time_ps"]), title, onu, details))


def _shown_onus(onus: Mapping[str, OnuResult]) -> list[str]:
    """Choose the most impaired ONU that joined, and then those that had the most trouble."""

    def impairment(name: str) -> float:
        iq = onus[name]["truth"]["tx_iq"]
        return sum(map(abs, iq["skew_ps"] + iq["imbalance_db"] + iq["phase_deg"])) if iq else 0.0

    joined = [name for name, onu in onus.items() if onu["activations"]]
    first = [max(joined, key=impairment)] if joined else []
    troubled = sorted(onus, key=lambda name: (name in joined, -onus[name]["attempts"]))
    tried = [name for name in troubled if onus[name]["attempts"] or onus[name]["state"] != "off"]
    return list(dict.fromkeys(first + tried))[:MOST_ACTIVATIONS]
