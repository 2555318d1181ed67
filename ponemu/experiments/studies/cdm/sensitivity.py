"""Liu's Fig. 13: BER against the received power and the local oscillator's power."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from phy.cdm import CodeFamily, Multiplex
from ponemu.experiments.figures import COLOURS, draw_constellation
from ponemu.experiments.studies import Quantity, Results, Row, Study
from ponemu.experiments.studies.cdm import bench
from ponemu.experiments.studies.cdm.balance import balance
from ponemu.experiments.studies.cdm.bench import (
    METHODS,
    CdmLink,
    ChannelErrors,
    send_payload,
    worst_ber,
)

BER = Quantity("Worst channel's BER", "Received power (dBm)", log=True)
SENSITIVITY = Quantity("Received power at BER 3.8e-3 (dBm)", "Oscillator power (dBm)")

PAPER_SENSITIVITIES_DBM = {0.0: -17.2, 1.0: -17.6, 2.0: -18.1}


@dataclass(frozen=True)
class LoPowerPoint:
    """One local oscillator power, and the received powers to sweep at it."""

    lo_power_dbm: float
    powers_dbm: tuple[float, ...]
    symbols: int


Sweep = list[dict[str, ChannelErrors]]


def plan(quick: bool) -> list[LoPowerPoint]:
    """List the paper's local oscillator powers."""
    if quick:
        return [LoPowerPoint(lo_dbm, (-20.0, -18.0, -16.0), 4096) for lo_dbm in (0.0, 2.0)]
    powers_dbm = (-20.0, -19.0, -18.0, -17.0, -16.0)
    return [LoPowerPoint(lo_dbm, powers_dbm, 16384) for lo_dbm in PAPER_SENSITIVITIES_DBM] * 4


def measure(point: LoPowerPoint, rng: np.random.Generator) -> Sweep:
    """Balance the codes, and then count each method's errors at each received power."""
    link = CdmLink(lo_power_dbm=point.lo_power_dbm)
    weights = balance(link, CodeFamily.GOLD, point.symbols, "pilot", rng)[-1].weights
    links = (replace(link, received_dbm=power_dbm) for power_dbm in point.powers_dbm)
    multiplex = Multiplex(weights=weights)
    return [send_payload(one, multiplex, point.symbols, METHODS, rng) for one in links]


def tabulate(results: Results[LoPowerPoint, Sweep]) -> Iterator[Row]:
    """Yield the BER curves, and the received power at which each meets the FEC limit."""
    for point, sweeps in results.items():
        by_power = list(zip(*sweeps, strict=True))
        pilots, ours = (
            [worst_ber([scores[method] for scores in batches]) for batches in by_power]
            for method in METHODS
        )
        case = f"oscillator {point.lo_power_dbm:g} dBm"
        for power_dbm, pilot, our in zip(point.powers_dbm, pilots, ours, strict=True):
            yield Row(BER, power_dbm, case=case, paper_method=pilot, ours=our)
        yield Row(
            SENSITIVITY,
            point.lo_power_dbm,
            paper=PAPER_SENSITIVITIES_DBM[point.lo_power_dbm],
            paper_method=bench.limit_crossing(point.powers_dbm, pilots),
            ours=bench.limit_crossing(point.powers_dbm, ours),
        )


def illustrate(figure: Figure, results: Results[LoPowerPoint, Sweep]) -> None:
    """Draw the worst channel's constellation with the paper's method, at each pair of powers."""
    rows, columns = len(results), len(next(iter(results)).powers_dbm)
    figure.set_size_inches(2.7 * columns, 2.9 * rows)
    grid = figure.subplots(rows, columns, squeeze=False)
    for (point, (sweep, *_)), row in zip(results.items(), grid, strict=True):
        for power_dbm, scores, axes in zip(point.powers_dbm, sweep, row, strict=True):
            draw_constellation(axes, scores["pilot"].worst_symbols, COLOURS[1])
            axes.set_title(f"{power_dbm:g} dBm, EVM {scores['pilot'].evm_pct.max():.1f} %")
        row[0].set_ylabel(f"Oscillator {point.lo_power_dbm:g} dBm")


STUDY = Study(
    name="cdm-sensitivity",
    title="Sensitivity against oscillator power (Liu, Fig. 13)",
    method=(
        "245 Gb/s on balanced Gold codes over 10 km, with the bandwidth limits, a 4 MHz laser and "
        "1 m of mismatch. The receiver's noise is fitted to the paper's three sensitivities, so "
        "the agreement of the paper's method with them is no prediction. What is measured is the "
        "slope of the curves, and the gain of ours on the same captures. Trials are bits."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
