"""Random faults of every kind, and whether the network comes back from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mac.config import Fidelity
from phy.units import MS
from ponemu.experiments.studies import Quantity, Results, Row, Study, largest, mean, proportion
from ponemu.experiments.studies.protocol.draws import IMPAIRMENTS
from ponemu.experiments.studies.protocol.schedules import ONUS, ScheduledFault, draw_faults
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.scenario.profiles import PROFILE_RULES
from ponemu.scripting.running import run_scenario

RECOVERY_MS = 15.0
REACHES_KM = (2.0, 5.0, 20.0)
IDLE_POLL_MS = 1.0

RECOVERED = Quantity("Share with all ONUs back within 15 ms", against="Profile")
HARMED = Quantity("Share that came to harm", against="Profile")
RECOVERY = Quantity("From the last fault's end to all in operation (ms)", against="Profile")


class Network(NamedTuple):
    """What a schedule is run on. Its load is none, `traffic`, light `flows` or a `full` one."""

    profile: str = "dscm-6x10"
    activation: str = "overlay"
    reach_km: float = 20.0
    load: str = "traffic"
    fidelity: Fidelity | None = None

    def onus(self) -> list[dict[str, Any]]:
        """Return three impaired ONUs, with the load on the first."""
        drawn: dict[str, Any] = {"drop_km": {"uniform": [0, self.reach_km]}}
        drawn |= {} if self.profile == "ofdma-256" else IMPAIRMENTS
        onus: list[dict[str, Any]] = [{"name": name, **drawn} for name in ONUS]
        if self.load == "traffic":
            onus[0]["traffic"] = {"packet_bytes": 64, "interval_us": 250}
        elif self.load != "none":
            source = {"rate_mbps": 35_000 if self.load == "full" else 300, "packet_bytes": 9000}
            onus[0]["flows"] = [
                {"name": w, "direction": w, **source} for w in ("upstream", "downstream")
            ]
        return onus


class FaultRecovery(NamedTuple):
    """Whether and how soon the network recovered, and what harm was done on the way."""

    recovered: bool
    recovery_ms: float
    collisions: int
    shared_ids: int
    has_damaged_packets: bool = False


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


def run_with_faults(faults: Sequence[ScheduledFault], seed: int, network: Network) -> FaultRecovery:
    """Run the network from power-on through the faults.

    An order that a restart made the OLT forget is given again once the last fault has ended.
    """
    events = [event for fault in faults for event in fault.events()]
    calm_ms = max(event["at_ms"] + event.get("down_ms", 0) for event in events)
    if any(fault.kind == "restart" for fault in faults):
        disabled = dict.fromkeys(fault.onu for fault in faults if fault.kind == "disable")
        events += [{"at_ms": calm_ms, "action": "enable", "onu": onu} for onu in disabled]
    olt = {"activation": network.activation, "reach_km": [0, network.reach_km]}
    scenario = {
        "profile": network.profile,
        "duration_ms": calm_ms + RECOVERY_MS,
        "stop_when": "all_operating",
        "olt": olt | ({"idle_poll_ms": IDLE_POLL_MS} if network.load == "none" else {}),
        "onus": network.onus(),
        "events": events,
    }
    monitor = OnuIdMonitor()
    result = run_scenario(scenario, seed=seed, fidelity=network.fidelity, observers=[monitor])
    return FaultRecovery(
        recovered=all(
            onu["state"] == "operation" and onu["link_up"] for onu in result["onus"].values()
        ),
        recovery_ms=max(monitor.last_change_ps / MS - calm_ms, 0.0),
        collisions=result["collisions"],
        shared_ids=monitor.shared_ids,
        has_damaged_packets=any(one["kind"] == "flow_corrupt" for one in result["warnings"]),
    )


@dataclass(frozen=True)
class FaultPoint:
    """One random schedule of faults on one line profile."""

    profile: str
    fidelity: Fidelity = "abstract"


def plan(quick: bool) -> list[FaultPoint]:
    """List the trials: 2,000 in the abstract fidelity, and a few on samples."""
    if quick:
        return [FaultPoint(profile) for profile in PROFILE_RULES] * 6
    others = [FaultPoint(profile) for profile in ("dscm-4x8", "ofdma-256", "cdm-8")]
    return (
        [FaultPoint("dscm-6x10")] * 1100 + others * 300 + [FaultPoint("dscm-6x10", "samples")] * 30
    )


def measure(point: FaultPoint, rng: np.random.Generator) -> FaultRecovery:
    """Draw a network and a schedule of faults, and run the one through the other."""
    loads = ["none", "traffic", "flows", "full" if point.fidelity == "abstract" else "flows"]
    network = Network(
        point.profile,
        "quiet_window" if rng.random() < 0.25 else "overlay",
        float(rng.choice(REACHES_KM)),
        str(rng.choice(loads)),
        point.fidelity,
    )
    return run_with_faults(draw_faults(rng), int(rng.integers(2**31)), network)


def tabulate(results: Results[FaultPoint, FaultRecovery]) -> Iterator[Row]:
    """Yield the shares of runs that recovered and that were harmed, and the time to recover."""
    for point, outcomes in results.items():
        count, times_ms = len(outcomes), [outcome.recovery_ms for outcome in outcomes]
        recovered = sum(outcome.recovered for outcome in outcomes)
        harmed = sum(any(outcome[2:]) for outcome in outcomes)
        name = point.profile if point.fidelity == "abstract" else "on samples"
        yield Row(RECOVERED, name, ours=proportion(recovered, count))
        yield Row(HARMED, name, ours=proportion(harmed, count))
        yield Row(RECOVERY, name, case="mean", ours=mean(times_ms))
        yield Row(RECOVERY, name, case="longest", ours=largest(times_ms))


STUDY = Study(
    name="protocol-faults",
    title="Recovery from random faults",
    method=(
        "Three ONUs start together, within a reach of 2, 5 or 20 km, and in a quarter of the "
        "trials with quiet windows. The network is idle and skips frames, or one ONU has periodic "
        "traffic, light flows, or flows that fill a subcarrier both ways. One to six faults begin "
        "in the first 4 ms and last up to 6 ms each: a power cycle, a cut drop or feeder, up to "
        "30 % of headers or bursts lost, an operator's deactivate or disable, a restart of the "
        "OLT, or a tamper that drops, corrupts, repeats or delays up to three messages. Each "
        "trial is one such schedule, and those on samples are of dscm-6x10. Harm is a collision, "
        "an ONU-ID held twice or a damaged packet."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
