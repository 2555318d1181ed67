"""A sweep's plot: a panel for each metric, against the first varied key."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ponemu.experiments.figures import COLOURS, draw_curve, literal, panels, saved_figure
from ponemu.experiments.intervals import Estimate
from ponemu.experiments.sweep.grid import VariedValue
from ponemu.experiments.sweep.metrics import SweepMetric
from ponemu.experiments.sweep.summary import SweepSummary

_MARKERS = "ox^+s"
_MOST_IN_LEGEND = 24


def plot_sweep(path: Path, title: str, summary: SweepSummary) -> None:
    """Draws a panel for each metric, with a curve for each combination of the other varied keys."""
    metrics = summary.measured_metrics()
    with saved_figure(path, title) as figure:
        if not metrics:
            figure.text(0.5, 0.5, "Nothing was measured.", ha="center")
            return
        labelled: dict[str, Artist] = {}
        for axes, metric in zip(panels(figure, len(metrics)), metrics, strict=True):
            _draw_panel(axes, summary, metric)
            handles, labels = axes.get_legend_handles_labels()
            labelled |= dict(zip(labels, handles, strict=True))
        if 0 < len(labelled) <= _MOST_IN_LEGEND:
            columns = min(len(metrics), 3)
            figure.legend(labelled.values(), labelled, loc="outside lower center", ncols=columns)


def _draw_panel(axes: Axes, summary: SweepSummary, metric: SweepMetric) -> None:
    across = [setting[0] if setting else "all runs" for setting in summary.settings]
    if any(isinstance(value, str) for value in across):
        across = [textwrap.fill(str(value), 16) for value in across]
    curves: dict[str, list[tuple[VariedValue, Estimate]]] = {}
    for at, setting in zip(across, summary.settings, strict=True):
        others = zip(summary.keys[1:], setting[1:], strict=True)
        curve = curves.setdefault(", ".join(f"{key} = {value}" for key, value in others), [])
        if estimate := summary.estimate(setting, metric):
            curve.append((at, estimate))
    axes.set(title=literal(metric.name), xlabel=literal("".join(summary.keys[:1])))
    if metric.is_share:
        axes.set_ylim(-0.05, 1.05)
    elif metric.name.endswith(".ber"):
        _use_decades(axes, [estimate.value for curve in curves.values() for _, estimate in curve])
    for index, (label, points) in enumerate(curves.items()):
        if points:  # hollow markers of different shapes show where curves coincide
            colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
            draw_curve(axes, points, label, color=colour, marker=marker, fillstyle="none", ms=7)


def _use_decades(axes: Axes, ratios: Sequence[float]) -> None:
    """A log scale that turns linear below the smallest ratio, so that zero has its place."""
    if lowest := min(filter(None, ratios), default=0.0):
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(lowest)), linscale=0.5)
