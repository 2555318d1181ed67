"""The figure that every study gets from its rows."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from ponemu.experiments.figures import COLOURS, draw_curve, panels
from ponemu.experiments.intervals import Estimate
from ponemu.experiments.studies.table import SOURCES, Row, by_quantity

_SOURCE_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"color": COLOURS[2], "marker": "*", "markersize": 10, "linestyle": "none"},
    "paper_method": {"color": COLOURS[1], "marker": "s", "linestyle": "--", "fillstyle": "none"},
    "ours": {"color": COLOURS[0], "marker": "o", "linestyle": "-"},
    "bound": {"color": "black", "marker": "_", "linestyle": ":"},
}


def draw_rows(figure: Figure, rows: Sequence[Row]) -> None:
    """Draw a panel for each quantity.

    Markers tell the sources apart. Colours tell the cases apart, or the sources if there is only
    one case.
    """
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
