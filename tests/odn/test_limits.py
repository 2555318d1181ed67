"""A node that asks for the impossible is named, and nothing of its step is done."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from odn import OLT, NodeFault, Optics, PlantSpec, limits
from phy.iq.model import IqImpairment
from phy.node import Band, Listen, Trigger, Tune, WakeAt
from phy.units import MS, NS, SECOND, US
from tests.odn.bench import Bench, carrier, listen, onu, send

NOW_PS = 1 * MS
BLOCK = carrier(NOW_PS + 10 * US, 2e9, 100)


def sent(**fields):
    return send(replace(BLOCK, **fields))


def filled(value, count=100):
    return sent(samples=np.broadcast_to(np.complex64(value), (2, count)))


IMPOSSIBLE = [
    (filled(math.nan), "NaN or infinite"),
    (filled(math.inf), "NaN or infinite"),
    (filled(1e30), "power is above"),
    (filled(1, 2**40), "duration in ps|number of samples"),
    (filled(1, 0), r"shape \(2, n\)"),
    (sent(samples=np.ones((100, 2), np.complex64)), r"shape \(2, n\)"),
    (sent(samples=[[1], [1]]), "complex array"),
    (sent(start_ps=NOW_PS - 1), "1 ps in the past"),
    (sent(start_ps=NOW_PS + 10 * US - 1), "processing latency"),
    (sent(start_ps=2e9), "whole picoseconds"),
    (sent(start_ps=2**64), "beyond the clock's end"),
    (sent(rate_hz=0), "rate_hz is 0"),
    (sent(rate_hz=math.nan), "rate_hz is nan"),
    (sent(centre_hz=math.inf), "centre_hz is inf"),
    (send(), "number of blocks"),
    (send(BLOCK, replace(BLOCK, start_ps=SECOND)), "duration in ps"),
    (listen(NOW_PS - 1, 1 * US), "'test' lies 1 ps in the past"),
    (listen(NOW_PS, 0), "duration_ps is 0"),
    (listen(NOW_PS, 3600 * SECOND), "duration_ps"),
    (listen(NOW_PS, 1 * MS, 100e9), "number of samples"),
    (listen(NOW_PS, 1 * US, -1.0), "rate_hz"),
    (listen(NOW_PS, 1 * US, tag="x" * 1000), "tag"),
    (listen(NOW_PS, 1 * US, trigger=Trigger(0.0)), "bandwidth_hz"),
    (listen(NOW_PS, 1 * US, trigger=Trigger(1e9, math.nan)), "threshold_db"),
    (Listen("test", NOW_PS, 1 * US, ()), "number of bands"),
    (Listen("test", NOW_PS, 1 * US, (Band(0, 1e8), Band(0, 1e11))), "ratio of its rates"),
    (WakeAt("timer", NOW_PS - 5), "5 ps in the past"),
    (Tune(laser_hz=math.nan), "laser_hz is nan"),
    (Tune(oscillator_hz=1e300), "oscillator_hz"),
    ("hello", "str is not an action"),
]


@pytest.mark.parametrize(("action", "reason"), IMPOSSIBLE, ids=lambda one: type(one).__name__)
def test_an_impossible_action_voids_its_whole_step(action, reason):
    bench = Bench()
    bench.run(NOW_PS)
    with pytest.raises(NodeFault, match=f"^olt: .*({reason})"):
        bench.plant.apply(bench.step(OLT), [WakeAt("good", 2 * MS), send(BLOCK), action])
    assert bench.plant.transmissions_held == 0
    assert bench.plant.next_steps(1 * SECOND) == []


@pytest.mark.parametrize(
    ("actions", "reason"),
    [
        ([filled(1, 2**21)] * 65, "samples in flight"),
        ([WakeAt(str(k), NOW_PS) for k in range(limits.MAX_PENDING + 1)], "pending"),
        ([listen(NOW_PS, US, trigger=Trigger(1e9), tag=str(k)) for k in range(1025)], "armed"),
    ],
    ids=["samples", "timers", "triggers"],
)
def test_a_node_cannot_hoard_memory(actions, reason):
    bench = Bench()
    with pytest.raises(NodeFault, match=reason):
        bench.do(OLT, *actions)


def test_triggers_that_have_lapsed_do_not_count():
    bench = Bench()
    for k in range(2 * limits.MAX_TRIGGERS):
        bench.do(OLT, listen(k * US, US, trigger=Trigger(1e9, until_ps=k * US + NS), tag=str(k)))
        assert not bench.run((k + 1) * US)


def test_a_node_that_spins_cannot_stop_the_clock():
    def spin():
        for _ in range(2 * limits.MAX_STEPS_PER_LATENCY):
            (step,) = bench.plant.next_steps(1 * MS)
            bench.plant.apply(step, [WakeAt("again", step.now_ps + 1)])

    bench = Bench()
    bench.do(OLT, WakeAt("again", 0))
    with pytest.raises(NodeFault, match="steps within one processing latency"):
        spin()


def test_captures_that_end_together_are_handed_out_in_bounded_steps():
    bench = Bench()
    bench.do(OLT, *(listen(0, 1 * MS, 3e9, tag=str(k)) for k in range(5)))
    steps = [batch[0] for batch in iter(lambda: bench.plant.next_steps(2 * MS), [])]
    assert [step.time_ps for step in steps] == [1 * MS] * 5


rates_hz = st.sampled_from([1e9, 2e9, 64e9]) | st.floats(1e9, 64e9)
centres_hz = st.sampled_from([0.0, 1e12, -1e12]) | st.floats(-3e9, 3e9)
bands = st.builds(Band, centres_hz, rates_hz)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(bands, st.integers(1, 50), st.lists(bands, min_size=1, max_size=3), st.integers(1, 30 * NS))
@example(Band(0.0, limits.MIN_RATE_HZ), 3, [Band(0.0, limits.MAX_RATE_HZ)], 1)
@example(Band(0.0, limits.MAX_RATE_HZ), 1, [Band(0.0, limits.MIN_RATE_HZ)], 30 * NS)
def test_whatever_is_within_the_limits_renders(sender, count, heard, duration_ps):
    iq = (IqImpairment(15, 3, 5), IqImpairment())
    optics = {"tx_iq": iq, "rx_iq": iq, "tx_bandwidth_hz": 20e9, "rx_bandwidth_hz": 22e9}
    bench = Bench(PlantSpec(olt=Optics(**optics)), a=onu(drop_km=0.001, **optics))
    (arrival,) = bench.do("a", send(carrier(20 * US, sender.rate_hz, count, sender.centre_hz)))
    bench.do(OLT, Listen("test", arrival.arrival_ps, duration_ps, tuple(heard)))
    bench.do(OLT, Listen("pin", 0, duration_ps, tuple(heard), Trigger(heard[0].rate_hz)))
    assert math.isfinite(arrival.power_mw)
    for block, band in zip(bench.run()[OLT, "test"], heard, strict=True):
        assert np.isfinite(block.samples).all()
        assert block.samples.dtype == np.complex64
        assert abs(block.samples.shape[1] - duration_ps * band.rate_hz / SECOND) <= 1
