"""Random power cycles, cuts and lost messages, and whether the network comes back from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phy.units import MS
from ponemu.experiments.studies import (
    Quantity,
    Results,
    Row,
    Study,
    largest,
    mean,
    proportion,
)
from ponemu.experiments.studies.protocol.draws import ANY_DISTANCE, IMPAIRMENTS
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.scripting.running import run_scenario

ONUS = ("a", "b", "c")
KINDS = ("power", "drop_fibre", "feeder", "upstream", "downstream")
LATEST_START_MS = 4.0
LONGEST_FAULT_MS = 6.0
"""The longest fault, which outlasts TO2 and the lease so that every timer can expire."""

MOST_FAULTS = 6
MOST_LOSS = 0.3
RECOVERY_MS = 15.0

RECOVERED = Quantity("Share with all ONUs back within 15 ms", against="Profile")
HARMED = Quantity("Share with a collision or an ONU-ID held twice", against="Profile")
RECOVERY = Quantity("From the last fault's end to all in operation (ms)", against="Profile")


class ScheduledFault(NamedTuple):
    """A power cycle, a fibre cut or a spell of lost messages."""

    kind: str
    onu: str
    start_ms: float
    duration_ms: float
    loss: float

    def events(self) -> Iterator[dict[str, Any]]:
        """Yield the scenario events that begin and end the fault."""
        onu = {} if self.kind == "feeder" else {"onu": self.onu}
        for at_ms, begins in ((self.start_ms, True), (self.start_ms + self.duration_ms, False)):
            if self.kind == "power":
                yield {"at_ms": at_ms, "action": "power_off" if begins else "power_on", **onu}
            elif self.kind in ("drop_fibre", "feeder"):
                yield {"at_ms": at_ms, "action": "cut_fibre" if begins else "repair_fibre", **onu}
            else:
                loss = {"direction": self.kind, "probability": self.loss if begins else 0}
                yield {"at_ms": at_ms, "action": "drop_messages", **loss}


class FaultRecovery(NamedTuple):
    """Whether and how soon the network recovered, and what harm was done on the way."""

    recovered: bool
    recovery_ms: float
    collisions: int
    shared_ids: int


class OnuIdMonitor(Observer):
    """Follows which ONU believes that it holds which ONU-ID."""

    def __init__(self) -> None:
        self._ids: dict[str, int | None] = {}
        self.shared_ids = 0
        self.last_change_ps = 0

    def on_event(self, record: Record) -> None:
        """Count the ONU-IDs that are held twice after each change of state."""
        if record.event == "state":
            self._ids[record.node] = record.fields["onu_id"]
            held = [onu_id for onu_id in self._ids.values() if onu_id is not None]
            self.shared_ids += len(held) - len(set(held))
            self.last_change_ps = record.time_ps


def run_with_faults(
    faults: Sequence[ScheduledFault], seed: int, profile: str = "dscm-6x10"
) -> FaultRecovery:
    """Run three ONUs, one with traffic, from power-on through the faults."""
    events = [event for fault in faults for event in fault.events()]
    calm_ms = max(event["at_ms"] for event in events)
    drawn = ANY_DISTANCE if profile == "ofdma-256" else ANY_DISTANCE | IMPAIRMENTS
    onus: list[dict[str, Any]] = [{"name": name, **drawn} for name in ONUS]
    onus[0]["traffic"] = {"packet_bytes": 64, "interval_us": 250}
    scenario = {
        "profile": profile,
        "duration_ms": calm_ms + RECOVERY_MS,
        "stop_when": "all_operating",
        "onus": onus,
        "events": events,
    }
    monitor = OnuIdMonitor()
    result = run_scenario(scenario, seed=seed, observers=[monitor])
    return FaultRecovery(
        recovered=all(onu["state"] == "operation" for onu in result["onus"].values()),
        recovery_ms=max(monitor.last_change_ps / MS - calm_ms, 0.0),
        collisions=result["collisions"],
        shared_ids=monitor.shared_ids,
    )


@dataclass(frozen=True)
class FaultPoint:
    """One random schedule of faults on one line profile."""

    profile: str


def plan(quick: bool) -> list[FaultPoint]:
    """List the trials of each line profile."""
    others = [FaultPoint(profile) for profile in ("dscm-4x8", "ofdma-256", "cdm-8")]
    return [FaultPoint("dscm-6x10")] * 2 if quick else [FaultPoint("dscm-6x10")] * 500 + others * 20


def measure(point: FaultPoint, rng: np.random.Generator) -> FaultRecovery:
    """Draw a schedule of faults, and run the network through it."""
    faults = [
        ScheduledFault(
            str(rng.choice(KINDS)),
            str(rng.choice(ONUS)),
            start_ms=rng.uniform(0, LATEST_START_MS),
            duration_ms=LONGEST_FAULT_MS * rng.uniform(0.03, 1) ** 2,
            loss=MOST_LOSS * rng.uniform(0.3, 1),
        )
        for _ in range(rng.integers(1, MOST_FAULTS + 1))
    ]
    return run_with_faults(faults, int(rng.integers(2**31)), point.profile)


def tabulate(results: Results[FaultPoint, FaultRecovery]) -> Iterator[Row]:
    """Yield the shares of runs that recovered and that were harmed, and the time to recover."""
    for point, outcomes in results.items():
        count, times_ms = len(outcomes), [outcome.recovery_ms for outcome in outcomes]
        recovered = sum(outcome.recovered for outcome in outcomes)
        harmed = sum(bool(outcome.collisions or outcome.shared_ids) for outcome in outcomes)
        yield Row(RECOVERED, point.profile, ours=proportion(recovered, count))
        yield Row(HARMED, point.profile, ours=proportion(harmed, count))
        yield Row(RECOVERY, point.profile, case="mean", ours=mean(times_ms))
        yield Row(RECOVERY, point.profile, case="longest", ours=largest(times_ms))


STUDY = Study(
    name="protocol-faults",
    title="Recovery from random faults",
    method=(
        "Three ONUs at random distances up to 20 km start together. One to six faults begin in "
        "the first 4 ms and last up to 6 ms each: a power cycle, a cut drop or feeder, or up to "
        "30 % of headers or bursts lost. Each trial is one such schedule."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
