"""The one figure style of studies and sweeps."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phy.dsp import Complexes
from ponemu.experiments.intervals import Estimate

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""The Okabe-Ito palette, which colour-blind readers can tell apart."""

PANEL_INCHES = (5.0, 3.7)

_FONTS = ("DejaVu Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC")
"""matplotlib brings the first. The others, where installed, add East Asian scripts."""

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


@contextmanager
def saved_figure(path: Path, title: str) -> Iterator[Figure]:
    """Give an empty figure in the house style, and write it to `path` at the end."""
    with matplotlib.rc_context(_STYLE | {"font.family": _installed_fonts()}):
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
    """Return text that is drawn as it is: no mathematics, and a code for what no font has."""
    drawn = (one if ord(one) in _glyphs() or one == "\n" else ascii(one)[1:-1] for one in text)
    return "".join(drawn).replace("$", r"\$")


def _installed_fonts() -> list[str]:
    installed = font_manager.fontManager.get_font_names()
    return [name for name in _FONTS if name in installed]


@cache
def _glyphs() -> set[int]:
    fonts = (font_manager.get_font(font_manager.findfont(name)) for name in _installed_fonts())
    return {code for font in fonts for code in font.get_charmap()}


def draw_curve(
    axes: Axes, points: Sequence[tuple[float | str, Estimate]], label: str, **style: Any
) -> None:
    """Draw estimates with their intervals. Settings that are text are not joined by a line."""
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


def draw_constellation(axes: Axes, symbols: Complexes, colour: str) -> None:
    """Draw symbols of unit power as dots, on square axes without a scale."""
    axes.plot(symbols.real, symbols.imag, ".", markersize=1, color=colour)
    axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xticks=[], yticks=[])
