"""How each ONU's fibre and laser truly moved, and how far off its bursts arrived."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from phy.units import NS
from ponemu.observers.report.collecting.base import Collector, RunContext
from ponemu.observers.report.data import DriftData, OnuDrift
from ponemu.observers.report.series import Series
from ponemu.observers.signals import UpstreamSignal
from ponemu.results.trace import Record
from ponemu.scenario.names import OLT

SHOWN_ONUS = 6
MOST_OPEN_GRANTS = 8192


@dataclass
class _DriftSeries:
    round_trip_ns: Series = field(default_factory=Series)
    laser_offset_mhz: Series = field(default_factory=Series)
    timing_ns: Series = field(default_factory=Series)
    frequency_mhz: Series = field(default_factory=Series)


class DriftCollector(Collector):
    """Collects each ONU's true round trip and laser offset, and the errors of its data bursts."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._intended_ps: dict[int | None, int] = {}
        self._courses: defaultdict[str, _DriftSeries] = defaultdict(_DriftSeries)
        self._timing_ns, self._frequency_mhz = Series(), Series()

    def on_event(self, record: Record) -> None:
        """Note when the OLT intends each granted burst to arrive."""
        if record.event == "grant" and record.node == OLT:
            self._intended_ps[record.fields["grant"]] = int(record.fields["arrival_ps"])
            if len(self._intended_ps) > MOST_OPEN_GRANTS:
                del self._intended_ps[next(iter(self._intended_ps))]

    def on_upstream(self, signal: UpstreamSignal) -> None:
        """Add a data burst's truth and errors to the series."""
        arrival = signal.arrival
        intended_ps = self._intended_ps.pop(arrival.label.grant, None)
        if arrival.label.kind != "data":
            return
        course, truth = self._courses[arrival.node], self._context.truth(arrival.node)
        time_ps = arrival.arrival_ps
        course.round_trip_ns.add(time_ps, truth.round_trip_ps / NS)
        course.laser_offset_mhz.add(time_ps, truth.laser_offset_hz / 1e6)
        for series in (course.frequency_mhz, self._frequency_mhz):
            series.add(time_ps, arrival.frequency_error_hz / 1e6)
        if intended_ps is not None:
            for series in (course.timing_ns, self._timing_ns):
                series.add(time_ps, (time_ps - intended_ps) / NS)

    def plot_data(self) -> DriftData:
        """Return the series of the ONUs that moved or erred most, and the errors of all."""
        timing_ns = self._profile.timing_tolerance_ps / NS
        frequency_mhz = self._profile.frequency_tolerance_hz / 1e6
        courses = [
            OnuDrift(
                onu=name,
                round_trip_ns=course.round_trip_ns.table(),
                laser_offset_mhz=course.laser_offset_mhz.table(),
                timing_ns=course.timing_ns.table(),
                frequency_mhz=course.frequency_mhz.table(),
            )
            for name, course in self._courses.items()
        ]

        def severity(course: OnuDrift) -> float:
            """Return the sum of an ONU's drifts and largest errors, each in tolerances."""
            moved_ns = np.ptp(course["round_trip_ns"][:, 1:])
            moved_mhz = np.ptp(course["laser_offset_mhz"][:, 1:])
            off_ns = np.abs(course["timing_ns"][:, 1:]).max(initial=0.0)
            off_mhz = np.abs(course["frequency_mhz"][:, 1:]).max(initial=0.0)
            return float((moved_ns + off_ns) / timing_ns + (moved_mhz + off_mhz) / frequency_mhz)

        return DriftData(
            courses=sorted(courses, key=severity, reverse=True)[:SHOWN_ONUS],
            timing_ns=self._timing_ns.table(),
            frequency_mhz=self._frequency_mhz.table(),
            timing_tolerance_ns=timing_ns,
            frequency_tolerance_mhz=frequency_mhz,
        )
