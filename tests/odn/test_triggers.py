import pytest

from odn import OLT, PlantSpec
from phy.node import Trigger, Tune
from phy.units import MS, NS, SECOND, US, amplitude_of
from tests.odn.bench import CLEAN, Bench, listen, onu, send, signal

HOME_HZ = 6.25e9


def header(start_ps, centre_hz=HOME_HZ, count=1600):
    return send(signal(start_ps, 16e9, centre_hz, count, fill=0.66).scaled(amplitude_of(2)))


def armed(from_ps=0, until_ps=None, longest_ps=20 * US, centre_hz=HOME_HZ):
    return listen(from_ps, longest_ps, 16e9, centre_hz, Trigger(9e9, until_ps=until_ps))


def one_onu(spec=None, **fields):
    return Bench(spec or PlantSpec(), a=onu(**{"drop_km": 10} | fields))


def assert_frames(block, begin_ps, end_ps):
    assert 3 * NS < begin_ps - block.start_ps < 9 * NS
    assert 5 * NS < block.end_ps - end_ps < 7 * NS


def test_a_capture_frames_the_light_with_jitter():
    bench, leads_ps = one_onu(), set()
    for _ in range(8):
        start_ps = bench.plant.now_ps + 20 * US
        bench.do("a", armed(bench.plant.now_ps))
        bench.do(OLT, header(start_ps))
        block, arrival_ps = bench.capture("a"), start_ps + bench.delay_ps("a")
        assert_frames(block, arrival_ps, arrival_ps + 100 * NS)
        leads_ps.add(arrival_ps - block.start_ps)
    assert max(leads_ps) - min(leads_ps) > NS


@pytest.mark.parametrize(("snr_db", "fires"), [(5, True), (1, True), (-1, False), (-20, False)])
def test_it_fires_on_light_above_the_noise(snr_db, fires):
    bench = one_onu(snr_db=snr_db, lo_offset_hz=300e6)
    bench.do("a", Tune(oscillator_hz=HOME_HZ), armed(centre_hz=0))
    bench.do(OLT, header(20 * US))
    assert bool(bench.run()) == fires


@pytest.mark.parametrize("spec", [PlantSpec(split=1), CLEAN])
def test_it_ignores_neighbouring_subcarriers_however_bright(spec):
    bench = one_onu(spec, lo_offset_hz=300e6)
    bench.do("a", armed())
    bench.do(OLT, header(20 * US, 17.75e9), header(21 * US, -6.25e9), header(22 * US))
    arrival_ps = 22 * US + bench.delay_ps("a")
    assert_frames(bench.capture("a"), arrival_ps, arrival_ps + 100 * NS)


def test_it_fires_once_and_only_on_light_that_begins_while_it_is_armed():
    bench = one_onu(drop_km=0)
    bench.do("a", armed(20 * US + 50 * NS))
    bench.do(OLT, header(20 * US), header(21 * US), header(22 * US))
    assert_frames(bench.capture("a"), 21 * US, 21 * US + 100 * NS)


@pytest.mark.parametrize(("until_ps", "fires"), [(20 * US - NS, False), (20 * US + NS, True)])
def test_it_lapses(until_ps, fires):
    bench = one_onu(drop_km=0)
    bench.do("a", armed(until_ps=until_ps))
    bench.do(OLT, header(20 * US))
    assert bool(bench.run()) == fires


def test_a_capture_is_no_longer_than_asked():
    bench = one_onu()
    bench.do("a", armed(longest_ps=50 * NS))
    bench.do(OLT, header(20 * US))
    assert bench.capture("a").duration_ps == 50 * NS


def test_light_asked_for_later_may_come_sooner_and_a_collision_is_one_capture():
    bench = Bench(PlantSpec(), far=onu(drop_km=20), near=onu())
    bench.do(OLT, armed())
    (far,) = bench.do("far", header(20 * US))
    bench.run(60 * US)
    (near,) = bench.do("near", header(far.arrival_ps - 70 * NS))
    assert_frames(bench.capture(), near.arrival_ps, far.end_ps)


def test_waiting_takes_no_steps():
    bench = one_onu()
    bench.do("a", armed())
    assert bench.plant.next_steps(3600 * SECOND) == []
    bench.do(OLT, header(3600 * SECOND + 1 * MS))
    assert bench.run()


def test_an_onu_powered_on_late_hears_light_that_is_on_its_way():
    bench = one_onu(drop_km=100)
    bench.plant.set_power("a", False)
    bench.run(0)
    bench.do(OLT, header(20 * US))
    for time_ps in range(100 * US, 501 * US, 100 * US):
        bench.run(time_ps)
        bench.do(OLT)
    bench.plant.set_power("a", True)
    bench.do("a", armed(500 * US))
    arrival_ps = 20 * US + bench.delay_ps("a")
    assert_frames(bench.capture("a"), arrival_ps, arrival_ps + 100 * NS)


def test_an_onu_added_late_hears_the_light_that_has_not_passed_the_splitter():
    bench = Bench(PlantSpec(feeder_km=50))
    bench.do(OLT, header(20 * US), header(100 * US))
    bench.run(300 * US)
    bench.do(OLT)
    bench.plant.add_onu("a", onu(drop_km=20))
    bench.plant.set_power("a", True)
    bench.do("a", armed(300 * US))
    arrival_ps = 100 * US + bench.delay_ps("a")
    assert_frames(bench.capture("a"), arrival_ps, arrival_ps + 100 * NS)


def test_a_cut_keeps_it_waiting_for_the_first_light_after_the_repair():
    bench = one_onu()
    bench.do("a", armed())
    bench.do(OLT, header(20 * US), header(145 * US))
    bench.run(10 * US)
    bench.plant.cut_fibre("a")
    assert not bench.run(100 * US)
    bench.plant.repair_fibre("a")
    arrival_ps = 145 * US + bench.delay_ps("a")
    assert_frames(bench.capture("a"), arrival_ps, arrival_ps + 100 * NS)
