import asyncio
import dataclasses
import hashlib
import json
import tracemalloc
from functools import partial

import pytest

from phy.node import WakeAt
from phy.units import MS, SECOND, US
from ponemu.errors import InputError, RunAbortedError
from ponemu.results.folder import read_result
from ponemu.run.hosting import Hosting
from ponemu.run.session import Session
from ponemu.scenario import load_scenario
from ponemu.scripting.running import run_scenario
from tests.integration.logged import Log
from tests.isolation import in_a_fresh_interpreter, traced_bytes
from tests.ponemu.run.stand_ins import TICKERS, Failing, Ticker

PAIR = {
    "duration_ms": 2,
    "onus": [{"name": "a", "drop_km": 10}, {"name": "b", "power_on_ms": 0.005}],
}


def session_of(scenario=PAIR, **options):
    return Session(load_scenario(scenario), Hosting(factories=TICKERS), **options)


def test_a_run_leaves_its_files(tmp_path):
    result = run_scenario(PAIR, out=tmp_path, factories=TICKERS)
    events = (tmp_path / "events.jsonl").read_bytes()
    times_ps = [json.loads(line)["time_ps"] for line in events.splitlines()]
    assert read_result(tmp_path) == result
    assert (result["status"], result["emulated_ms"], result["format"]) == ("passed", 2, 1)
    assert result["trace_digest"] == hashlib.sha256(events).hexdigest()
    assert times_ps == sorted(times_ps)
    assert [onu["activation_ms"] for onu in result["onus"].values()] == [0.2, 0.2]
    with pytest.raises(InputError, match="not empty"):
        run_scenario(PAIR, out=tmp_path, factories=TICKERS)


def test_an_unmet_expectation_fails_the_run():
    expect = [{"metric": "collisions", "equals": 0}, {"metric": "onus.*.attempts", "min": 1}]
    result = run_scenario(PAIR | {"expect": expect}, factories=TICKERS)
    assert result["status"] == "failed"
    assert [verdict["passed"] for verdict in result["expectations"]] == [True, False]


def test_stop_when_waits_for_every_onu_and_every_event():
    early = PAIR | {"stop_when": "all_operating", "duration_ms": 9}
    assert run_scenario(early, factories=TICKERS)["emulated_ms"] == 0.205
    events = [{"at_ms": 3, "action": "power_off", "onu": "a"}]
    assert run_scenario(early | {"events": events}, factories=TICKERS)["emulated_ms"] == 9
    events += [{"at_ms": 5, "action": "power_on", "onu": "a"}]
    assert run_scenario(early | {"events": events}, factories=TICKERS)["emulated_ms"] == 5.205


def test_a_node_is_told_nothing_of_the_plant():
    configs = []

    def remember(config):
        configs.append(dataclasses.asdict(config))
        return Ticker(config)

    onu = {"name": "a", "drop_km": 12.345, "laser_offset_mhz": 12.345, "tx_iq": {"skew_ps": 12.345}}
    scenario = {"seed": 12345, "olt": {"rx_iq": {"skew_ps": 12.345}}, "onus": [onu]}
    run_scenario(scenario, factories={"olt": remember, "a": remember})
    assert "12345" not in json.dumps(configs).replace(".", "")
    assert configs[0]["seed"] != configs[1]["seed"]


def test_a_factory_for_nobody_is_refused():
    with pytest.raises(InputError, match="unknown node 'aa'; did you mean 'a'"):
        run_scenario(PAIR, factories={"aa": Ticker})


async def test_the_trace_is_the_same_however_time_is_advanced():
    async with session_of() as session:
        for time_ps in range(0, 2 * MS + 1, 4 * US):
            await session.advance_to(time_ps)
    whole = run_scenario(PAIR, factories=TICKERS)
    assert session.result()["trace_digest"] == whole["trace_digest"]


async def test_advancing_until_a_condition_or_a_limit():
    async with session_of() as session:
        onu = session.emulation.onus["a"]
        assert not await session.advance_until(lambda: onu.state == "operation", 150 * US)
        assert session.now_ps == 150 * US
        assert await session.advance_until(lambda: onu.state == "operation", SECOND)
        assert 200 * US <= session.now_ps <= 205 * US


async def test_what_a_script_adds_is_in_the_saved_scenario(tmp_path):
    async with session_of(folder=tmp_path) as session:
        await session.advance_to(500 * US)
        assert await session.add_onu({"name": "late", "count": 2}) == ["late-1", "late-2"]
        await session.advance_to(MS)
        session.inject({"action": "power_off", "onu": "late-2"})
        with pytest.raises(InputError, match="duplicate ONU name"):
            await session.add_onu({"name": "a"})
        with pytest.raises(InputError, match="is past"):
            session.inject({"at_ms": 0.9, "action": "power_off", "onu": "a"})
        await session.run()
    result = session.result()
    assert [result["onus"][f"late-{n}"]["state"] for n in (1, 2)] == ["operation", "off"]
    replayed = run_scenario(tmp_path / "scenario.yaml", factories=TICKERS)
    assert replayed["trace_digest"] == result["trace_digest"]


async def test_a_paused_run_moves_only_when_stepped():
    async with session_of() as session:
        session.pause()
        running = asyncio.create_task(session.run())
        await asyncio.sleep(0)
        await session.advance_to(300 * US)
        await asyncio.sleep(0)
        assert (session.now_ps, running.done()) == (300 * US, False)
        session.resume()
        await running
        assert session.now_ps == 2 * MS


async def test_a_subscriber_hears_events_until_it_leaves():
    heard, others = [], []
    async with session_of() as session:
        leave = session.subscribe(lambda record: (heard.append(record), leave()))
        session.subscribe(others.append)
        await session.run()
    assert heard == others[:1]
    assert len(others) > 50


async def test_each_event_reaches_the_plant_or_the_right_node():
    log = Log()
    async with session_of(observers=[log]) as session:
        truth, serial = session.emulation.plant.truth, session.scenario.onus[0].serial
        await session.advance_to(MS)
        cold_ps = truth("a").round_trip_ps
        for action in ("deactivate", "disable", "enable", "rogue", "cut_fibre"):
            session.inject({"action": action, "onu": "a"})
        session.inject({"action": "temperature", "onu": "a", "change_k": 10})
        session.inject({"action": "laser_drift", "onu": "b", "mhz_per_s": 1000})
        await session.advance_to(3 * MS)
        assert truth("a").round_trip_ps - cold_ps == pytest.approx(2 * 10 * 10 * 37.2)
        assert truth("b").laser_offset_hz == pytest.approx(2e6)
        assert [truth(name).connected for name in "ab"] == [False, True]
        session.inject({"action": "repair_fibre", "onu": "a"})
        await session.advance_to(4 * MS)
        assert truth("a").connected
    orders = [record.fields["command"] for record in log.find("obeyed", "olt", serial=serial)]
    assert orders == ["deactivate", "disable", "enable"]
    assert [record.node for record in log.find("obeyed", command="rogue")] == ["a"]


def test_a_node_that_asks_the_impossible_is_dropped_and_the_rest_go_on():
    failing = partial(Failing, mistake=lambda now_ps: WakeAt("tick", now_ps - 1))
    result = run_scenario(PAIR, factories=TICKERS | {"a": failing})
    assert [onu["state"] for onu in result["onus"].values()] == ["off", "operation"]
    assert [fault["node"] for fault in result["faults"]] == ["a"]
    with pytest.raises(RunAbortedError, match=r"OLT .* was dropped"):
        run_scenario(PAIR, factories=TICKERS | {"olt": failing})


def test_a_crash_aborts_the_run_and_leaves_a_partial_result(tmp_path):
    failing = partial(Failing, mistake=lambda _: 1 / 0)
    with pytest.raises(RunAbortedError, match="a crashed: ZeroDivisionError"):
        run_scenario(PAIR, out=tmp_path, factories=TICKERS | {"a": failing})
    result = read_result(tmp_path)
    assert (result["status"], result["onus"]["b"]["state"]) == ("aborted", "operation")


def test_idle_time_costs_no_steps():
    log, hourly = Log(), partial(Ticker, period_ps=3600 * SECOND)
    day = PAIR | {"duration_ms": 86_400_000}
    result = run_scenario(day, factories={"olt": hourly, "*": hourly}, observers=[log])
    assert result["emulated_ms"] == 86_400_000
    assert len(log.find("tick", "a")) == 24


def test_a_flood_of_traffic_during_a_long_silence_is_counted_and_not_built():
    onu = {"name": "a", "traffic": {"packet_bytes": 9600, "interval_us": 1}}
    slow = partial(Ticker, period_ps=1000 * SECOND)
    result = run_scenario({"duration_ms": 3e6, "onus": [onu]}, factories={"olt": slow, "*": slow})
    upstream = result["onus"]["a"]["upstream"]
    assert upstream["packets_sent"] == upstream["packets_lost"] == 10**9


@in_a_fresh_interpreter
async def test_memory_does_not_grow_with_time():
    async with session_of({"onus": [{"name": "a", "traffic": {}}]}) as session:
        await session.advance_to(10 * MS)
        tracemalloc.start()
        await session.advance_to(60 * MS)
        grown_bytes = traced_bytes()
        tracemalloc.stop()
    assert grown_bytes < 30_000
