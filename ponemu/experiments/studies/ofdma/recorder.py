"""Records the timing and EVM of every data burst in a run."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from mac.messages import RangingTime
from odn import Arrival
from phy.node import Action
from phy.units import NS, SECOND
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.run.turn import Turn


@dataclass(slots=True)
class DataBurst:
    """One upstream data burst. If the OLT missed it, its EVM and its estimate are NaN."""

    minutes: float
    late_ns: float
    """How much later it truly arrived than the OLT intended."""
    is_corrected: bool
    """Whether the ONU has read a new delay since its last burst."""
    evm_pct: float = math.nan
    round_trip_ns: float = math.nan
    """The OLT's estimate, once it has heard the burst."""


class BurstRecorder(Observer):
    """The observer that lists each ONU's data bursts in `bursts`."""

    def __init__(self) -> None:
        self.bursts: dict[str, list[DataBurst]] = defaultdict(list)
        """The bursts of each ONU, by its name."""
        self._intended_ps: dict[int, int] = {}
        self._told: set[str] = set()
        self._unheard: dict[int, DataBurst] = {}
        self._last_heard: dict[str, DataBurst] = {}
        self._round_trips_ns: dict[str, float] = {}

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Add each data burst that is sent, with its true timing error."""
        for arrival in arrivals:
            if arrival.label.kind == "data" and (grant := arrival.label.grant) is not None:
                late_ns = (arrival.arrival_ps - self._intended_ps.pop(grant)) / NS
                minutes, is_corrected = arrival.arrival_ps / (60 * SECOND), turn.node in self._told
                self._told.discard(turn.node)
                self._unheard[grant] = DataBurst(minutes, late_ns, is_corrected)
                self.bursts[arrival.node].append(self._unheard[grant])

    def on_event(self, record: Record) -> None:
        """Follow the OLT's grants, and add its EVM and estimate to each burst that it receives."""
        fields = record.fields
        if record.event == "grant" and fields["kind"] == "data":
            self._intended_ps[fields["grant"]] = fields["arrival_ps"]
        elif record.event == "ploam_received" and fields["message"] == RangingTime.title:
            self._told.add(record.node)
        elif record.event == "burst_received" and fields["grant"] in self._unheard:
            self._last_heard[fields["serial"]] = burst = self._unheard.pop(fields["grant"])
            burst.evm_pct = 100 * math.sqrt(fields["error_energy"] / fields["symbols"])
            burst.round_trip_ns = self._round_trips_ns[fields["serial"]]
        elif record.event == "onu_estimated":  # only when the estimate has moved
            self._round_trips_ns[fields["serial"]] = fields["round_trip_ns"]
            if fields["serial"] in self._last_heard:
                self._last_heard[fields["serial"]].round_trip_ns = fields["round_trip_ns"]
