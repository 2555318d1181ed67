"""Cuts, power, lost messages and temperature."""

import math
from dataclasses import replace

import numpy as np
import pytest

from odn import OLT
from phy.node import Command, Tune, WakeAt
from phy.units import MS, NS, SECOND, US
from tests.odn.bench import CLEAN, Bench, carrier, listen, onu, power_mw, send, signal


def lit_span_ps(block):
    levels = np.sum(np.abs(block.samples) ** 2, axis=0)
    lit = np.flatnonzero(levels > np.median(levels[levels > levels.max() / 4]) / 2)
    return [block.start_ps + index * SECOND / block.rate_hz for index in (lit[0], lit[-1])]


def test_power_off_cuts_a_burst_short_and_cancels_all_that_is_queued():
    bench = Bench(a=onu(drop_km=10))
    bursts = [send(carrier(start_ps, 2e9, 4000)) for start_ps in (20 * US, 30 * US, 40 * US)]
    timer = WakeAt("timer", bench.epoch_ps("a") + 50 * US)
    arrivals = bench.do("a", *bursts, timer, listen(45 * US, 1 * US))
    bench.do(OLT, listen(25 * US + bench.delay_ps("a"), 20 * US, 2e9))
    bench.run(31 * US)
    bench.plant.set_power("a", False)

    (step,) = bench.plant.next_steps(31 * US)
    assert step.inputs == (Command("power_off"),)
    assert bench.plant.apply(step, [timer]) == []
    (step,) = bench.plant.next_steps(1 * SECOND)
    assert bench.plant.next_steps(1 * SECOND) == []
    expected_ps = [time_ps + bench.delay_ps("a") for time_ps in (30 * US, 31 * US)]
    assert lit_span_ps(step.inputs[0].blocks[0]) == pytest.approx(expected_ps, abs=1 * NS)
    assert [arrival.delivered for arrival in arrivals] == [True, False, False]


def test_a_power_cycle_voids_a_step_and_resets_the_tuning():
    bench = Bench(a=onu(laser_offset_hz=5e6))
    bench.do("a", Tune(laser_hz=1e8))
    step = bench.step("a")
    bench.plant.set_power("a", False)
    bench.plant.command("a", Command("unheard"))
    bench.plant.set_power("a", True)
    bench.plant.set_power("a", True)
    assert bench.plant.apply(step, [Tune(laser_hz=2e8)]) == []

    (step,) = bench.plant.next_steps(0)
    assert [command.name for command in step.inputs] == ["power_off", "power_on"]
    (arrival,) = bench.do("a", send(carrier(20 * US, 2e9, 10)))
    assert arrival.frequency_error_hz == 5e6


@pytest.mark.parametrize(("cut", "delivered"), [("a", [False, True]), (None, [False, False])])
def test_a_cut_darkens_both_directions_of_what_lies_behind_it(cut, delivered):
    bench = Bench(replace(CLEAN, feeder_km=5), a=onu(drop_km=1), b=onu(drop_km=1))
    block = carrier(20 * US, 2e9, 2000)
    arrivals = [bench.do(name, send(block), listen(0, 60 * US, 2e9))[0] for name in "ab"]
    bench.do(OLT, send(block))
    bench.plant.cut_fibre(cut)
    heard = bench.run()
    assert [arrival.delivered for arrival in arrivals] == delivered
    assert [heard[name, "test"][0].samples.any() for name in "ab"] == delivered
    assert [bench.plant.truth(name).connected for name in "ab"] == delivered


def test_only_the_light_that_meets_the_cut_is_lost():
    bench = Bench(a=onu(drop_km=10))
    bench.do(OLT, send(carrier(20 * US, 1e9, 3000)))
    bench.do("a", listen(20 * US + bench.delay_ps("a"), 3 * US, 1e9))
    bench.run(21 * US)
    bench.plant.cut_fibre("a")
    bench.run(22 * US)
    bench.plant.repair_fibre("a")
    before, during, after = np.split(bench.capture("a").samples, 3, axis=1)
    assert not during.any()
    assert power_mw(before) == pytest.approx(power_mw(after), rel=0.01)
    assert power_mw(before) > 1e-3


def test_upstream_messages_are_dropped_by_chance_until_the_next_word():
    bench = Bench(a=onu())
    bench.plant.drop_messages("upstream", 0.3)
    arrivals = bench.do("a", *(send(carrier(k * US, 1e9, 100)) for k in range(20, 1020)))
    bench.do(OLT, listen(20 * US, 1 * MS, 1e9))
    bench.run(820 * US)
    bench.plant.drop_messages("upstream", 0)
    lit = np.abs(bench.capture().samples[:, 50::1000]).sum(axis=0) > 1e-3
    assert lit.tolist() == [arrival.delivered for arrival in arrivals]
    assert lit[:800].mean() == pytest.approx(0.7, abs=0.05)
    assert lit[800:].all()


def test_each_onu_loses_its_own_downstream_messages():
    bench = Bench(a=onu())
    bench.plant.drop_messages("downstream", 0.5)
    for name in "bc":
        bench.plant.add_onu(name, onu())
        bench.plant.set_power(name, True)
    bench.plant.drop_messages("downstream", 0, "c")
    bench.run(0)
    bench.do(OLT, *(send(carrier(k * US, 1e9, 100)) for k in range(20, 320)))
    for name in "abc":
        bench.do(name, listen(20 * US, 300 * US, 1e9))
    a, b, c = (
        np.abs(one.samples[:, 50::1000]).sum(axis=0) > 1e-3 for (one,) in bench.run().values()
    )
    assert [a.mean(), b.mean(), (a & b).mean()] == pytest.approx([0.5, 0.5, 0.25], abs=0.09)
    assert c.all()


def test_fifty_kelvin_move_the_light_of_21_km_by_40_ns():
    bench = Bench(replace(CLEAN, feeder_km=28.2), a=onu(drop_km=21.5), b=onu(drop_km=2))
    cold_ps, other_ps = bench.delay_ps("a"), bench.delay_ps("b")
    bench.plant.change_temperature("a", -50, 600)
    for time_s in 600, 4200:
        bench.run(time_s * SECOND)
        block = signal(time_s * SECOND + 20 * US, 20e9, 0.0, 4000, fill=0.2)
        (arrival,) = bench.do("a", send(block))
        bench.do(OLT, listen(block.start_ps + cold_ps - 50 * NS, 300 * NS))
        match = [np.correlate(row, block.samples[0], "valid") for row in bench.capture().samples]
        moved_ps = 50 * np.argmax(np.sum(np.abs(match) ** 2, axis=0)) - 50 * NS
        expected_ps = -39_990 * (1 - math.exp(-time_s / 600))
        assert moved_ps == pytest.approx(expected_ps, abs=50)
        assert arrival.arrival_ps - block.start_ps - cold_ps == pytest.approx(expected_ps, abs=1)
    assert bench.delay_ps("b") == other_ps


def test_temperature_changes_add_up_and_the_feeder_moves_everyone():
    bench = Bench(replace(CLEAN, feeder_km=10), a=onu(drop_km=1))
    cold_ps = bench.delay_ps("a")
    for hour in range(1, 30):
        bench.plant.change_temperature(None, 1, 10)
        bench.run(hour * 3600 * SECOND)
    assert bench.delay_ps("a") - cold_ps == pytest.approx(29 * 372, abs=1)


def test_a_step_in_temperature_moves_queued_light_but_not_light_that_has_left():
    bench = Bench(a=onu(drop_km=100))
    gone, queued = bench.do("a", *(send(carrier(t, 2e9, 200)) for t in (20 * US, 40 * US)))
    before_ps = gone.arrival_ps, queued.arrival_ps
    bench.do(OLT, listen(queued.arrival_ps, 10 * US, 2e9))
    bench.run(30 * US)
    bench.plant.change_temperature("a", 500)
    assert (gone.arrival_ps, queued.arrival_ps) == (before_ps[0], before_ps[1] + 1_860_000)
    assert lit_span_ps(bench.capture())[0] == pytest.approx(queued.arrival_ps, abs=500)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("set_power", ("nobody", True), "no node named 'nobody'"),
        ("cut_fibre", (OLT,), "no ONU named 'olt'"),
        ("add_onu", ("a", onu()), "'a' already"),
        ("drop_messages", ("upstream", 1.5), "between 0 and 1"),
        ("drop_messages", ("sideways", 0.5), "neither upstream nor downstream"),
        ("change_temperature", ("a", math.nan), "finite"),
        ("drift_laser", ("a", math.inf), "cannot drift"),
    ],
)
def test_a_senseless_event_is_refused_by_name(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(Bench(a=onu()).plant, method)(*arguments)
