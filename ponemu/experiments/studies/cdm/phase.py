"""Liu's Fig. 5: the phase noise of chips, and of the symbols despread from them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phy.cdm import CODE_LENGTH
from phy.dsp import Reals
from phy.fibre import DELAY_PS_PER_KM
from phy.units import SECOND
from ponemu.experiments.figures import COLOURS, panels
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.cdm.mismatch import FLAT_LINK

LINK = replace(FLAT_LINK, mismatch_m=1.0, snr_db=50.0)
UNSPREAD, DESPREAD = "unspread", "despread"

PHASE = Quantity("Phase, rms (rad)", "Symbols")
STEP = Quantity("Phase step between symbols, rms (rad)", "Symbols")

_SAMPLES_PER_CHIP = 8
_EDGE_CHIPS = 64


@dataclass(frozen=True)
class PhasePoint:
    """A stretch of this many despread symbols."""

    symbols: int = 4000


def plan(quick: bool) -> list[PhasePoint]:
    """List the stretches."""
    return [PhasePoint()] * (2 if quick else 12)


def measure(point: PhasePoint, rng: np.random.Generator) -> dict[str, Reals]:
    """Return the phase of each unspread symbol of a bare carrier, and of each despread one."""
    count = _SAMPLES_PER_CHIP * (CODE_LENGTH * point.symbols + 2 * _EDGE_CHIPS)
    carrier = np.full((2, count), 0.5**0.5, np.complex64)
    heard = LINK.propagate(carrier, _SAMPLES_PER_CHIP * LINK.chip_rate_hz, rng).samples
    chips = (heard.mean(axis=1).conj() @ heard)[::_SAMPLES_PER_CHIP][_EDGE_CHIPS:-_EDGE_CHIPS]
    return {
        UNSPREAD: np.angle(chips),
        DESPREAD: np.angle(chips.reshape(-1, CODE_LENGTH).sum(axis=1)),
    }


def theory_rad() -> dict[tuple[Quantity, str], float]:
    """Return the rms of θ(t) − θ(t − τ), and of its steps, for a Wiener phase θ.

    The phase has the variance 2π·Δν·τ, and a chip's step 4π·Δν·T. A despread symbol has the mean
    phase of N chips, which multiplies the step's variance by (2N² + 1)/(3N).
    """
    delay_s = LINK.mismatch_m * DELAY_PS_PER_KM / 1000 / SECOND
    step = 4 * math.pi * LINK.linewidth_hz / LINK.chip_rate_hz
    return {
        (PHASE, UNSPREAD): math.sqrt(2 * math.pi * LINK.linewidth_hz * delay_s),
        (STEP, UNSPREAD): math.sqrt(step),
        (STEP, DESPREAD): math.sqrt(step * (2 * CODE_LENGTH**2 + 1) / (3 * CODE_LENGTH)),
    }


def tabulate(results: Results[PhasePoint, dict[str, Reals]]) -> Iterator[Row]:
    """Yield the size of the phase and of its steps."""
    (stretches,), theory = results.values(), theory_rad()
    for quantity, order in (PHASE, 0), (STEP, 1):
        for stage in UNSPREAD, DESPREAD:
            found = mean([np.diff(phases[stage], order).std() for phases in stretches])
            yield Row(quantity, stage, paper_method=found, bound=theory.get((quantity, stage)))


def illustrate(figure: Figure, results: Results[PhasePoint, dict[str, Reals]]) -> None:
    """Draw the phase, its steps, and their distribution."""
    ((phases, *_),) = results.values()
    trace, steps, spread = panels(figure, 3)
    shown = phases[DESPREAD].size
    for stage, colour in zip((DESPREAD, UNSPREAD), COLOURS, strict=False):
        style: dict[str, Any] = {"color": colour, "label": stage, "alpha": 0.7}
        trace.plot(phases[stage][:shown], linewidth=0.5, **style)
        steps.plot(np.diff(phases[stage][:shown]), linewidth=0.5, **style)
        spread.hist(np.diff(phases[stage]), 81, range=(-0.5, 0.5), density=True, **style)
    trace.set(xlabel="Symbol", ylabel="Phase (rad)")
    steps.set(xlabel="Symbol", ylabel="Phase step (rad)")
    spread.set(xlabel="Phase step (rad)", ylabel="Density")
    for axes in figure.axes:
        axes.legend(loc="upper right")


STUDY = Study(
    name="cdm-phase",
    title="Phase noise before and after despreading (Liu, Fig. 5)",
    method=(
        "A bare carrier crosses the plant with a 4 MHz laser, 1 m of mismatch and almost no noise. "
        "An unspread symbol at 20 GBd has the phase of one chip, and a despread one the mean of "
        "eight. Bound is the formula for Wiener phase noise. Trials are stretches of 4,000 "
        "despread symbols."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
