"""Faults that are aimed at one message, at whichever end can apply them."""

import itertools
import random

import pytest

import ponemu
from mac import fields
from mac.messages import MESSAGES_BY_TITLE
from phy.node import Command
from ponemu.experiments.studies.protocol.faults import OnuIdMonitor
from ponemu.scenario.profiles import PROFILE_RULES
from tests.integration.logged import IMPAIRED, TRAFFIC, Log

EFFECTS = ("drop", "corrupt", "repeat", "delay")
NEAR = {"reach_km": [0, 1]}
FLOW = {
    "flows": [{"name": "down", "direction": "downstream", "rate_mbps": 20, "packet_bytes": 200}]
}


def deaf_to_tampers(kind):
    """A node as an outside one might be, so that the other end has to do it."""

    class Outsider(kind):
        def step(self, now_ps, inputs):
            kept = [
                one for one in inputs if not (isinstance(one, Command) and one.name == "tamper")
            ]
            return super().step(now_ps, kept)

    return Outsider


def tamper(onu, message, effect, **keys):
    return {"at_ms": 0, "action": "tamper", "onu": onu, "message": message, "effect": effect} | keys


def optics(profile, **keys):
    return ({} if profile == "ofdma-256" else IMPAIRED) | {"drop_km": {"uniform": [0, 1]}} | keys


def activation_messages(profile, activation):
    names = ["Registration_Response" if activation == "overlay" else "Ranging_Request"]
    names += [
        "Registration",
        "Serial_Number_ONU",
        "Assign_ONU-ID",
        "Ranging_Time",
        "Settings_Check",
    ]
    names += ["Request_Service", "Service_Report", "Assign_Alloc-ID", "Flow_Report"]
    if profile != "ofdma-256":
        names += ["Tune_Transmitter", "IQ_Correction", "TFIT"]
    if profile.startswith("dscm"):
        names += ["Assign_Downstream", "Hub_IQ_Report"]
    return names + ["Assign_Code"] * (profile == "cdm-8")


def matrix():
    for profile, activation in itertools.product(PROFILE_RULES, ("overlay", "quiet_window")):
        for message in activation_messages(profile, activation):
            is_quick = (profile, activation, message) in (
                ("dscm-6x10", "overlay", "IQ_Correction"),
                ("dscm-6x10", "quiet_window", "Ranging_Time"),
            )
            yield pytest.param(
                profile, activation, message, marks=[pytest.mark.slow] * (not is_quick)
            )


def test_the_matrix_has_every_message_of_an_activation():
    for profile, activation in (("dscm-6x10", "overlay"), ("cdm-8", "quiet_window")):
        scenario = {"profile": profile, "olt": NEAR | {"activation": activation}, "duration_ms": 2}
        log, onus = Log(), [optics(profile, name="a", **FLOW)]
        ponemu.run_scenario(scenario | {"onus": onus}, fidelity="abstract", observers=[log])
        sent = {record.fields["message"] for record in log.find("ploam_sent")}
        assert len(sent) > 9
        assert sent <= set(activation_messages(profile, activation))


@pytest.mark.parametrize(("profile", "activation", "message"), list(matrix()))
async def test_an_activation_survives_harm_to_any_of_its_messages(profile, activation, message):
    """Each victim has one effect, once or three times running. A resident sends throughout."""
    effects = ["drop"] if message in ("Registration", "TFIT") else EFFECTS
    victims = {f"{effect}-x{count}": (effect, count) for effect in effects for count in (1, 3)}
    if message == "Assign_Code":  # there are seven codes
        del victims["repeat-x1"], victims["delay-x1"]
    scenario = {
        "profile": profile,
        "olt": NEAR | {"activation": activation},
        "onus": [optics(profile, name=name, **FLOW, power_on_ms=1) for name in victims],
        "events": [tamper(name, message, e, count=count) for name, (e, count) in victims.items()],
    }
    scenario["onus"].append(optics(profile, name="resident", **TRAFFIC))
    async with ponemu.open_network(scenario, fidelity="abstract") as network:
        await network.wait_for_state("*", "operation", timeout_ms=30)
        await network.advance(1.5)
        before = network.result()
        await network.advance(0.75)
        result, monitor = network.result(), OnuIdMonitor()
        for record in network.events("state"):
            monitor.on_event(record)
        codes = {one.node: one.fields["code"] for one in network.events("code_received")}
    assert (result["collisions"], monitor.shared_ids) == (0, 0)
    unmet = [one["node"] for one in result["warnings"] if one["kind"] == "tamper_unmet"]
    assert len(unmet) <= (4 if message == "Assign_Downstream" else 0)  # some stay at home
    for name in victims:
        onu = result["onus"][name]
        assert (onu["state"], onu["link_up"]) == ("operation", True), name
        assert abs(onu["residual"]["timing_ns"]) < 0.4, name
        assert abs(onu["residual"]["frequency_mhz"]) < 2, name
        assert profile == "ofdma-256" or onu["residual"]["image_db"] < -32, name
        delivered = [
            one["onus"][name]["flows"]["down"]["packets_delivered"] for one in (before, result)
        ]
        assert delivered[1] > delivered[0], name
        assert profile != "cdm-8" or name in codes, name


def open_one(*events, factories=None, fidelity="abstract", **keys):
    onus = [{"name": "a", "drop_km": 0.8, "tx_iq": {"skew_ps": 8}, "laser_offset_mhz": 150} | keys]
    scenario = {"olt": NEAR, "onus": onus, "events": list(events), "duration_ms": 3}
    return ponemu.open_network(scenario, factories=factories, fidelity=fidelity)


ENDS = {"a": None, "olt": {"a": deaf_to_tampers(ponemu.Onu)}}


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("message", ["Assign_ONU-ID", "Service_Report"])
@pytest.mark.parametrize("effect", EFFECTS)
async def test_the_trace_shows_what_was_done_at_either_end(effect, message, end):
    frames = {"frames": 2} if effect == "delay" else {}
    async with open_one(tamper("a", message, effect, **frames), factories=ENDS[end]) as network:
        assert (await network.run())["warnings"] == []
        (done,), messages = network.events("tampered"), network.messages("a", message)
        bad_mics = network.events("mic_failure") + network.events("alarm", kind="mic_failure")
    (harmed,) = [one for one in messages if one.tamper]
    assert (done.node, harmed.tamper) == (end, effect)
    assert harmed.received == (effect in ("repeat", "delay"))
    assert all(one.received for one in messages if one is not harmed)
    assert len(bad_mics) == (effect == "corrupt")
    late_us = (harmed.time_ps - done.time_ps) / 1e6
    assert late_us == pytest.approx({"repeat": 125, "delay": 250}.get(effect, 0), abs=50)


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("signal", ["Registration", "TFIT", "Registration_Response"])
async def test_a_dropped_signal_or_an_unnamed_answer_costs_one_more_try(signal, end):
    async def tries(*events):
        async with open_one(*events, factories=ENDS[end], fidelity="samples") as network:
            await network.wait_for_state("a")
            return network.onu("a")["attempts"], len(network.events("grant", kind="tfit"))

    (attempts, tfits), harmed = await tries(), await tries(tamper("a", signal, "drop"))
    assert harmed == ((attempts, tfits + 1) if signal == "TFIT" else (attempts + 1, tfits))


async def test_skip_and_count_choose_the_messages_and_outlast_the_power():
    async with open_one(tamper("a", "Assign_ONU-ID", "drop", skip=1, count=2)) as network:
        for _ in range(2):
            await network.wait_for_state("a")
            network.power_off("a")
            await network.advance(1)
            network.power_on("a")
        received = [one.received for one in network.messages("a", "Assign_ONU-ID")]
    assert received == [True, False, False, True]


async def test_a_rewritten_delay_moves_the_bursts_and_is_then_corrected():
    async with open_one(**TRAFFIC) as network:
        await network.wait_for_state("a")
        await network.advance(1)
        coarse = network.messages("a", "Ranging_Time")[-1].fields["coarse"]
        changes = {"coarse": coarse + 20}
        network.inject(
            "tamper", "a", message="Ranging_Time", effect="rewrite", fields=changes, count=2
        )
        network.inject("temperature", "a", change_k=5)  # which makes the OLT send one
        await network.advance(3)
        residual = network.onu("a")["residual"]
        rewritten = [one for one in network.messages("a") if one.tamper]
    assert [(one.fields["coarse"], one.received) for one in rewritten] == [(coarse + 20, True)] * 2
    assert residual["timing_max_ns"] == pytest.approx(8, abs=0.8)
    assert abs(residual["timing_ns"]) < 0.1


@pytest.mark.parametrize(
    ("count", "alarms"), [(2, []), (1000, ["calibration_failed", "settings_mismatch"])]
)
async def test_a_rewritten_iq_correction_leaves_its_image_until_it_is_corrected_or_alarmed(
    count, alarms
):
    changes, log = {"x_skew_ps": -8}, Log()
    scenario = {"olt": NEAR, "onus": [{"name": "a", "tx_iq": {"skew_ps": 8}}], "duration_ms": 5}
    scenario["events"] = [tamper("a", "IQ_Correction", "rewrite", fields=changes, count=count)]
    result = ponemu.run_scenario(scenario, fidelity="abstract", observers=[log])
    first_db, worst_db = (
        pick(one.image_db for one in log.arrivals if one.label.kind == "control")
        for pick in (next, max)
    )
    assert worst_db == pytest.approx(first_db + 6, abs=0.5)  # twice the skew
    assert sorted(one.fields["kind"] for one in log.find("alarm")) == alarms
    assert (result["onus"]["a"]["residual"]["image_db"] < -35) == (not alarms)


async def test_an_order_to_stop_that_comes_after_the_order_to_start_is_undone():
    async with open_one() as network:
        await network.wait_for_state("a")
        network.inject("tamper", "a", message="Disable_Serial_Number", effect="repeat", frames=24)
        network.inject("disable", "a")
        await network.advance(0.5)
        network.inject("enable", "a")
        await network.wait_for_state("a")
        await network.wait_for_state("a", "stopped")
        await network.wait_for_state("a", timeout_ms=5)


def extreme(field, rng):
    match field:
        case fields.Unsigned():
            return rng.choice([0, 1, 256**field.octets - 1, rng.randrange(256**field.octets)])
        case fields.Fixed():
            return rng.choice([0, -1, 1, rng.uniform(-1, 1)]) * (2**31 - 1) * field.step
        case fields.Opaque():
            return rng.choice([bytes(field.octets), rng.randbytes(field.octets)]).hex()
    return "ABCD00000001"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "message", [m for m in MESSAGES_BY_TITLE if fields.layout(MESSAGES_BY_TITLE[m])]
)
def test_no_rewritten_value_brings_a_node_down(message, seed):
    rng, layout = random.Random(f"{message} {seed}"), fields.layout(MESSAGES_BY_TITLE[message])
    changes = {
        name: extreme(layout[name], rng)
        for name in rng.sample(list(layout), min(seed + 1, len(layout)))
    }
    profile = "cdm-8" if "Code" in message or "EVM" in message else "dscm-6x10"
    ripple = {"tx_iq": {"ripple_db": 1, "ripple_deg": 5}} if "Ripple" in message else {}
    events = [tamper("a", message, "rewrite", fields=changes, count=2)]
    events += [tamper("a", "Serial_Number_ONU", "corrupt")] * (message == "Refuse")
    events += [{"at_ms": 2, "action": "disable", "onu": "a"}] * message.startswith("Disable")
    activation = "quiet_window" if message == "Ranging_Request" else "overlay"
    scenario = {
        "profile": profile,
        "duration_ms": 3.5,
        "olt": NEAR | ripple | {"activation": activation},
        "downstream": {},
        "onus": [optics(profile, name="a", **TRAFFIC, **FLOW) | ripple],
        "events": events,
    }
    result = ponemu.run_scenario(scenario, seed=seed, fidelity=("abstract", "samples")[seed % 2])
    assert result["faults"] == []
    assert message == "Assign_Downstream" or "tamper_unmet" not in str(result["warnings"])


@pytest.mark.parametrize(
    ("event", "factories", "cause"),
    [
        (tamper("a", "Refuse", "drop"), {}, "to drop a's Refuse never met such a message"),
        (tamper("a", "Assign_ONU-ID", "drop", skip=1), {}, "after the 1 to skip"),
        (tamper("a", "Refuse", "drop", at_ms=9), {}, "due after the run's end"),
        (
            tamper("a", "Assign_ONU-ID", "drop"),
            {"a": deaf_to_tampers(ponemu.Onu), "olt": deaf_to_tampers(ponemu.Olt)},
            "neither a nor the OLT can tamper",
        ),
    ],
)
async def test_a_tamper_that_never_met_its_message_is_a_warning(event, factories, cause):
    async with open_one(event, factories=factories) as network:
        (warning,) = (await network.run())["warnings"]
    assert (warning["kind"], warning["node"]) == ("tamper_unmet", "a")
    assert cause in warning["text"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"message": "AssignOnuId"}, "unknown message 'AssignOnuId'; did you mean 'Assign_ONU-ID'"),
        ({"effect": "rewrite", "fields": {"asigned_id": 2}}, "did you mean 'assigned_id'"),
        ({"effect": "rewrite", "fields": {"assigned_id": 70000}}, "from 0 to 65535, not 70000"),
        ({"effect": "rewrite", "fields": {"serial": "x"}}, "4 letters and 8 hexadecimal"),
        ({"effect": "rewrite"}, "fields: is required with effect: rewrite"),
        ({"fields": {"alloc_id": 1}}, "has a meaning only with effect: rewrite"),
        ({"frames": 2}, "only with effect: delay or repeat"),
        ({"message": "TFIT", "effect": "delay"}, "can only be dropped"),
        ({"effect": "lose"}, "effect: cannot be 'lose'"),
    ],
)
async def test_a_tamper_that_cannot_be_done_is_refused_with_the_cause(keys, cause):
    async with open_one() as network:
        with pytest.raises(ponemu.InputError, match=cause):
            network.inject("tamper", "a", **{"message": "Assign_ONU-ID", "effect": "drop"} | keys)
