"""The sparse medium against the plain full-band renderer."""

from dataclasses import replace

import numpy as np
import pytest
from maiman.kernels import propagate_dispersion

from odn import OLT, Optics
from phy.fibre import DELAY_PS_PER_KM
from phy.iq.model import EchoRipple, IqImpairment
from phy.node import Band, Listen, Tune
from phy.randomness import derive_seed, keyed_rng, random_rotation
from phy.units import NS, SECOND, US
from tests.odn.bench import CLEAN, PURE, Bench, error_db, listen, onu, send, signal
from tests.odn.dense import BETA2_S2_PER_KM, DenseLine

ORIGIN_PS = 700 * US
SKEWED = (IqImpairment(15, 3, 5), IqImpairment(-9, -2, -4))
RIPPLED = (IqImpairment(-6, 1, 2, EchoRipple(0.5, 6, 7e9)), IqImpairment(4, -1, 3))
BANDS = (Band(6.25e9, 20e9), Band(-6.25e9, 20e9), Band(0.0, 2e9), Band(17.75e9, 12.5e9))


def jones(bench, name, direction):
    """The path's rotation is the plant's draw; its loss is worked out here."""
    loss_db = 0.2 * bench.plant.truth(name).length_km + 10 * np.log10(64) + 2
    rotation = random_rotation(keyed_rng(derive_seed(1, name, direction), "rotation"))
    return rotation * 10 ** (-loss_db / 20)


def dense_light(line, bench, name, direction, blocks, laser_hz, origin_ps):
    """At the receiver, from `origin_ps` on. The blocks' starts are when they leave."""
    sender = name if direction == "upstream" else OLT
    optics = bench.onus.get(sender, bench.plant.spec.olt)
    left_ps = origin_ps - bench.delay_ps(name)
    field = line.transmitted(blocks, optics, left_ps, bench.epoch_ps(sender))
    field *= line.tone(laser_hz, left_ps)
    length_km = bench.plant.truth(name).length_km
    return line.through_fibre(field, length_km, jones(bench, name, direction), origin_ps - left_ps)


def worst_error_db(line, field, origin_ps, blocks, epoch_ps=0):
    return max(
        error_db(
            block.samples,
            line.sampled(field, origin_ps, block, block.start_ps, block.samples.shape[1], epoch_ps),
        )
        for block in blocks
    )


def upstream_error_db(onus, sent, window_ns, *, olt=PURE, bands=BANDS, origin_ps=ORIGIN_PS, ns=400):
    """`sent` holds each ONU's blocks, with starts that count their arrival from the origin."""
    bench, line = Bench(replace(CLEAN, olt=olt), **onus), DenseLine(ns * NS)
    bench.run(origin_ps - ORIGIN_PS)
    field = 0
    for name, blocks in sent.items():
        left_ps = origin_ps - bench.delay_ps(name)
        moved = [replace(block, start_ps=left_ps + block.start_ps) for block in blocks]
        bench.do(name, send(*moved))
        laser_hz = onus[name].laser_offset_hz
        field += dense_light(line, bench, name, "upstream", moved, laser_hz, origin_ps)
    start_ps, end_ps = (round(origin_ps + edge * NS) for edge in window_ns)
    bench.do(OLT, Listen("test", start_ps, end_ps - start_ps, bands))
    return worst_error_db(line, line.received(field, olt), origin_ps, bench.run()[OLT, "test"])


def crowd(fill):
    return {
        "a": [signal(80_000, 20e9, 6.25e9, 3000, fill=fill)],
        "b": [signal(120_013, 2e9, 0.0, 380, fill=fill, seed=1)],
        "c": [
            signal(101_777, 12.5e9, -6.25e9, 2001, fill=fill, seed=2),
            signal(90_400, 15e9, 17.75e9, 2500, fill=fill, seed=3),
        ],
    }


def spread(**fields):
    return {
        "a": onu(drop_km=12.3456, laser_offset_hz=-310.123e6, **fields),
        "b": onu(drop_km=0.0007, laser_offset_hz=499e6, **fields),
        "c": onu(drop_km=99.1, laser_offset_hz=77.7e6, **fields),
    }


WINDOWS_NS = [(30, 370), (150.003, 200.5), (40, 130.1), (220.7, 380)]


@pytest.mark.parametrize("window_ns", WINDOWS_NS)
def test_overlapping_blocks_at_different_rates(window_ns):
    assert upstream_error_db(spread(), crowd(1.0), window_ns) < -60


@pytest.mark.parametrize("window_ns", WINDOWS_NS)
def test_zero_delay_and_zero_offset(window_ns):
    assert upstream_error_db({name: onu() for name in "abc"}, crowd(1.0), window_ns) < -60


@pytest.mark.parametrize("window_ns", [(60, 79.9), (230.1, 250)])
def test_ringing_of_a_block_that_lies_just_outside_the_capture(window_ns):
    """The error is held against the ringing alone, which is some 40 dB below the block."""
    sent = {"a": crowd(1.0)["a"]}
    assert upstream_error_db({"a": onu()}, sent, window_ns, bands=BANDS[:1]) < -40


@pytest.mark.parametrize("window_ns", WINDOWS_NS[:2])
@pytest.mark.parametrize(("tx_iq", "rx_iq"), [(SKEWED, RIPPLED), (RIPPLED, SKEWED)])
def test_iq_impairments_and_ripple_at_both_ends(window_ns, tx_iq, rx_iq):
    olt = replace(PURE, rx_iq=rx_iq)
    assert upstream_error_db(spread(tx_iq=tx_iq), crowd(0.6), window_ns, olt=olt) < -60


def test_a_block_with_its_mirror_block():
    sent = {"a": [signal(80_000, 20e9, s * 17.75e9, 3000, fill=0.6, seed=s) for s in (-1, 1)]}
    onus, bands = spread(tx_iq=SKEWED), (Band(17.75e9, 20e9), Band(-17.75e9, 20e9))
    assert upstream_error_db(onus, sent, (30, 370), bands=bands) < -60


def test_bandwidth_limits_at_both_ends():
    onus, olt = spread(tx_bandwidth_hz=20e9), replace(PURE, rx_bandwidth_hz=22e9)
    assert upstream_error_db(onus, crowd(0.7), (30, 370), olt=olt) < -60


def test_rates_with_no_small_common_multiple():
    sent = {"a": [signal(80_000, 8009 / 400e-9, 6.25e9, 3000)]}
    bands = (Band(6e9, 6007 / 400e-9),)
    assert upstream_error_db(spread(), sent, (100, 370), bands=bands) < -60


def test_a_block_so_long_that_it_is_cut_into_rays():
    sent = {"a": [signal(80_000, 40e9, 6.25e9, 70_000, fill=0.7)]}
    onus = spread(tx_iq=SKEWED)
    assert upstream_error_db(onus, sent, (500, 1900), bands=BANDS[:3], ns=2000) < -60


def test_nothing_is_lost_after_ten_days():
    origin_ps = 864_000 * SECOND + 123_456_789
    assert upstream_error_db(spread(), crowd(1.0), (30, 370), origin_ps=origin_ps) < -60


def test_downstream_to_tuned_oscillators():
    onus = {
        "a": onu(drop_km=3.21, lo_offset_hz=151e6, rx_iq=SKEWED),
        "b": onu(drop_km=19.9, lo_offset_hz=-287e6),
    }
    spec = replace(CLEAN, feeder_km=80, olt=Optics(linewidth_hz=0, tx_iq=RIPPLED))
    bench, line = Bench(spec, **onus), DenseLine(400 * NS)
    blocks = [
        signal(ORIGIN_PS + 70_000, 16e9, hz, 3000, fill=0.55, seed=seed)
        for seed, hz in enumerate((4.4e9, 13.2e9))
    ]
    bench.do(OLT, Tune(laser_hz=20e6), send(*blocks))
    for name in onus:
        start_ps = ORIGIN_PS + bench.delay_ps(name) + 100_001
        bench.do(name, Tune(oscillator_hz=4.4e9), listen(start_ps, 200 * NS, 16e9))
    heard = bench.run()
    for name, optics in onus.items():
        origin_ps = ORIGIN_PS + bench.delay_ps(name)
        field = dense_light(line, bench, name, "downstream", blocks, 20e6, origin_ps)
        field = line.received(field * line.tone(-4.4e9 - optics.lo_offset_hz, origin_ps), optics)
        epoch_ps = bench.epoch_ps(name)
        assert worst_error_db(line, field, origin_ps, heard[name, "test"], epoch_ps) < -60


@pytest.mark.parametrize("delay_us", [49, 490])
def test_dispersion_agrees_with_maiman(delay_us):
    length_km = delay_us * US / DELAY_PS_PER_KM
    bench = Bench(a=onu(drop_km=length_km))
    block = signal(20 * US, 80e9, 0.0, 4096, fill=0.7)
    block.samples[:] *= np.hanning(4096) ** 2
    bench.do(OLT, send(block))
    bench.do("a", listen(block.start_ps + delay_us * US, block.duration_ps, 80e9))
    sent = jones(bench, "a", "downstream") @ block.samples
    beta2_s2_per_m = BETA2_S2_PER_KM / 1e3
    expected = np.array(
        [propagate_dispersion(x, 80e9, beta2_s2_per_m, length_km * 1e3) for x in sent]
    )
    assert error_db(bench.capture("a").samples, expected) < -60
    assert error_db(sent, expected) > -3
