"""A result's warnings: what went wrong in a run, and which of its figures would mislead."""

from collections.abc import Iterator

from mac.messages import RefusalReason
from odn import Truth
from phy.units import MS
from ponemu.results.model import Measurements, OnuResult, RunWarning
from ponemu.run.emulation import Emulation
from ponemu.run.flows.host import HostedFlow
from ponemu.run.scoring.onu import OnuScore
from ponemu.scenario import events
from ponemu.scenario.names import OLT, members
from ponemu.scenario.nodes import OnuSection
from ponemu.scenario.obstacles import obstacles
from ponemu.wording import counted

MANY_ATTEMPTS = 8
"""An ONU that has tried this often is held up by more than the length of the run."""

REFUSALS: dict[int | None, str] = {
    RefusalReason.NO_FREE_ID: "was refused, since the OLT has no free ONU-ID (list fewer onus)",
    RefusalReason.DUPLICATE_SERIAL: "was refused as a duplicate of another ONU (change its serial)",
    RefusalReason.DISABLED: "was refused, since the OLT has disabled it (add an enable event)",
}


def warnings_of(emulation: Emulation, measured: Measurements) -> Iterator[RunWarning]:
    """Yield the warnings about a run so far. A healthy run has none."""
    scenario = emulation.scenario
    for onu in scenario.onus:
        if onu.name in measured["onus"]:
            for kind, text in _about_onu(emulation, onu, measured["onus"][onu.name]):
                yield {"kind": kind, "node": onu.name, "text": f"{onu.name} {text}"}
    for flow in emulation.flows:
        for kind, text in _about_flow(flow):
            yield {"kind": kind, "node": flow.onu, "text": f"{flow.onu}'s flow {flow.name} {text}"}
    yield from _unmet_faults(emulation)
    if count := measured["collisions"]:
        text = f"{counted(count, 'granted burst')} collided with another burst"
        yield {"kind": "collisions", "node": None, "text": text}
    has_ended = emulation.now_ps >= round(scenario.duration_ms * MS)
    if scenario.stop_when and has_ended and not emulation.is_all_operating:
        down = sum(not _is_in_service(onu) for onu in measured["onus"].values())
        cause = f"{counted(down, 'ONU')} out of service" if down else "an event still to settle"
        text = f"stop_when was never met: the run reached its duration_ms with {cause}"
        yield {"kind": "stop_not_met", "node": None, "text": text}


def _about_onu(
    emulation: Emulation, onu: OnuSection, result: OnuResult
) -> Iterator[tuple[str, str]]:
    score, up, down = emulation.onus[onu.name], result["upstream"], result["downstream"]
    if not _is_in_service(result) and not _is_spare(emulation, onu, score):
        why = ", and ".join(f"it {cause}" for cause in _causes(emulation, onu, score))
        if result["activations"]:
            yield "out_of_service", f"is out of service at the end: {why}"
        else:
            yield "never_joined", f"never reached operation: {why}"
    for direction, bits, unread, noun in (
        ("upstream", up["bits"], score.bursts_unread, "data burst"),
        ("upstream", up["bits"], score.blocks_lost, "FEC block"),
        ("downstream", down["bits"], down["payloads_missed"], "payload"),
    ):
        if bits and unread:
            lost = f"lost {counted(unread, noun)} {direction}"
            yield "ber_survivors", f"{lost}, and its BER and EVM cover only what was read"
    if onu.traffic and (unmade := score.packets.unmade(emulation.now_ps)):
        text = f"had its traffic paused while out of operation, so {counted(unmade, 'packet')}"
        yield "traffic_paused", f"{text} that it would have made are not in packets_lost"
    if dropped := score.packets.overflowed:
        text = f"lost {counted(dropped, 'packet')} because its queue overflowed"
        yield "traffic_overflowed", f"{text}: its traffic was more than the line carried for it"


def _unmet_faults(emulation: Emulation) -> Iterator[RunWarning]:
    """A test whose fault never happened would pass for the wrong reason."""
    for tamper in emulation.tampers:
        event, left = tamper.event, tamper.rule.count
        what = f"the tamper to {event.effect} {tamper.onu}'s {event.message}"
        if not tamper.ends:
            text = f"{what} was never done: neither {tamper.onu} nor the OLT can tamper"
        elif left == event.count:
            skipped = f" after the {event.skip} to skip" if event.skip else ""
            text = f"{what} never met such a message{skipped}, from {event.at_ms:g} ms on"
        else:
            continue
        yield {"kind": "tamper_unmet", "node": tamper.onu, "text": text}
    now_ms, scenario = emulation.now_ps / MS, emulation.scenario
    for late in scenario.events:
        if isinstance(late, events.TamperEvent) and late.at_ms >= now_ms >= scenario.duration_ms:
            text = (
                f"the tamper with {late.message} at {late.at_ms:g} ms was due after the run's end"
            )
            yield {"kind": "tamper_unmet", "node": late.onu, "text": text}
    has_restarted = any(e.action == "restart_olt" and e.at_ms < now_ms for e in scenario.events)
    if has_restarted and "restart" not in emulation.olt_features:
        text = "the OLT was switched off and on, but does not offer to restart"
        yield {"kind": "restart_unsupported", "node": None, "text": text}


def _about_flow(flow: HostedFlow) -> Iterator[tuple[str, str]]:
    if node := flow.refused_by:
        cause = f"{node} does not offer user data, as a node of release 0.1.0 does not"
        yield "flow_unsupported", f"cannot be carried, and all its packets are lost: {cause}"
    if count := flow.account.unexpected:
        packets = f"{counted(count, 'packet')} damaged, repeated or out of order"
        yield "flow_corrupt", f"had {packets} by {flow.receiver}, which do not count as delivered"
    for remark in flow.remarks:
        yield "pcap_incomplete", f"replays a file that {remark}"


def _is_in_service(onu: OnuResult) -> bool:
    return onu["state"] == "operation" and onu["link_up"]


def _is_spare(emulation: Emulation, onu: OnuSection, score: OnuScore) -> bool:
    """Say whether the scenario leaves an ONU off from beginning to end."""
    powered = (event.action == "power_on" for event in _events_of(emulation, onu))
    return onu.power_on_ms is None and not score.activations and not any(powered)


def _events_of(emulation: Emulation, onu: OnuSection) -> list[events.ScenarioEvent]:
    named = (
        event
        for event in emulation.scenario.events
        if event.onu is None
        or event.onu == onu.name
        or (event.onu not in emulation.onus and members(event.onu, [onu.name]))
    )
    return sorted(named, key=lambda event: event.at_ms)


def _causes(emulation: Emulation, onu: OnuSection, score: OnuScore) -> list[str]:
    """List why an ONU is not in service, each as a clause about it."""
    truth = emulation.plant.truth(onu.name)
    drifted = onu.model_copy(update={"laser_offset_mhz": (truth.laser_offset_hz or 0.0) / 1e6})
    causes = [*_mishaps(emulation, onu, score, truth), *obstacles(emulation.scenario, drifted)]
    if causes:
        return causes
    if score.state == "operation":
        return ["has bursts that the OLT cannot read"]
    waited_ms = (emulation.now_ps - score.down_since_ps) / MS
    keys = "duration_ms"
    if emulation.scenario.olt.idle_poll_ms > 1 or emulation.scenario.olt.window_interval_ms > 1:
        keys += ", or lower olt.idle_poll_ms and olt.window_interval_ms"
    elif not score.activations and score.attempts >= MANY_ATTEMPTS:
        keys += f", olt.codes or its registration_level_db, as {score.attempts} attempts failed"
    return [
        f"was still in {score.state} after {waited_ms:.3g} ms, and the plant shows no cause but "
        f"too short a run (raise {keys})"
    ]


def _mishaps(emulation: Emulation, onu: OnuSection, score: OnuScore, truth: Truth) -> Iterator[str]:
    """Yield what has happened to an ONU in the run that keeps it out of service."""
    now_ms = emulation.now_ps / MS
    past = [event for event in _events_of(emulation, onu) if event.at_ms <= now_ms]
    if not truth.powered:
        if any(fault["node"] == onu.name for fault in emulation.faults):
            yield "lost its process"
        elif any(event.action == "power_off" for event in past):
            yield "was switched off by a power_off event"
        else:
            yield "is not powered on yet, so the run is too short (raise duration_ms)"
    if not emulation.plant.truth(OLT).powered:
        yield "has no OLT, which is still down for its restart (raise duration_ms)"
    if emulation.is_withheld(onu.serial):
        yield "is not activated by the OpenOLT controller, or its PON is disabled"
    if not truth.connected:
        yield "is behind a cut fibre (add a repair_fibre event)"
    if score.state == "stopped":
        yield "was disabled by the OLT (add an enable event)"
    elif score.refusal in REFUSALS:
        yield REFUSALS[score.refusal]
    drops = {e.direction: e.probability for e in past if isinstance(e, events.DropMessagesEvent)}
    for direction, probability in drops.items():
        if probability:
            yield f"loses {100 * probability:g} % of its {direction} to a drop_messages event"
