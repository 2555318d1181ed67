"""Described light in the plant: as noise in samples, in triggers, and against the limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as scipy_signal

from odn import OLT, NodeFault
from phy.described import Demodulator, Description
from phy.modem import BurstModem
from phy.node import Demodulated, Describe, Label, Trigger
from phy.units import MS, NS, US
from tests.odn.bench import CLEAN, Bench, listen, onu, power_mw

ABSTRACT = replace(CLEAN, carries_descriptions=True)
START_PS, SYMBOLS = 100 * US, 40_000
BURST = Description(
    "burst", START_PS, BurstModem(10e9).duration_ps(SYMBOLS), 6e9, 10e9, 2.0, 2, SYMBOLS
)
DEMODULATOR = Demodulator("burst", 10e9)


def describe(**fields):
    return Describe(BURST._replace(**fields), Label("test"))


def hear(**fields):
    return replace(listen(START_PS, US), demodulator=DEMODULATOR._replace(**fields))


def sent_by_an_onu(**fields):
    bench = Bench(ABSTRACT, a=onu(drop_km=1))
    (arrival,) = bench.do("a", describe(start_ps=START_PS + bench.epoch_ps("a"), **fields))
    return bench, arrival


def test_in_samples_it_is_gaussian_noise_with_its_power_spectrum_and_duration():
    bench, arrival = sent_by_an_onu()
    bench.do(OLT, listen(arrival.arrival_ps - 100 * NS, arrival.duration_ps + 200 * NS, 32e9, 2e9))
    before, light, after = np.split(bench.capture().samples, [3190, -3190], axis=1)
    assert power_mw(before) == power_mw(after) == 0
    assert power_mw(light) == pytest.approx(arrival.power_mw, rel=0.02)
    assert np.mean(np.abs(light) ** 4) / np.mean(np.abs(light) ** 2) ** 2 == pytest.approx(
        2, abs=0.05
    )

    hz, density = scipy_signal.welch(light, 32e9, nperseg=128, return_onesided=False, detrend=False)
    level = dict(
        zip(np.round(hz / 1e9, 2), density.sum(axis=0) * 10e9 / arrival.power_mw, strict=True)
    )
    assert [level[ghz] for ghz in (0, 4, 8)] == pytest.approx([1, 1, 1], abs=0.08)
    assert [level[ghz] for ghz in (-1, 9)] == pytest.approx([0.5, 0.5], abs=0.08)
    assert max(level[ghz] for ghz in (-3, 11)) < 1e-3


def test_it_fires_a_trigger_and_its_codewords_are_opaque():
    codewords = b"any", b"\0" * 300
    bench, arrival = sent_by_an_onu(codewords=codewords)
    watch = listen(0, 10 * US, 16e9, 6e9, Trigger(9e9))
    bench.do(OLT, replace(watch, demodulator=DEMODULATOR))
    (step,) = bench.plant.next_steps(MS)
    (result,) = step.inputs
    assert result.burst.codewords == codewords
    assert result.start_ps + result.burst.delay_ps == pytest.approx(arrival.arrival_ps, abs=1)
    assert result.burst.offset_hz != 0, "even without noise, a node gets an estimate"


def test_a_demodulator_of_another_kind_finds_nothing():
    bench, arrival = sent_by_an_onu()
    capture = listen(arrival.arrival_ps - 10 * NS, 10 * US, 16e9, 6e9)
    bench.do(OLT, replace(capture, demodulator=Demodulator("burst", 8e9)))
    (step,) = bench.plant.next_steps(MS)
    assert step.inputs == (Demodulated("test", capture.start_ps, None),)


def test_results_that_may_wait_come_in_one_step_and_at_most_a_latency_late():
    bench = Bench(ABSTRACT)
    ends_us = 101, 104, 110, 112
    waiting = hear(may_wait=True)
    bench.do(OLT, *(replace(waiting, tag=str(us), start_ps=(us - 1) * US) for us in ends_us))
    steps = [step for _ in range(3) for step in bench.plant.next_steps(MS)]
    assert [(step.time_ps // US, [one.tag for one in step.inputs]) for step in steps] == [
        (111, ["101", "104", "110"]),
        (122, ["112"]),
    ]


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        (describe(start_ps=US), "processing latency"),
        (describe(waveform="morse"), "unknown waveform 'morse'"),
        (describe(duration_ps=US), "duration_ps is 1000000, outside"),
        (describe(power_mw=math.nan), "power_mw is nan"),
        (describe(baud_hz=0.0), "baud rate is 0"),
        (describe(symbol_count=0), "symbol_count is 0"),
        (describe(symbol_count=1.5), "malformed"),
        (describe(bits_per_symbol=3), "no burst has 3 bits"),
        (describe(codewords=(b"",)), "one byte or more"),
        (describe(codewords=(bytes(10_000),)), "do not fit"),
        (describe(precompensation=b"abc"), "IQ correction"),
        (Describe(None, Label("test")), "malformed"),
        (hear(hints_hz=()), "number of hints"),
        (hear(hints_hz=(math.inf,)), "a hint is inf"),
        (hear(length_km=math.nan), "length_km is nan"),
        (hear(waveform="spread"), "unknown phase recovery"),
        (hear(code=(1, 2)), "chips of ±1"),
        (hear(code=[1, -1]), "malformed"),
        (hear(code_powers=(0.0, 1.0)), "a code's power"),
        (hear(compensation=np.full(128, np.nan, "<c8").tobytes()), "finite"),
    ],
    ids=lambda one: type(one).__name__,
)
def test_an_impossible_description_is_refused(action, reason):
    with pytest.raises(NodeFault, match=f"^olt: .*({reason})"):
        Bench(ABSTRACT).do(OLT, action)


@pytest.mark.parametrize("action", [describe(), hear()], ids=["describe", "listen"])
def test_in_a_run_on_samples_nothing_bypasses_them(action):
    with pytest.raises(NodeFault, match="this run's fidelity is samples"):
        Bench().do(OLT, action)
