"""What is on the fibre: the upstream in time and frequency, and the spectrum each way."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ponemu.observers.report.data import MapBurst, Spectra, Spectrum, UpstreamMap, WindowData
from ponemu.observers.report.drawing.plot import HALF, WIDE, Axis, Figure, Plot
from ponemu.observers.report.events import EventSummary
from ponemu.observers.report.formatting import counted

KINDS = {
    "data": ("operation", "data"),
    "payload": ("operation", "payload"),
    "header": ("blue", "header"),
    "control": ("blue", "control"),
    "tfit": ("calibration", "TFIT"),
    "serial_number": ("ranging", "serial number"),
    "ranging": ("ranging", "serial number"),
    "registration": ("registration", "registration signal"),
}
OTHER = ("lost_sync", "other light")
QUIET = ("quiet", "quiet window")
MOST_TIPS = 250
MOST_HALOS = 25
SHOWN_RANGE_DB = 45


def upstream_map(stretch: UpstreamMap | None, events: EventSummary) -> list[Figure]:
    """Draw the upstream signals in time and frequency, without those that arrive after the run."""
    if not stretch or stretch["start_ps"] >= events.end_ps:
        return []
    start_ps, end_ps = stretch["start_ps"], min(stretch["end_ps"], events.end_ps)
    bursts = [burst for burst in stretch["bursts"] if burst["start_ps"] < end_ps]
    quiet_ps = events.quiet_windows_ps
    margin_ps, half_ghz = max(end_ps - start_ps, 10**6) / 60, stretch["baud_hz"] / 2e9
    time = Axis.of_time(max(start_ps - margin_ps, 0), end_ps + margin_ps, "Arrival at the OLT")
    centres_ghz = np.array(stretch["centres_hz"]) / 1e9
    frequency = Axis.around([centres_ghz - half_ghz, centres_ghz + half_ghz], "Frequency (GHz)")
    plot = Plot(WIDE, 380, time, frequency)
    plot.boxes(((time.low, time.high, c - half_ghz, c + half_ghz) for c in centres_ghz), "lane")
    plot.boxes(((*span, frequency.low, frequency.high) for span in quiet_ps), "quiet", QUIET[1])

    groups: defaultdict[tuple[str, str], list[MapBurst]] = defaultdict(list)
    for burst in bursts:
        groups[KINDS.get(burst["kind"], OTHER)].append(burst)
    legend = [look for look in dict.fromkeys([*KINDS.values(), OTHER]) if look in groups]
    for style, meaning in legend:
        group = groups[style, meaning]
        if len(bursts) > MOST_TIPS:
            plot.boxes(map(_box, group), f"{style} edged", meaning)
            continue
        for burst in group:
            plot.boxes([_box(burst)], f"{style} edged", f"{burst['onu']}: {meaning}")
    faint_hz = (frequency.high - frequency.low) * 1e9 / 50
    codes = [burst for burst in groups[KINDS["registration"]] if burst["width_hz"] < faint_hz]
    if len(codes) <= MOST_HALOS:
        for burst in codes:
            place = burst["start_ps"], burst["centre_hz"] / 1e9
            plot.dots(*place, "registration halo")
            plot.dots(*place, "registration small", f"{burst['onu']}: registration signal")
    caption = (
        f"The plant's record of {counted(len(bursts), 'signal')}. Grey lanes are the subcarriers. "
        "Short bursts are drawn wider than they are."
    )
    return [plot.figure("Time × frequency", caption, legend + [QUIET] * bool(quiet_ps))]


def _box(burst: MapBurst) -> tuple[float, float, float, float]:
    centre_ghz, half_ghz = burst["centre_hz"] / 1e9, burst["width_hz"] / 2e9
    start_ps = burst["start_ps"]
    return start_ps, start_ps + burst["duration_ps"], centre_ghz - half_ghz, centre_ghz + half_ghz


def spectra(kept: Spectra | None, window: WindowData | None) -> list[Figure]:
    """Draw the upstream and the downstream spectrum."""
    if not kept:
        return []
    upstream = kept["upstream"] + ([window["spectrum"]] if window else [])
    caption = "Each band is from its own capture, so they were not all lit at once."
    views = (
        ("Upstream, as the OLT received it", upstream, caption),
        ("Downstream, as the OLT sent it", kept["downstream"], "Before its transmitter's optics."),
    )
    return [_spectrum(*view) for view in views if view[1]]


def _spectrum(title: str, traces: Sequence[Spectrum], caption: str) -> Figure:
    reach_ghz = max(np.abs(trace["frequencies_hz"]).max() for trace in traces) / 1e9
    levels = np.concatenate([trace["dbm_per_ghz"] for trace in traces])
    floor = max(levels.min() - 3, levels.max() - SHOWN_RANGE_DB)
    level = Axis(floor, levels.max() + 4, "Density (dBm/GHz)")
    plot = Plot(HALF, 250, Axis.around([-reach_ghz, reach_ghz], "Frequency (GHz)"), level)
    looks = [KINDS.get(trace["kind"], OTHER) for trace in traces]
    curves = [
        (trace["frequencies_hz"] / 1e9, np.maximum(trace["dbm_per_ghz"], floor), style)
        for trace, (style, _) in zip(traces, looks, strict=True)
    ]
    for ghz, shown, style in curves:
        plot.band(ghz, np.full(ghz.size, floor), shown, style)
    for ghz, shown, style in curves:
        plot.line(ghz, shown, style)
    return plot.figure(title, caption, list(dict.fromkeys(looks)))
