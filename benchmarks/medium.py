"""The plant's sparse rendering beside the dense full-band renderer, in CPU time on one core."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.measuring import Row, Target, fastest_s, print_table, seconds, timed
from odn import OLT, OnuSpec, Optics, Plant, PlantSpec
from odn.medium.render import CaptureRequest
from phy.iq.model import IDEAL_IQ, DualIq, IqImpairment
from phy.node import Band, Listen, Trigger, Tune
from phy.units import MS, NS, US
from ponemu.run.specs import onu_spec, plant_spec
from ponemu.scenario import Scenario, load_scenario
from ponemu.scripting.running import run_scenario
from tests.odn.bench import Bench, listen, send, signal
from tests.odn.dense import DenseLine

SLICE_PS = 1600 * NS
RATE_HZ = 16e9
SUBCARRIER_HZ = 17.75e9
IMPAIRED = (IqImpairment(5, 1, 2), IqImpairment(-3, -1, 1))


def sparse_s(scenario: Scenario) -> float:
    """All the time that a run spends in the plant: stepping, launching and rendering."""
    spent_s = []

    def clocked(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            result, time_s = timed(lambda: method(*arguments))
            spent_s.append(time_s)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in (Plant, "next_steps"), (Plant, "apply"), (CaptureRequest, "render"):
            patches.enter_context(mock.patch.object(owner, name, clocked(getattr(owner, name))))
        run_scenario(scenario, transport="inprocess")
    return sum(spent_s)


def dense_s(scenario: Scenario) -> float:
    """Each node's share of one slice, scaled to the time for which it has power.

    This flatters the dense renderer: it runs in single precision, and draws no noise of any kind.
    """
    line, olt = DenseLine(SLICE_PS, dtype=np.complex64), plant_spec(scenario).olt
    block, jones = signal(100 * NS, RATE_HZ, SUBCARRIER_HZ, 3200), np.eye(2, dtype=np.complex64)
    field = line.transmitted([block], olt, 0)

    def ends(optics: Optics) -> None:
        line.transmitted([block], optics, 0)
        line.sampled(line.received(field, optics), 0, block, 0, 3200)

    def both_ways(onu: OnuSpec) -> None:
        ends(onu)
        for offset_hz in onu.laser_offset_hz, onu.lo_offset_hz:
            line.through_fibre(field * line.tone(offset_hz, 0), onu.drop_km, jones, 0)

    total_s = fastest_s(lambda: ends(olt), 3) * scenario.duration_ms
    for onu in scenario.onus:
        slice_s = fastest_s(lambda onu=onu: both_ways(onu_spec(onu)), 3)
        total_s += slice_s * (scenario.duration_ms - onu.power_on_ms)
    return total_s * MS / SLICE_PS


def header_s(iq: DualIq, symbols: int, onu_count: int) -> float:
    """For each listener: arming its trigger, its share of the launch, and its capture."""
    onus = {
        f"onu-{k}": OnuSpec(drop_km=20 * k / onu_count, lo_offset_hz=1e6 * k, rx_iq=iq)
        for k in range(onu_count)
    }
    bench = Bench(PlantSpec(olt=Optics(tx_iq=iq)), **onus)
    block = signal(0, RATE_HZ, SUBCARRIER_HZ, round(1.6 * symbols), fill=0.68)
    for name in onus:
        bench.do(name, Tune(oscillator_hz=SUBCARRIER_HZ))

    def frame() -> None:
        now_ps = bench.plant.now_ps
        for name in onus:
            bench.do(name, listen(now_ps, 20 * US, RATE_HZ, trigger=Trigger(9e9)))
        bench.do(OLT, send(replace(block, start_ps=now_ps + 10 * US)))
        bench.run(now_ps + 125 * US)

    return fastest_s(frame, max(3, 64 // onu_count)) / onu_count


def burst_s(iq: DualIq) -> float:
    """Launch and capture; with impairments the OLT samples the mirror band too."""
    bench = Bench(PlantSpec(olt=Optics(rx_iq=iq)), onu=OnuSpec(drop_km=10, tx_iq=iq))
    block = signal(0, RATE_HZ, SUBCARRIER_HZ, 3200, fill=0.68)
    sides = (1,) if iq == IDEAL_IQ else (1, -1)
    bands = tuple(Band(side * SUBCARRIER_HZ, RATE_HZ) for side in sides)

    def burst() -> None:
        (arrival,) = bench.do("onu", send(replace(block, start_ps=bench.plant.now_ps + 10 * US)))
        bench.do(OLT, Listen("", arrival.arrival_ps - 16 * NS, block.duration_ps + 32 * NS, bands))
        bench.run()

    return fastest_s(burst)


def window_s(iq: DualIq) -> float:
    bench = Bench(PlantSpec(olt=Optics(rx_iq=iq)))
    return fastest_s(
        lambda: (bench.do(OLT, listen(bench.plant.now_ps, 200 * US, 2e9)), bench.run())
    )


CAPTURES: dict[str, Callable[[DualIq], float]] = {
    "Header of 1,000 symbols, for each of 8 ONUs": lambda iq: header_s(iq, 1000, 8),
    "The same, for each of 64": lambda iq: header_s(iq, 1000, 64),
    "The same, for each of 256": lambda iq: header_s(iq, 1000, 256),
    "Header of 20,000 symbols, for each of 16 ONUs": lambda iq: header_s(iq, 20_000, 16),
    "Upstream burst of 2,000 symbols": burst_s,
    "Empty window of 200 µs at 2 GS/s": window_s,
}


def beside_the_dense_renderer() -> Iterator[Row]:
    demo = load_scenario("demo")
    ours_s, plain_s = min(sparse_s(demo) for _ in range(2)), dense_s(demo)
    what, against = "The plant's rendering of the demo", f"dense, 80 GS/s: {seconds(plain_s)}"
    yield Row(what, seconds(ours_s), against, plain_s / ours_s, Target(100, is_floor=True))


def print_costs() -> None:
    rows = [
        [what, *(f"{cost_s(iq) * 1e3:.2f}" for iq in (IDEAL_IQ, IMPAIRED))]
        for what, cost_s in CAPTURES.items()
    ]
    print_table(("Capture", "Ideal IQ (ms)", "IQ impairments (ms)"), rows)
