import json
import re
from pathlib import Path

import pytest

import ponemu

ONE = {"onus": [{"name": "a", "serial": "PEMU000000AB", "drop_km": 2}], "olt": {"reach_km": [0, 4]}}


@pytest.mark.ponemu(ONE)
async def test_time_moves_only_as_far_as_it_is_asked_to(network):
    assert network.now_ms == 0
    await network.advance(0.1)
    assert network.now_ms == 0.1
    await network.wait_for_state("pemu000000ab", "calibration")
    assert network.events("state", node="a")[-1].time_ps / 1e9 == pytest.approx(
        network.now_ms, abs=0.01
    )
    assert network.onu("a")["state"] == "calibration"


@pytest.mark.ponemu(ONE)
async def test_a_wait_sees_the_effect_of_what_was_just_injected(network):
    await network.wait_for_state("a")
    network.power_off("*")
    network.inject("power_on", "a", at_ms=network.now_ms + 0.1)
    await network.wait_for_state("a")
    assert network.onu("a")["activations"] == 2


@pytest.mark.ponemu(ONE)
async def test_waits_take_events_one_by_one_even_from_the_same_step(network):
    await network.wait_for_event("id_assigned")
    assigned_ms = network.now_ms
    estimate = await network.wait_for_event("onu_estimated", node="olt", onu_id=1)
    assert network.now_ms == assigned_ms
    assert estimate.fields["round_trip_ns"] == pytest.approx(2 * 2e3 * 1.4682 / 0.299792458, abs=1)
    with pytest.raises(ponemu.WaitTimeoutError, match=r"no event id_assigned came within 0.2 ms"):
        await network.wait_for_event("id_assigned", timeout_ms=0.2)


@pytest.mark.ponemu(ONE, {"onus.a.extra_loss_db": 45})
async def test_a_timeout_is_in_emulated_time_and_says_how_far_the_onu_came(network):
    with pytest.raises(TimeoutError, match=r"(?s)within 0.5 ms.*a is in initial.*a: state"):
        await network.wait_for_state("a", timeout_ms=0.5)
    assert network.now_ms == 0.5
    with pytest.raises(ponemu.WaitTimeoutError, match="condition"):
        await network.wait_until(lambda: network.now_ms > 1, timeout_ms=0.1)


@pytest.mark.ponemu(ONE)
async def test_mistakes_are_named_and_leave_the_network_running(network):
    mistakes = {
        "unknown ONU 'aa'; did you mean 'a'": lambda: network.power_off("aa"),
        "did you mean 'operation'": lambda: network.wait_for_state("a", "operating"),
        "drop_k": lambda: network.add_onu("b", drop_k=3),
        "'a'": lambda: network.add_onu("a"),
        "explode": lambda: network.inject("explode", "a"),
        "time goes forward": lambda: network.advance(-1),
    }
    for message, call in mistakes.items():
        with pytest.raises(ponemu.InputError, match=message):
            await call()
    await network.wait_for_state("*")
    assert network.onu_names == ["a"]


async def test_a_script_leaves_a_scenario_that_tells_the_same_story(tmp_path):
    async with ponemu.open_network(None, {"olt.reach_km": [0, 4]}, out=tmp_path) as network:
        await network.advance(0.2)
        assert await network.add_onu("home", count=2, drop_km=1) == ["home-1", "home-2"]
        await network.wait_for_state("home")
        network.inject("disable", "home-2")
        await network.advance(0.6)
    assert json.loads((tmp_path / "result.json").read_text()) == network.result()
    with pytest.raises(ponemu.InputError, match="closed"):
        await network.advance(1)

    replay = ponemu.run_scenario(tmp_path / "scenario.yaml")
    assert replay["emulated_ms"] == pytest.approx(network.now_ms)
    assert [onu["state"] for onu in replay["onus"].values()] == ["operation", "stopped"]


def test_the_public_names_are_those_in_the_manual():
    page = (Path(ponemu.__file__).parents[1] / "docs" / "scripting.md").read_text(encoding="utf-8")
    section = page.split("## The public names")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)", first_cells)) == ponemu.__all__
    assert all(getattr(ponemu, name).__name__ == name for name in ponemu.__all__)
