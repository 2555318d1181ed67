"""A pair of axes in SVG. Colours come from the page's style sheet, and all text is escaped."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from ponemu.observers.report.formatting import number, time_unit

WIDE, HALF, THIRD, QUARTER = 1080, 528, 344, 252
"""Widths of a picture on a page of full width."""

Legend = Sequence[tuple[str, str]]
"""A legend: each colour's CSS class, and what it means."""


@dataclass(frozen=True)
class Figure:
    """A finished picture, with the text that the page puts around it."""

    title: str
    svg: Markup
    caption: str = ""
    legend: Legend = field(default_factory=tuple)


@dataclass(frozen=True)
class Axis:
    """The range and label of one axis."""

    low: float
    high: float
    label: str = ""
    unit: float = 1.0
    """The unit in which ticks are labelled, in the axis's own values."""
    has_ticks: bool = True

    @classmethod
    def around(cls, values: ArrayLike, label: str, least_span: float = 1e-6) -> Self:
        """Make an axis that holds all finite values, with a margin."""
        finite = np.asarray(values, float)[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        middle, half = (low + high) / 2, 0.55 * max(high - low, least_span)
        return cls(middle - half, middle + half, label)

    @classmethod
    def of_time(cls, start_ps: float, end_ps: float, label: str = "Time") -> Self:
        """Make an axis of picoseconds that is labelled in a unit to suit its length."""
        unit_ps, unit = time_unit(end_ps)
        return cls(start_ps, max(end_ps, start_ps + 1), f"{label} ({unit})", unit_ps)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Return round positions and their labels, which divide the axis into at most
        `most` steps.
        """
        if not self.has_ticks:
            return []
        least = (self.high - self.low) / self.unit / most
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(decade * n for n in (1, 2, 5, 10) if decade * n >= least)
        form = f".{max(-math.floor(math.log10(step) + 1e-9), 0)}f"
        first, last = (end / self.unit / step for end in (self.low, self.high))
        indices = range(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1)
        return [(n * step * self.unit, number(n * step, form)) for n in indices]


class Plot:
    """A picture that is being drawn.

    Marks are given in the axes' own values, and a `style` is a list of CSS classes.
    """

    def __init__(self, width: int, height: int, x: Axis, y: Axis, left: int = 58) -> None:
        self.x, self.y = x, y
        self._size = width, height
        self._left, self._top = left, 8
        self._width, self._height = width - left - 14, height - 8 - 40
        self._marks: list[Markup] = []
        self._beside: list[Markup] = []

    def line(self, xs: ArrayLike, ys: ArrayLike, style: str) -> None:
        """Draw a line through the points."""
        points = self._points(xs, ys)
        self._path(f"M{'L'.join(points)}h0" if points else "", f"line {style}")

    def band(self, xs: ArrayLike, lows: ArrayLike, highs: ArrayLike, style: str) -> None:
        """Fill the area between two curves."""
        points = self._points(xs, lows) + self._points(xs, highs)[::-1]
        self._path(f"M{'L'.join(points)}z" if points else "", f"band {style}")

    def dots(self, xs: ArrayLike, ys: ArrayLike, style: str, tip: str = "") -> None:
        """Draw a dot at each point, with an optional tooltip."""
        path = "".join(f"M{point}h0" for point in self._points(xs, ys))
        self._path(path, f"dots {style}", tip)

    def boxes(
        self, boxes: Iterable[tuple[float, float, float, float]], style: str, tip: str = ""
    ) -> None:
        """Draw rectangles given as (x0, x1, y0, y1), but never too thin to see."""
        parts = []
        for x0, x1, y0, y1 in boxes:
            left, top = self._across(x0), self._down(y1)
            width, height = max(self._across(x1) - left, 1.2), max(self._down(y0) - top, 1.0)
            parts.append(f"M{left:.1f} {top:.1f}h{width:.1f}v{height:.1f}h-{width:.1f}z")
        self._path("".join(dict.fromkeys(parts)), f"box {style}", tip)

    def image(self, address: str) -> None:
        """Fill the axes with the image at this URL."""
        tag = '<image width="{}" height="{}" preserveAspectRatio="none" href="{}"/>'
        self._marks.append(Markup(tag).format(self._width, self._height, address))

    def label(self, x: float, y: float, text: str, style: str = "", nudge: float = 0.0) -> None:
        """Write text at a point, moved `nudge` pixels to the right."""
        self._beside.append(_text(self._across(x) + nudge, self._down(y) + 4, text, style))

    def figure(self, title: str, caption: str = "", legend: Legend = ()) -> Figure:
        """Finish the picture with its grid, ticks and labels."""
        width, height = self._width, self._height
        x_ticks, y_ticks = self.x.ticks(max(width // 70, 5)), self.y.ticks(max(height // 30, 5))
        grid = "".join(f"M{self._across(x):.1f} 0v{height}" for x, _ in x_ticks)
        grid += "".join(f"M0 {self._down(y):.1f}h{width}" for y, _ in y_ticks)
        texts = [
            *(_text(self._across(x), height + 15, text, "middle") for x, text in x_ticks),
            *(_text(-6, self._down(y) + 4, text, "end") for y, text in y_ticks),
            _text(width / 2, height + 33, self.x.label, "middle"),
            _text(-height / 2, 12 - self._left, self.y.label, "middle upright"),
        ]
        svg = Markup(
            '<svg viewBox="{} {} {} {}" role="img" aria-label="{title}">'
            '<path class="grid" d="{grid}"/><svg width="{width}" height="{height}">{marks}</svg>'
            '<path class="frame" d="M0 0h{width}v{height}H0z"/>{texts}</svg>'
        ).format(
            -self._left,
            -self._top,
            *self._size,
            title=title,
            grid=grid,
            width=width,
            height=height,
            marks=Markup().join(self._marks),
            texts=Markup().join(texts + self._beside),
        )
        return Figure(title, svg, caption, legend)

    def _across(self, x: float) -> float:
        return (x - self.x.low) / (self.x.high - self.x.low) * self._width

    def _down(self, y: float) -> float:
        return (self.y.high - y) / (self.y.high - self.y.low) * self._height

    def _points(self, xs: ArrayLike, ys: ArrayLike) -> list[str]:
        pairs = zip(np.ravel(xs).tolist(), np.ravel(ys).tolist(), strict=True)
        finite = ((x, y) for x, y in pairs if math.isfinite(x) and math.isfinite(y))
        return [f"{self._across(x):.1f} {self._down(y):.1f}" for x, y in finite]

    def _path(self, path: str, style: str, tip: str = "") -> None:
        if path:
            title = Markup("<title>{}</title>").format(tip) if tip else ""
            tag = Markup('<path class="{}" d="{}">{}</path>')
            self._marks.append(tag.format(style, path, title))


def _text(x: float, y: float, text: str, style: str) -> Markup:
    return Markup('<text x="{}" y="{}" class="{}">{}</text>').format(
        round(x, 1), round(y, 1), style, text
    )
