"""Warnings about scenarios that are valid, but may not do what their author meant."""

from collections import defaultdict
from collections.abc import Iterator

from phy.units import US
from ponemu.scenario.model import Scenario
from ponemu.scenario.obstacles import expected_snrs_db, obstacles
from ponemu.scenario.profiles import PROFILE_RULES
from ponemu.scenario.recording import SAMPLED_IN_BOTH

LEAST_FLOW_SNR_DB = {"qpsk": 6.0, "16qam": 12.5}
"""The Es/N0 below which the FEC of user data begins to lose blocks."""


def warnings_about(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each thing in a valid scenario that is probably not meant."""
    if not scenario.onus:
        yield "there are no ONUs"
    yield from _unable_to_join(scenario)
    yield from _overloaded(scenario)
    yield from _doubtful_flows(scenario)
    yield from _shared_serials(scenario)
    yield from _too_late(scenario)
    for kind in sorted({rule.kind for rule in scenario.record} - {*SAMPLED_IN_BOTH}):
        if scenario.fidelity == "abstract":
            yield f"no {kind} is recorded, since the abstract fidelity has no samples of one"


def _unable_to_join(scenario: Scenario) -> Iterator[str]:
    for onu in scenario.onus:
        for obstacle in obstacles(scenario, onu):
            yield f"{onu.name} {obstacle}, so it may never join"


def _overloaded(scenario: Scenario) -> Iterator[str]:
    """Compare the traffic with the line's symbols, without the overhead of its bursts."""
    line = PROFILE_RULES[scenario.profile].limits
    total = 0.0
    for onu in scenario.onus:
        if traffic := onu.traffic:
            load = line.packet_ps(traffic.packet_bytes) / (traffic.interval_us * US)
            total += min(load, 1.0)
            if load > 1:
                yield f"{onu.name} has traffic for {load:.0%} of a subcarrier, and can use only one"
    if total > line.subcarriers:
        yield f"the ONUs' traffic is {total / line.subcarriers:.0%} of what the upstream can carry"


def _doubtful_flows(scenario: Scenario) -> Iterator[str]:
    for onu in scenario.onus:
        for flow in onu.flows:
            name, snr_db = (
                f"{onu.name}'s flow {flow.name}",
                expected_snrs_db(scenario, onu).get(flow.direction),
            )
            if snr_db is not None and snr_db < (least_db := LEAST_FLOW_SNR_DB[onu.modulation]):
                needs = f"{onu.modulation} needs {least_db:g} dB"
                yield f"{name} will lose packets, as its Es/N0 is {snr_db:z.1f} dB and {needs}"
            if flow.surplus == "none" and not flow.fixed_mbps + flow.assured_mbps:
                yield f"{name} will never be granted: it has no surplus, fixed_mbps or assured_mbps"
            if flow.start_ms is not None and flow.start_ms >= scenario.duration_ms:
                yield f"{name} starts at {flow.start_ms:g} ms, when the run has ended"
            for remark in replay.remarks if (replay := flow.replay) else ():
                yield f"{name} replays a file that {remark}"


def _shared_serials(scenario: Scenario) -> Iterator[str]:
    names = defaultdict(list)
    for onu in scenario.onus:
        names[onu.serial].append(onu.name)
    for serial, owners in names.items():
        if len(owners) > 1:
            yield f"{' and '.join(owners)} have the duplicate serial number {serial}"


def _too_late(scenario: Scenario) -> Iterator[str]:
    end = f"the run ends at {scenario.duration_ms:g} ms"
    for onu in scenario.onus:
        if onu.power_on_ms is not None and onu.power_on_ms >= scenario.duration_ms:
            yield f"{onu.name} is powered on at {onu.power_on_ms:g} ms, but {end}"
    for event in scenario.events:
        if event.at_ms >= scenario.duration_ms:
            yield f"{event.action} is due at {event.at_ms:g} ms, but {end}"
    if scenario.measure_from_ms >= scenario.duration_ms:
        yield f"measure_from_ms is {scenario.measure_from_ms:g}, but {end}"
