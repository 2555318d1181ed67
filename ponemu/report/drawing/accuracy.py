"""Each estimate's error, over the true value."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ponemu.report.drawing.plot import THIRD, Axis, Figure, Plot
from ponemu.report.wording import number
from ponemu.results.model import Result
from ponemu.scenario.names import OLT

MOST_TIPS = 64
SIDES = {"tx_iq": ("blue", "transmitter"), "rx_iq": ("ranging", "receiver")}


class Quantity(NamedTuple):
    key: str
    title: str
    true_unit: str
    true_scale: float
    error_unit: str
    error_scale: float


class Point(NamedTuple):
    who: str
    side: str
    truth: float
    estimate: float


QUANTITIES = (
    Quantity("round_trip_ns", "Round trip", "µs", 1e-3, "ps", 1e3),
    Quantity("laser_offset_mhz", "Laser offset", "MHz", 1, "kHz", 1e3),
    Quantity("skew_ps", "IQ skew", "ps", 1, "ps", 1),
    Quantity("imbalance_db", "IQ imbalance", "dB", 1, "dB", 1),
    Quantity("phase_deg", "Quadrature error", "°", 1, "°", 1),
)


def accuracy(result: Result) -> list[Figure]:
    found = ((quantity, list(_points(result, quantity.key))) for quantity in QUANTITIES)
    return [_figure(quantity, points) for quantity, points in found if points] + _images(result)


def _points(result: Result, key: str) -> Iterator[Point]:
    nodes: dict[str, Any] = {OLT: result["olt"], **result["onus"]}
    for name, node in nodes.items():
        truth, estimate = node["truth"], node["estimate"]
        if estimate.get(key) is not None:
            yield Point(name, "tx_iq", truth[key], estimate[key])
        for side in SIDES:
            if key in (estimate[side] or ()):
                for which, *pair in zip("XY", truth[side][key], estimate[side][key], strict=True):
                    yield Point(f"{name} {which}", side, *pair)


def _figure(quantity: Quantity, points: list[Point]) -> Figure:
    truths = np.array([one.truth for one in points]) * quantity.true_scale
    errors = np.array([one.estimate - one.truth for one in points]) * quantity.error_scale
    worst = float(np.abs(errors).max())
    x = Axis.around(truths, f"Truth ({quantity.true_unit})", least_span=1)
    y = Axis.around([-worst, worst], f"Estimate − truth ({quantity.error_unit})", least_span=0.01)
    plot = Plot(THIRD, 220, x, y)
    plot.line([x.low, x.high], [0, 0], "ink thin")
    sides = [side for side in reversed(SIDES) if any(one.side == side for one in points)]
    for side in sides:
        chosen = [index for index, one in enumerate(points) if one.side == side]
        _scatter(
            plot, [points[i].who for i in chosen], truths[chosen], errors[chosen], SIDES[side][0]
        )
    rms, unit = math.sqrt(np.mean(errors**2)), quantity.error_unit
    caption = f"RMS error {_rounded(rms)} {unit}, largest {_rounded(worst)} {unit}."
    legend = [SIDES[side] for side in sides] if len(sides) > 1 else []
    return plot.figure(quantity.title, caption, legend)


def _images(result: Result) -> list[Figure]:
    """Only where the ONUs were calibrated: elsewhere the image is no estimate's doing."""
    rows = [
        (name, max(onu["truth"]["tx_iq"]["skew_ps"], key=abs), onu["residual"]["image_db"])
        for name, onu in result["onus"].items()
        if onu["estimate"]["tx_iq"] and onu["truth"]["tx_iq"] and onu["residual"]["image_db"]
    ]
    if not rows:
        return []
    names, skews_ps, images_db = map(list, zip(*rows, strict=True))
    x = Axis.around(skews_ps, "True transmitter skew (ps)", least_span=1)
    plot = Plot(THIRD, 220, x, Axis.around([*images_db, -30], "Image (dB)", least_span=10))
    _scatter(plot, names, skews_ps, images_db, "operation")
    caption = f"Of each ONU's last burst. The strongest is {number(max(images_db), '.1f')} dB."
    return [plot.figure("Image that is left", caption)]


def _scatter(plot: Plot, names: list[str], xs: Any, ys: Any, style: str) -> None:
    if len(names) > MOST_TIPS:
        plot.dots(xs, ys, f"small {style}")
        return
    for name, x, y in zip(names, xs, ys, strict=True):
        plot.dots(x, y, style, name)


def _rounded(value: float) -> str:
    return number(value, ".0f" if value >= 10 else ".2g")
