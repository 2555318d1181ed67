"""Each ONU's states over time."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import get_args

from ponemu.observers.report.drawing.plot import WIDE, Axis, Figure, Plot
from ponemu.observers.report.events import EventSummary
from ponemu.observers.report.formatting import shortened, time_text
from ponemu.results.model import State

STATES = get_args(State)
ROW_HEIGHT, MOST_HEIGHT, LABEL_HEIGHT = 26, 640, 13
LONGEST_LABEL = 22
MOST_MARKS = 40


def timelines(events: EventSummary) -> list[Figure]:
    """Draw the whole run's states, after a closer look if the first activations are lost in it."""
    if not any(events.states.values()):
        return []
    joined = (
        next((time_ps for time_ps, state in changes if state == "operation"), 0)
        for changes in events.states.values()
    )
    early_ps = max((time_ps for time_ps in joined if time_ps < events.end_ps / 8), default=0)
    if not early_ps:
        return [_timeline("The whole run", events, events.end_ps)]
    return [
        _timeline("The first activations", events, round(1.2 * early_ps)),
        _timeline("The whole run", events, events.end_ps),
    ]


def _timeline(title: str, events: EventSummary, end_ps: int) -> Figure:
    count = len(events.states)
    is_crowd = count * LABEL_HEIGHT > MOST_HEIGHT
    rows = dict(sorted(events.states.items(), key=_progress)) if is_crowd else events.states
    row_height = max(min(ROW_HEIGHT, MOST_HEIGHT / count), 1)
    labels = [shortened(name, LONGEST_LABEL) for name in rows]
    plot = Plot(
        WIDE,
        round(count * row_height) + 48,
        Axis.of_time(0, end_ps),
        Axis(0, count, has_ticks=False),
        left=max(14 + 7 * max(map(len, labels)), 58),
    )
    gap = 0.14 if row_height > 6 else 0.0
    boxes = defaultdict(list)
    for row, changes in enumerate(rows.values()):
        bottom = count - row - 1
        for (start_ps, state), (stop_ps, _) in pairwise([(0, "off"), *changes, (end_ps, "")]):
            if start_ps < min(stop_ps, end_ps):
                boxes[state].append((start_ps, stop_ps, bottom + gap, bottom + 1 - gap))
        if row % -int(-LABEL_HEIGHT // row_height) == 0:
            plot.label(0, bottom + 0.5, labels[row], "end name", nudge=-6)
    # A moment out of operation is drawn last, so that it shows however long the run.
    for state in sorted(STATES, key=lambda state: state not in ("off", "operation")):
        plot.boxes(boxes[state], state, state)
    for row, (name, changes) in enumerate(rows.items()):
        story = (f"{state} at {time_text(time_ps)}" for time_ps, state in changes[:8])
        tip = name if is_crowd else "\n".join([name, *story])
        plot.boxes([(0, end_ps, count - row - 1, count - row)], "unseen", tip)
    has_marks = _mark_incidents(plot, events, list(rows), end_ps)
    legend = [(state, state.replace("_", " ")) for state in STATES if boxes[state]]
    caption = "A row for each ONU, in the order in which they joined." if is_crowd else ""
    return plot.figure(title, caption, legend + [("ink", "event or alarm")] * has_marks)


def _progress(row: tuple[str, list[tuple[int, str]]]) -> list[float]:
    first_ps = {state: time_ps for time_ps, state in reversed(row[1])}
    return [first_ps.get(state, math.inf) for state in ("operation", "calibration", "ranging")]


def _mark_incidents(plot: Plot, events: EventSummary, names: list[str], end_ps: int) -> bool:
    rows = {name: row for row, name in enumerate(reversed(names))}
    shown = [one for one in events.incidents if one.time_ps <= end_ps][:MOST_MARKS]
    for one in shown:
        low, high = (rows[one.onu], rows[one.onu] + 1) if one.onu in rows else (0, len(rows))
        tip = f"{one.title} at {time_text(one.time_ps)}"
        plot.boxes([(one.time_ps, one.time_ps, low, high)], "ink", tip)
    return bool(shown)
