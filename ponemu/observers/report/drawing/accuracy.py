"""Draws each estimate's error against the true value."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ponemu.observers.report.drawing.plot import THIRD, Axis, Figure, Plot
from ponemu.observers.report.formatting import number
from ponemu.results.model import Result
from ponemu.scenario.names import OLT

MOST_TIPS = 64
FAINTEST_IMAGE_DB = -80
SIDES = {"tx_iq": ("blue", "transmitter"), "rx_iq": ("ranging", "receiver")}


class EstimatedQuantity(NamedTuple):
    """A quantity that the nodes estimate, with the units in which it is drawn."""

    key: str
    title: str
    true_unit: str
    true_scale: float
    error_unit: str
    error_scale: float


class EstimatePair(NamedTuple):
    """One estimate and its true value."""

    who: str
    side: str
    truth: float
    estimate: float


QUANTITIES = (
    EstimatedQuantity("round_trip_ns", "Round trip", "µs", 1e-3, "ps", 1e3),
    EstimatedQuantity("laser_offset_mhz", "Laser offset", "MHz", 1, "kHz", 1e3),
    EstimatedQuantity("skew_ps", "IQ skew", "ps", 1, "ps", 1),
    EstimatedQuantity("imbalance_db", "IQ imbalance", "dB", 1, "dB", 1),
    EstimatedQuantity("phase_deg", "Quadrature error", "°", 1, "°", 1),
)


def accuracy(result: Result, first_images_db: Mapping[str, float]) -> list[Figure]:
    """Draw the errors of each estimated quantity, and then the IQ images."""
    found = ((quantity, list(_points(result, quantity.key))) for quantity in QUANTITIES)
    errors = [_figure(quantity, points) for quantity, points in found if points]
    return errors + _images(result, first_images_db)


def _points(result: Result, key: str) -> Iterator[EstimatePair]:
    nodes: dict[str, Any] = {OLT: result["olt"], **result["onus"]}
    for name, node in nodes.items():
        truth, estimate = node["truth"], node["estimate"]
        if estimate.get(key) is not None:
            yield EstimatePair(name, "tx_iq", truth[key], estimate[key])
        for side in SIDES:
            if key in (estimate[side] or ()):
                for which, *pair in zip("XY", truth[side][key], estimate[side][key], strict=True):
                    yield EstimatePair(f"{name} {which}", side, *pair)


def _figure(quantity: EstimatedQuantity, points: list[EstimatePair]) -> Figure:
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


def _images(result: Result, first_images_db: Mapping[str, float]) -> list[Figure]:
    """Draw the first and last image of the calibrated ONUs. No estimate affects the others'."""
    skews_ps, last_images_db = {}, {}
    for name, onu in result["onus"].items():
        true_iq, image_db = onu["truth"]["tx_iq"], onu["residual"]["image_db"]
        if true_iq and onu["estimate"]["tx_iq"] and image_db is not None:
            skews_ps[name], last_images_db[name] = max(true_iq["skew_ps"], key=abs), image_db
    if not skews_ps:
        return []
    x = Axis.around(list(skews_ps.values()), "True transmitter skew (ps)", least_span=1)
    plot = Plot(THIRD, 220, x, Axis(FAINTEST_IMAGE_DB - 4, 4, "Image (dB)"))
    legend = [("ranging", "first burst"), ("operation", "last burst")]
    for (style, _), images_db in zip(legend, (first_images_db, last_images_db), strict=True):
        names = [name for name in skews_ps if name in images_db]
        levels_db = np.clip([images_db[name] for name in names], FAINTEST_IMAGE_DB, 2)
        _scatter(plot, names, [skews_ps[name] for name in names], levels_db, style)
    caption = f"The strongest that is left is {number(max(last_images_db.values()), '.1f')} dB."
    return [plot.figure("Image on the mirror subcarrier", caption, legend)]


def _scatter(plot: Plot, names: list[str], xs: Any, ys: Any, style: str) -> None:
    if len(names) > MOST_TIPS:
        plot.dots(xs, ys, f"small {style}")
        return
    for name, x, y in zip(names, xs, ys, strict=True):
        plot.dots(x, y, style, name)


def _rounded(value: float) -> str:
    return number(value, ".0f" if value >= 10 else ".2g")
