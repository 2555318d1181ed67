"""Stepping, reproducibility and memory."""

import hashlib
import random
import tracemalloc

import numpy as np
import pytest

from odn import OLT, OnuSpec, Plant, PlantSpec
from phy.iq.model import IqImpairment
from phy.node import PROCESSING_LATENCY_PS, Capture, Command, Trigger, Wake, WakeAt
from phy.units import MS, NS, SECOND, US
from tests.isolation import in_a_fresh_interpreter, traced_bytes
from tests.odn.bench import Bench, listen, onu, send, signal

SKEWED = (IqImpairment(5, 1, 2), IqImpairment(-3, 0, 0))


def chatter(step, gap_ps):
    """The OLT calls, and each ONU answers as soon as it may, so that answers collide."""
    actions, now_ps = [], step.now_ps
    call = send(signal(now_ps + PROCESSING_LATENCY_PS, 2e9, 0.0, 200, fill=0.7))
    armed = listen(now_ps, 1 * US, 2e9, trigger=Trigger(1e9))
    for one in step.inputs:
        if step.node != OLT:
            actions += [call, armed] if isinstance(one, Capture) else [armed]
        elif isinstance(one, Capture):
            actions += [armed] if one.tag == "test" else []
        else:
            window = listen(now_ps + 19 * US, 3 * US, 1e9, tag="window")
            actions += [call, armed, window, WakeAt("frame", now_ps + gap_ps)]
    return actions


def chattering_plant(seed=3, names="abcd"):
    plant = Plant(PlantSpec(), seed)
    for name in names:
        drop_km = {"a": 0, "b": 0.005, "c": 0.1, "d": 1.03}[name]
        plant.add_onu(name, OnuSpec(drop_km=drop_km, tx_iq=SKEWED, rx_iq=SKEWED))
    for node in plant.nodes:
        plant.set_power(node, True)
    return plant


def trace(plant, until_ps, *, shuffle=None, stride_ps=None, gap_ps=25 * US):
    heard = []
    for pause_ps in range(until_ps, plant.now_ps, -(stride_ps or until_ps))[::-1]:
        while steps := plant.next_steps(pause_ps):
            for step in shuffle.sample(steps, len(steps)) if shuffle else steps:
                plant.apply(step, chatter(step, gap_ps))
                heard += [
                    (step.node, step.time_ps, hashlib.sha1(one.blocks[0].samples).hexdigest())
                    for one in step.inputs
                    if isinstance(one, Capture)
                ]
    return sorted(heard)


def test_one_seed_gives_the_same_samples_in_any_order_and_with_any_pauses():
    expected = trace(chattering_plant(), 200 * US)
    assert len(expected) > 50
    assert trace(chattering_plant(), 200 * US, shuffle=random.Random(1)) == expected
    assert trace(chattering_plant(names="dbca"), 200 * US) == expected
    assert trace(chattering_plant(), 200 * US, stride_ps=777 * NS) == expected
    other = trace(chattering_plant(seed=4), 200 * US)
    assert not {digest for *_, digest in other} & {digest for *_, digest in expected}


@pytest.mark.slow
@in_a_fresh_interpreter
def test_hours_pass_in_constant_memory():
    def held_bytes(hours):
        trace(plant, hours * 3600 * SECOND, gap_ps=30 * SECOND)
        return traced_bytes()

    plant = chattering_plant(names="a")
    tracemalloc.start()
    try:
        early, late = held_bytes(2), held_bytes(4)
    finally:
        tracemalloc.stop()
    assert plant.transmissions_held <= 2
    assert late - early < 50_000


def test_a_batch_holds_each_node_once_and_spans_less_than_the_latency():
    bench = Bench(a=onu(), b=onu(), c=onu())
    times_ps = {OLT: (21, 22), "a": (20,), "b": (29.999999,), "c": (30,)}
    for node, times_us in times_ps.items():
        epoch_ps = bench.epoch_ps(node)
        bench.do(node, *(WakeAt(str(us), epoch_ps + round(us * US)) for us in times_us))
    batches = iter(lambda: [step.node for step in bench.plant.next_steps(1 * MS)], [])
    assert list(batches) == [["a", OLT, "b"], [OLT, "c"]]
    assert bench.plant.now_ps == 1 * MS


def test_each_onu_has_a_clock_of_its_own():
    bench = Bench(a=onu(), b=onu())
    bench.run(1 * MS)
    assert bench.step(OLT).now_ps == 1 * MS
    a, b = bench.step("a"), bench.step("b")
    assert a.time_ps == b.time_ps == 1 * MS
    assert min(a.now_ps, b.now_ps, abs(a.now_ps - b.now_ps)) > 2 * MS


def test_a_tag_replaces_what_was_pending_under_it():
    bench = Bench()
    bench.do(OLT, *(WakeAt("test", k * MS) for k in range(100, 1, -1)), listen(0, 1 * US))
    bench.do(OLT, listen(2 * MS - 1 * US, 1 * US))
    (step,) = bench.plant.next_steps(1 * SECOND)
    assert (step.time_ps, [type(one) for one in step.inputs]) == (2 * MS, [Capture, Wake])
    assert bench.plant.next_steps(1 * SECOND) == []


def test_a_nodes_clock_never_runs_backward():
    bench = Bench(a=onu())
    bench.do(OLT, WakeAt("first", 1 * US))
    bench.do("a", WakeAt("second", bench.epoch_ps("a") + 9 * US))
    assert len(bench.plant.next_steps(1 * MS)) == 2
    bench.plant.command("a", Command("late"))
    assert [step.time_ps for step in bench.plant.next_steps(1 * MS)] == [9 * US]


@pytest.mark.parametrize("listener", [OLT, "a"])
def test_light_is_kept_for_as_long_as_a_capture_needs_it(listener):
    bench = Bench(a=onu(drop_km=2))
    bench.do(listener, listen(0, 2 * MS, 1e8))
    bench.do("a" if listener == OLT else OLT, send(signal(20 * US, 1e8, 0.0, 100)))
    bench.do(OLT, *(WakeAt(str(k), k * 100 * US) for k in range(30)))
    assert bench.capture(listener).samples.any()
    assert bench.plant.transmissions_held == 0


def test_a_node_may_reuse_its_samples_once_they_are_sent():
    bench, block = Bench(a=onu()), signal(20 * US, 2e9, 0.0, 100)
    bench.do("a", send(block))
    block.samples[:] = 0
    bench.do(OLT, listen(20 * US, 50 * NS, 2e9))
    assert bench.capture().samples.any()


@pytest.mark.parametrize("change", ["nothing", "cut", "warming", "power", "light", "listen"])
def test_rendering_ahead_changes_no_sample(change):
    def heard(ahead):
        bench = Bench(PlantSpec(), a=OnuSpec(drop_km=1), b=OnuSpec(drop_km=1))
        plant, due_ps = bench.plant, 12 * US + bench.delay_ps("a")
        bench.do("a", send(signal(12 * US, 20e9, 0, 2000)))
        bench.do(OLT, listen(due_ps, 100_000))
        if ahead:
            assert [plant.render_ahead(), plant.render_ahead()] == [True, False]
        changes = {
            "nothing": lambda: None,
            "cut": lambda: plant.cut_fibre("a"),
            "warming": lambda: plant.change_temperature("a", 30),
            "power": lambda: plant.set_power("a", False),
            "light": lambda: bench.do("b", send(signal(12 * US, 20e9, 0, 2000, seed=1))),
            "listen": lambda: bench.do(OLT, listen(due_ps + 500, 100_000)),
        }
        changes[change]()
        return bench.capture().samples

    assert np.array_equal(heard(ahead=True), heard(ahead=False))
