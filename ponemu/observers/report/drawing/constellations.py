"""Received symbols in the complex plane."""

from collections.abc import Sequence

from ponemu.observers.report.data import Comparison, Constellation
from ponemu.observers.report.drawing.plot import QUARTER, Axis, Figure, Plot
from ponemu.observers.report.formatting import number, time_text

REACH = 1.5
NO_IMAGE_DB = -100


def constellations(comparisons: Sequence[Comparison]) -> list[Figure]:
    """Draw each constellation of each comparison."""
    return [
        _figure(comparison, shown, "operation" if index else "ranging")
        for comparison in comparisons
        for index, shown in enumerate(comparison["constellations"])
    ]


def _figure(comparison: Comparison, shown: Constellation, style: str) -> Figure:
    plot = Plot(QUARTER, 242, Axis(-REACH, REACH, "I"), Axis(-REACH, REACH, "Q"), left=44)
    plot.dots(shown["symbols"].real, shown["symbols"].imag, f"fine {style}")
    facts = [time_text(shown["time_ps"])]
    if shown["evm_pct"] is None:
        facts.append("no burst was found")
    else:
        facts.append(f"EVM {shown['evm_pct']:.1f} %")
    if (image_db := shown["image_db"]) is not None:
        facts.append(
            f"image {number(image_db, '.0f')} dB" if image_db > NO_IMAGE_DB else "no image"
        )
    title = f"{comparison['direction'].capitalize()}: {shown['stage'].lower()}"
    return plot.figure(title, " · ".join(facts))
