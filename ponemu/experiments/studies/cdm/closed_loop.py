"""Seven ONUs that join, get their codes and have them balanced, through the protocol alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from phy.cdm import PhaseRecovery
from phy.units import MS
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.scripting.running import run_scenario

METHODS: tuple[PhaseRecovery, ...] = ("pilot", "iterative")

TIME = Quantity("Time (ms)", "Until")
SPREAD = Quantity("EVM spread (points)", "Balancing")
BER = Quantity("Worst channel's BER", "Balancing")

Figures = dict[tuple[Quantity, str], float]


@dataclass(frozen=True)
class LeavesPoint:
    """One run of the scenario `cdm-seven-leaves`, with this many of its ONUs."""

    onus: int


class Balancings(Observer):
    """Keeps the OLT's `power_balanced` events."""

    def __init__(self) -> None:
        self.events: list[Record] = []

    def on_event(self, record: Record) -> None:
        """Keep the event if the weights changed."""
        if record.event == "power_balanced":
            self.events.append(record)


def plan(quick: bool) -> list[LeavesPoint]:
    """List the runs."""
    return [LeavesPoint(2)] if quick else [LeavesPoint(7)] * 6


def measure(point: LeavesPoint, rng: np.random.Generator) -> list[Figures]:
    """Run the same network with the paper's phase recovery and with ours."""
    seed = int(rng.integers(2**31))
    return [_run(point, method, seed) for method in METHODS]


def _run(point: LeavesPoint, method: PhaseRecovery, seed: int) -> Figures:
    changes = {"downstream.phase_recovery": method, "onus.leaf.count": point.onus}
    balancings = Balancings()
    result = run_scenario("cdm-seven-leaves", changes, seed=seed, observers=[balancings])
    onus: list[Any] = list(result["onus"].values())
    channels = [onu["downstream"][polarisation] for onu in onus for polarisation in "xy"]
    return {
        (TIME, "all operate"): max(onu["activation_ms"] for onu in onus),
        (TIME, "the last change of weights"): balancings.events[-1].time_ps / MS,
        (SPREAD, "before"): balancings.events[0].fields["evm_spread_pct"],
        (SPREAD, "after"): float(np.ptp([channel["evm_pct"] for channel in channels])),
        (BER, "after"): max(channel["ber"] for channel in channels),
    }


def tabulate(results: Results[LeavesPoint, list[Figures]]) -> Iterator[Row]:
    """Yield the mean of each figure over the runs."""
    (pairs,) = results.values()
    for key in pairs[0][0]:
        theirs, ours = (mean([run[key] for run in runs]) for runs in zip(*pairs, strict=True))
        yield Row(*key, paper_method=theirs, ours=ours)


STUDY = Study(
    name="cdm-closed-loop",
    title="Seven ONUs in a running code-division network",
    method=(
        "The scenario `cdm-seven-leaves` runs for 5 ms: 35 Gchip/s over 10 km, about −17 dBm at "
        "each ONU, and 0 to 10 m of mismatch. The receivers' noise is fitted to the paper's "
        "sensitivities. The 14 channels are measured from 3.5 ms on, over 196,608 bits each. "
        "Trials are runs."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
