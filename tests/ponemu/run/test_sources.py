import numpy as np
import pytest

from ponemu.run.flows.sources import Source
from ponemu.scenario.flows import FlowSection

MS = 10**9


def made(until_ms, step_ms=1000, **keys):
    source = Source(FlowSection(name="f", **{"rate_mbps": 1200} | keys), np.random.default_rng(0))
    source.start(MS)
    times_ps, packets = [], []
    for before_ms in [*np.arange(0, until_ms, step_ms), until_ms]:
        while source.next_ps < (before_ps := round(before_ms * MS)):
            new_ps, new = source.take(before_ps)
            times_ps, packets = times_ps + new_ps, packets + new
    return np.array(times_ps) / MS, packets


def test_a_periodic_source_keeps_its_interval_from_its_start_to_its_stop():
    times_ms, packets = made(50, start_ms=2, stop_ms=12)
    assert np.diff(times_ms) == pytest.approx(0.01)
    assert (len(packets), 2 <= times_ms[0] < 2.01) == (1000, True)
    assert len(set(packets)) > 990


def test_poisson_gaps_are_exponential():
    gaps_ms = np.diff(made(201, arrivals="poisson")[0])
    assert (gaps_ms.mean(), gaps_ms.std()) == pytest.approx((0.01, 0.01), rel=0.03)
    assert (gaps_ms > 0.01).mean() == pytest.approx(np.exp(-1), abs=0.01)


def test_an_on_off_source_makes_its_mean_rate_in_its_on_times():
    times_ms, _ = made(21, arrivals="on_off", on_ms=0.5, off_ms=1.5)
    assert times_ms.size == 2000
    assert ((times_ms - 1) % 2 < 0.5).all()


def test_sizes_are_drawn_evenly_and_the_rate_holds():
    sizes = np.array([len(packet) for packet in made(101, packet_bytes=[64, 64, 1500])[1]])
    assert (sizes == 64).mean() == pytest.approx(2 / 3, abs=0.01)
    assert 8 * sizes.sum() / 100_000 == pytest.approx(1200, rel=0.02)


def test_what_is_made_does_not_depend_on_when_it_is_asked_for():
    once, often = (made(9, step, arrivals="poisson", packet_bytes=[1, 99]) for step in (9, 0.013))
    assert (once[0].tolist(), once[1]) == (often[0].tolist(), often[1])
