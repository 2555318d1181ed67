"""Latency and drift, over the run."""

from typing import Literal

import numpy as np

from phy.dsp import Reals
from ponemu.observers.report.data import DriftData
from ponemu.observers.report.drawing.plot import HALF, Axis, Figure, Legend, Plot
from ponemu.observers.report.events import EventSummary
from ponemu.observers.report.formatting import counted, shortened

COLOURS = ("blue", "ranging", "operation", "calibration", "registration", "lost_sync")
HEIGHT = 240
SPARSE_ROWS = 40


def latency(events: EventSummary) -> list[Figure]:
    """Draw the packets' latency over time, and its distribution."""
    if not (counts := events.latency_counts()):
        return []
    table = events.latency_us.table()
    scale = Axis(0, 1.08 * table[:, 3].max() + 1e-3, "Latency (µs)")
    course = Plot(HALF, HEIGHT, Axis.of_time(0, events.end_ps, "Delivered at"), scale)
    course.band(table[:, 0], table[:, 1], table[:, 3], "blue")
    _trace(course, table[:, 0], table[:, 2], "blue")

    latencies_us, packets = np.array(counts).T
    shares = 100 * np.cumsum([0, *packets]) / packets.sum()
    spread = Plot(HALF, HEIGHT, scale, Axis(0, 104, "Packets within it (%)"))
    spread.line(np.repeat([0, *latencies_us, scale.high], 2)[1:-1], np.repeat(shares, 2), "blue")
    total = counted(int(packets.sum()), "packet")
    return [
        course.figure("Over time", "The mean, and the range, over all ONUs."),
        spread.figure("Distribution", f"{total}, from their making to the end of their bursts."),
    ]


def drift(kept: DriftData | None, events: EventSummary) -> list[Figure]:
    """Draw the drift of the round trips and lasers, and the errors that are left at the OLT."""
    if not kept or not kept["courses"]:
        return []
    names = [shortened(course["onu"], 22) for course in kept["courses"]]
    legend = list(zip(COLOURS, names, strict=False))
    return [
        _movement(kept, events, "round_trip_ns", legend),
        _error(kept, events, "timing_ns", kept["timing_tolerance_ns"], legend),
        _movement(kept, events, "laser_offset_mhz", legend),
        _error(kept, events, "frequency_mhz", kept["frequency_tolerance_mhz"], legend),
    ]


def _movement(
    kept: DriftData,
    events: EventSummary,
    key: Literal["round_trip_ns", "laser_offset_mhz"],
    legend: Legend,
) -> Figure:
    title, unit = ("Round trip", "ns") if key == "round_trip_ns" else ("Laser offset", "MHz")
    truths, estimates = [], []
    for course in kept["courses"]:
        origin = [0, course[key][0, 2]]
        truths.append(course[key][:, [0, 2]] - origin)
        estimates.append(events.estimates[course["onu"]][key].table()[:, [0, 2]] - origin)
    change = Axis.around(np.concatenate(truths + estimates)[:, 1], f"Change ({unit})", 0.1)
    plot = Plot(HALF, HEIGHT, Axis.of_time(0, events.end_ps), change)
    for truth, estimate, (style, _) in reversed(list(zip(truths, estimates, legend, strict=True))):
        plot.line(truth[:, 0], truth[:, 1], style)
        sparse = estimate[:: len(estimate) // SPARSE_ROWS + 1]
        plot.dots(sparse[:, 0], sparse[:, 1], f"small {style}")
    return plot.figure(title, "Lines are the truth, and dots the OLT's estimates.", legend)


def _error(
    kept: DriftData,
    events: EventSummary,
    key: Literal["timing_ns", "frequency_mhz"],
    tolerance: float,
    legend: Legend,
) -> Figure:
    title, unit = ("Timing error", "ns") if key == "timing_ns" else ("Frequency error", "MHz")
    everyone, time = kept[key], Axis.of_time(0, events.end_ps)
    worst = float(np.abs(everyone[:, 1:]).max(initial=0.0))
    reach = max(worst, tolerance)
    plot = Plot(HALF, HEIGHT, time, Axis.around([-reach, reach], f"Error ({unit})"))
    plot.band(everyone[:, 0], everyone[:, 1], everyone[:, 3], "initial")
    for limit in (-tolerance, tolerance):
        plot.line([time.low, time.high], [limit, limit], "ink thin dashed")
    for course, (style, _) in reversed(list(zip(kept["courses"], legend, strict=True))):
        _trace(plot, course[key][:, 0], course[key][:, 2], style)
    caption = (
        f"Grey spans all bursts of all ONUs: at most {worst:.3g} {unit} off. "
        f"The tolerance is ±{tolerance:.3g} {unit}."
    )
    return plot.figure(f"{title} at the OLT", caption, legend)


def _trace(plot: Plot, times_ps: Reals, values: Reals, style: str) -> None:
    plot.line(times_ps, values, style)
    if len(values) <= SPARSE_ROWS:
        plot.dots(times_ps, values, f"small {style}")
