"""The one figure style, and the figure that every study gets from its rows."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ponemu.studies.intervals import Estimate
from ponemu.studies.table import SOURCES, Row, by_quantity

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""The Okabe-Ito palette, which colour-blind readers can tell apart."""

PANEL_INCHES = (5.0, 3.7)

_STYLE: dict[Any, Any] = {
    "axes.formatter.min_exponent": 3,  # 0.04 on a log axis, not 4 × 10⁻²
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.alpha": 0.3,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "savefig.dpi": 130,
}
_SOURCE_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"color": COLOURS[2], "marker": "*", "markersize": 10, "linestyle": "none"},
    "paper_method": {"color": COLOURS[1], "marker": "s", "linestyle": "--", "fillstyle": "none"},
    "ours": {"color": COLOURS[0], "marker": "o", "linestyle": "-"},
    "bound": {"color": "black", "marker": "_", "linestyle": ":"},
}


@contextmanager
def saved_figure(path: Path, title: str) -> Iterator[Figure]:
    """An empty figure in the house style, which is written to `path` at the end."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(layout="constrained")
        yield figure
        figure.suptitle(textwrap.fill(literal(title), round(11 * figure.get_figwidth())))
        figure.savefig(path)


def panels(figure: Figure, count: int) -> list[Axes]:
    """Sizes the figure for `count` panels, at most three abreast, and adds them."""
    columns = 2 if count == 4 else min(count, 3)
    lines = math.ceil(count / columns)
    figure.set_size_inches(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * lines)
    return [figure.add_subplot(lines, columns, index + 1) for index in range(count)]


def literal(text: str) -> str:
    """Keeps matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")


def draw_curve(
    axes: Axes, points: Sequence[tuple[float | str, Estimate]], label: str, **style: Any
) -> None:
    """Estimates with their intervals. Settings that are text are not joined by a line."""
    if any(isinstance(setting, str) for setting, _ in points):
        style["linestyle"] = "none"
        axes.margins(x=0.2)
    else:
        points = sorted(points, key=lambda point: point[0])
    settings: list[Any] = [literal(at) if isinstance(at, str) else at for at, _ in points]
    values = [estimate.value for _, estimate in points]
    if axes.get_yscale() == "log":  # a zero has no place there, but its interval still shows
        values = [value if value > 0 else math.nan for value in values]
    axes.plot(settings, values, label=literal(label), **style)
    for setting, (_, estimate) in zip(settings, points, strict=True):
        if estimate.interval is not None:
            ends = estimate.interval
            axes.plot([setting] * 2, ends, color=style["color"], marker="_", linewidth=0.8)


def draw_rows(figure: Figure, rows: Sequence[Row]) -> None:
    """A panel for each quantity. Markers tell sources apart; colours do too, or else cases."""
    groups = by_quantity(rows)
    for axes, (quantity, group) in zip(panels(figure, len(groups)), groups.items(), strict=True):
        axes.set(xlabel=quantity.against, ylabel=quantity.name)
        if quantity.log:
            axes.set_yscale("log")
        cases = list(dict.fromkeys(row.case for row in group))
        for index, case in enumerate(cases):
            colour = {"color": COLOURS[index % len(COLOURS)]} if len(cases) > 1 else {}
            for source, heading in SOURCES.items():
                if points := _points([row for row in group if row.case == case], source):
                    label = f"{heading}, {case}" if case else heading
                    draw_curve(axes, points, label, **_SOURCE_STYLES[source] | colour)
        if len(axes.get_legend_handles_labels()[1]) > 5:  # inside, it would hide some curve
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize=7)
        elif axes.lines:
            axes.legend()


def _points(rows: Sequence[Row], source: str) -> list[tuple[float | str, Estimate]]:
    entries = ((row.setting, row.entry(source)) for row in rows)
    return [
        (setting, entry if isinstance(entry, Estimate) else Estimate(entry, trials=0))
        for setting, entry in entries
        if entry is not None and not isinstance(entry, str)
    ]
