"""The paper's Fig. 7 to 9: each estimate against its preset, alone and among the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phy.dsp import Reals
from phy.iq.model import IqImpairment
from ponemu.experiments.figures import COLOURS
from ponemu.experiments.studies import Quantity, Results, Row, Study, rms
from ponemu.experiments.studies.iq.bench import (
    RANGES,
    REFERENCE,
    SUBCARRIERS,
    bounds,
    errors,
    random_link,
)


@dataclass(frozen=True)
class Impairment:
    """One of the four IQ impairments that the paper sweeps."""

    end: int
    """The end that has it: 0 for the transmitter, 1 for the receiver."""
    kind: int
    """Its kind: 0 for skew, 1 for imbalance."""

    @property
    def name(self) -> str:
        """Its name in tables, such as "Tx skew"."""
        return f"{('Tx', 'Rx')[self.end]} {('skew', 'imbalance')[self.kind]}"

    @property
    def unit(self) -> str:
        """The unit of its values."""
        return ("ps", "dB")[self.kind]

    def settings(self, count: int) -> list[float]:
        """Return `count` values, evenly spaced over its whole range."""
        return [float(one) for one in np.linspace(-RANGES[self.kind], RANGES[self.kind], count)]

    def both_ends(
        self, value: float, among_others: bool = False
    ) -> list[tuple[IqImpairment, IqImpairment]]:
        """Return the transmitter's and the receiver's impairments, with this one at `value`.

        With `among_others`, the other three are those of the paper's Fig. 9.
        """
        table = np.array([[5.0, 1.0], [-5.0, -1.0]]) * among_others
        table[self.end, self.kind] = value
        return [(IqImpairment(skew_ps, imbalance_db),) * 2 for skew_ps, imbalance_db in table]


IMPAIRMENTS = [Impairment(end, kind) for end in (1, 0) for kind in (0, 1)]
PAPER_LIMITS = ("all within ±0.5", "all within ±0.2")


@dataclass(frozen=True)
class PresetPoint:
    """One preset value of one impairment, alone or among the others."""

    impairment: Impairment
    preset: float
    among_others: bool
    trials: int
    subcarrier: str = "outer"


def plan(quick: bool) -> list[PresetPoint]:
    """List the presets of each impairment on each subcarrier, alone and among the others."""
    return [
        PresetPoint(impairment, preset, among_others, 1 if quick else 12, subcarrier)
        for impairment in IMPAIRMENTS
        for subcarrier in SUBCARRIERS
        for among_others in (False, True)
        for preset in impairment.settings(3 if quick else 7)
    ]


def measure(point: PresetPoint, rng: np.random.Generator) -> Reals:
    """Return the errors, as (trial, method, polarisation)."""
    swept, trials = point.impairment, []
    tx_iq, rx_iq = swept.both_ends(point.preset, point.among_others)
    for _ in range(point.trials):
        link = random_link(rng, tx_iq, rx_iq, SUBCARRIERS[point.subcarrier])
        trials.append(
            [errors(link, found)[swept.end, :, swept.kind] for found in link.measure_tfit(rng)]
        )
    return np.array(trials)


def tabulate(results: Results[PresetPoint, Reals]) -> Iterator[Row]:
    """Yield each method's rms error at each preset, and then over all presets."""
    pooled: dict[tuple[Impairment, str], list[Reals]] = {}
    for point, (trials,) in results.items():
        swept = point.impairment
        pooled.setdefault((swept, point.subcarrier), []).append(trials)
        yield Row(
            Quantity(f"{swept.name} error, rms ({swept.unit})", f"Preset ({swept.unit})"),
            point.preset,
            case=f"{point.subcarrier}, {'among the others' if point.among_others else 'alone'}",
            paper=PAPER_LIMITS[swept.kind],
            paper_method=rms(trials[:, 0]),
            ours=rms(trials[:, 1]),
            bound=bounds(3)[swept.kind],
        )
    for (swept, subcarrier), some in pooled.items():
        theirs, ours = map(rms, np.concatenate(some).swapaxes(0, 1))
        quantity = Quantity(f"Error over all presets, rms ({swept.unit})", "Subcarrier")
        yield Row(quantity, subcarrier, case=swept.name, paper_method=theirs, ours=ours)


def illustrate(figure: Figure, results: Results[PresetPoint, Reals]) -> None:
    """Draw every estimate against its preset, with its error below, for each subcarrier."""
    figure.set_size_inches(15, 12)
    for swept, column in zip(IMPAIRMENTS, figure.subplots(4, 4).T, strict=True):
        for subcarrier, pair in zip(SUBCARRIERS, column.reshape(2, 2), strict=True):
            points = [p for p in results if (p.impairment, p.subcarrier) == (swept, subcarrier)]
            _draw_estimates(pair, {point: results[point][0] for point in points})


def _draw_estimates(pair: Sequence[Axes], trials: dict[PresetPoint, Reals]) -> None:
    (above, below), first, misses = pair, next(iter(trials)), np.array(list(trials.values()))
    swept = first.impairment
    presets = np.repeat([point.preset for point in trials], misses[0, :, 0].size)
    for method in range(2):
        style: dict[str, Any] = {"color": COLOURS[1 - method], "alpha": 0.5}
        beside = presets + (method - 0.5) * RANGES[swept.kind] / 15
        above.plot(presets, presets + misses[:, :, method].ravel(), ".", **style)
        below.plot(beside, misses[:, :, method].ravel(), ".", **style)
    above.axline((0, 0), slope=1, color="black", linewidth=0.6)
    limit = (0.5, 0.2)[swept.kind]
    band = below.axhspan(-limit, limit, color=COLOURS[2], alpha=0.12)
    above.set(title=f"{swept.name}, {first.subcarrier}", ylabel=f"Estimate ({swept.unit})")
    below.set(xlabel=f"Preset ({swept.unit})", ylabel=f"Error ({swept.unit})")
    above.legend([*above.lines[:2], band], ["Paper's method", "Ours", "Paper's claim"])


STUDY = Study(
    name="iq-presets",
    title="Estimated IQ impairments against their presets (Zhou, Fig. 7 to 9)",
    method=f"{REFERENCE} A leaf on an outer or an inner subcarrier measures three TFIT blocks at "
    "an OSNR of 17 dB, and both methods get the same capture. One impairment is swept, alone or "
    "among 5 ps and 1 dB at the transmitter and −5 ps and −1 dB at the receiver. Each capture "
    "gives two estimates, X and Y.",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
