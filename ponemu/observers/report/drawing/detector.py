"""One registration window, and the detector's surface around one of its signals."""

import math

import numpy as np

from phy.dsp import Reals
from phy.units import NS, US
from ponemu.observers.report.data import WindowData
from ponemu.observers.report.drawing.heat import heat_image
from ponemu.observers.report.drawing.plot import HALF, THIRD, WIDE, Axis, Figure, Plot
from ponemu.observers.report.formatting import counted, number, time_text

MOST_LABELS = 16
LABEL_ROWS = 4
LABEL_SHARE = 0.06


def spectrogram(window: WindowData | None) -> list[Figure]:
    """Draw a registration window's spectrogram, with the OLT's detections marked."""
    if not window:
        return []
    found, levels_db = window["detections"], window["spectrogram_db"]
    time = Axis(0, window["duration_ps"], "Delay in the window (µs)", US)
    plot = Plot(WIDE, 220, time, _cells(window["frequencies_hz"] / 1e6, "Frequency (MHz)"))
    top_db = max(math.ceil(float(levels_db.max())), 3)
    plot.image(heat_image(levels_db, 0, top_db))
    centre_mhz = float(np.mean(window["frequencies_hz"])) / 1e6
    free_from_ps = [-math.inf] * LABEL_ROWS
    for one in found:
        delay_ps, offset_mhz = one["delay_ns"] * NS, centre_mhz + one["offset_mhz"]
        tip = f"code {one['code']}, {one['offset_mhz']:.1f} MHz, SNR {one['snr_db']:.1f} dB"
        plot.dots(delay_ps, offset_mhz, "found", tip)
        # A label ends just before its signal, in the highest row that has room.
        width_ps = LABEL_SHARE * time.high
        start_ps = max(delay_ps - width_ps, 0)
        row = next((row for row, free_ps in enumerate(free_from_ps) if free_ps <= start_ps), None)
        if row is not None and len(found) <= MOST_LABELS:
            free_from_ps[row] = start_ps + width_ps
            height = plot.y.high - (plot.y.high - plot.y.low) * 0.08 * (1 + row)
            plot.label(start_ps + width_ps, height, f"code {one['code']}", "light end", nudge=-5)
    title = f"Window {window['number']}, at {time_text(window['start_ps'])}"
    caption = f"The OLT's capture. Dots mark the {counted(len(found), 'signal')} that it found."
    return [plot.figure(title, caption, [("heat", f"0 to {top_db} dB over the noise")])]


def surfaces(window: WindowData | None) -> list[Figure]:
    """Draw one code's delay × frequency surface at each stage of cancellation."""
    if not window:
        return []
    focus, others = window["focus"], window["overlapping"]
    before, alone, after = window["surfaces_db"]
    stages = [(f"Code {focus['code']}, before cancellation", before)]
    if others:
        stages.append((f"With {counted(others, 'overlapping signal')} cancelled", alone))
    stages.append(("With its own signal cancelled too" if others else "After cancellation", after))
    top_db = max(math.ceil(float(window["surfaces_db"].max())), 10)
    delay = _cells(window["delays_ns"] - focus["delay_ns"], "Delay from the estimate (ns)")
    offset = _cells(window["offsets_mhz"], "Frequency offset (MHz)")
    figures = []
    for title, levels_db in stages:
        plot = Plot(THIRD if others else HALF, 270, delay, offset)
        plot.image(heat_image(levels_db, 0, top_db))
        peak, median = (number(float(of(levels_db)), ".1f") for of in (np.max, np.median))
        legend = [("heat", f"0 to {top_db} dB over the noise")]
        figures.append(plot.figure(title, f"Peak {peak} dB, median {median} dB.", legend))
    return figures


def _cells(centres: Reals, label: str) -> Axis:
    half = float(centres[1] - centres[0]) / 2
    return Axis(float(centres[0]) - half, float(centres[-1]) + half, label)
