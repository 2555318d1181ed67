"""Phase noise, self-homodyne reception and drift, against their formulas."""

from dataclasses import replace

import numpy as np
import pytest

from odn import OLT, Optics
from odn.optics.laser import Laser
from odn.optics.phase_noise import CELL_STEPS, ERA_CELLS, PhaseNoise
from phy.fibre import DELAY_PS_PER_KM
from phy.node import Band, Listen, Tune
from phy.units import NS, SECOND, US
from tests.odn.bench import CLEAN, Bench, carrier, error_db, listen, onu, send

HOURS_PS = 3 * 3600 * SECOND


def phase_of(block):
    strongest = block.samples[np.argmax(np.abs(block.samples[:, 0]))]
    return np.unwrap(np.angle(strongest).astype(float))


def step_variance(phase, lag):
    return np.var(phase[lag:] - phase[:-lag])


@pytest.mark.parametrize("start_ps", [0, HOURS_PS])
@pytest.mark.parametrize("lag_ps", [10 * NS, 300 * NS, 2 * US])
def test_phase_noise_spreads_as_a_wiener_process(start_ps, lag_ps):
    phase = PhaseNoise(5, 100e3).phase_rad(start_ps, 0.0, 100e6, 200_000)
    variance = step_variance(np.unwrap(phase.astype(float)), lag_ps // (10 * NS))
    assert variance == pytest.approx(2 * np.pi * 100e3 * lag_ps / SECOND, rel=0.12)


def test_phase_noise_has_no_jump_between_cells_or_eras():
    phase_noise = PhaseNoise(5, 100e3)
    era_ps = phase_noise.step_ps * CELL_STEPS * ERA_CELLS
    for era in range(-2, 3):
        phase = phase_noise.phase_rad(era * era_ps - 2 * US, 0.0, 10e9, 40_000)
        assert np.abs(np.diff(np.unwrap(phase))).max() < 0.06


def test_phase_noise_is_the_same_however_it_is_sampled():
    phase_noise = PhaseNoise(5, 1e6)
    fine = phase_noise.phase_rad(HOURS_PS, 0.25, 20e9, 20_000)
    coarse = phase_noise.phase_rad(HOURS_PS + 1000, -499.75, 2e9, 1999)
    assert np.abs(np.angle(np.exp(1j * (coarse - fine[10::10])))).max() < 1e-3


def test_phases_far_apart_are_uniform_and_independent():
    phase_noise = PhaseNoise(5, 100e3)
    turns = np.exp(
        1j * np.array([phase_noise.phase_rad(k * 125 * US, 0, 1e9, 1)[0] for k in range(900)])
    )
    assert abs(turns.mean()) < 0.1
    assert abs(np.mean(turns[1:] * turns[:-1].conj())) < 0.1


def test_a_capture_carries_the_phase_noise_of_both_lasers():
    olt = Optics(linewidth_hz=4e6, oscillator_linewidth_hz=300e3)
    bench = Bench(replace(CLEAN, olt=olt), a=onu(linewidth_hz=100e3))
    bench.do("a", send(carrier(20 * US, 2e9, 101_000)))
    bench.do(OLT, listen(20 * US + 100 * NS, 50 * US, 2e9))
    variance = step_variance(phase_of(bench.capture()), 40)
    assert variance == pytest.approx(2 * np.pi * 400e3 * 20e-9, rel=0.08)


def test_blocks_sent_apart_join_into_one_carrier():
    def heard(*blocks):
        bench = Bench(a=onu(drop_km=7.7, linewidth_hz=100e3, laser_offset_hz=123e6))
        bench.do("a", *map(send, blocks))
        bench.do(OLT, listen(20 * US + bench.delay_ps("a"), 2 * US, 16e9, 6.1e9))
        return bench.capture().samples

    halves = [carrier(start_ps, 16e9, 16_000, 6.1e9) for start_ps in (20 * US, 21 * US)]
    assert error_db(heard(*halves), heard(carrier(20 * US, 16e9, 32_000, 6.1e9))) < -60


def test_the_bands_of_one_listen_share_the_lo_phase_noise():
    bench = Bench(replace(CLEAN, olt=Optics(linewidth_hz=1e6)), a=onu(linewidth_hz=1e6))
    bands = (Band(10e9, 8e9), Band(-10e9, 4e9))
    bench.do("a", send(*(carrier(20 * US, b.rate_hz, 20_000, b.centre_hz) for b in bands)))
    bench.do(OLT, Listen("test", 20 * US + 100 * NS, 2 * US, bands))
    fast, slow = map(phase_of, bench.run()[OLT, "test"])
    assert np.std(slow) > 0.3
    assert np.std(fast[::2] - slow) < 0.03


def homodyne_phase(mismatch_m, rate_hz=52.5e9, duration_ps=1 * US):
    one_onu = onu(drop_km=10, lo_mismatch_m=mismatch_m, lo_offset_hz=2e8, linewidth_hz=1e7)
    bench = Bench(replace(CLEAN, olt=Optics(linewidth_hz=4e6)), a=one_onu)
    bench.do(OLT, send(carrier(20 * US, rate_hz, round(1.1 * duration_ps * rate_hz / SECOND))))
    bench.do("a", listen(20 * US + bench.delay_ps("a") + 50 * NS, duration_ps, rate_hz))
    return phase_of(bench.capture("a"))


@pytest.mark.parametrize("mismatch_m", [0.02, 0.07, -0.07, 0.3])
def test_self_homodyne_phase_noise_follows_the_mismatch(mismatch_m):
    """The converters' roll-off and the dispersion each leave a little, even with no mismatch."""
    floor = np.var(homodyne_phase(0))
    delay_s = abs(mismatch_m) / 1e3 * DELAY_PS_PER_KM / SECOND
    expected = 2 * np.pi * 4e6 * delay_s
    assert floor < 1e-3
    assert np.var(homodyne_phase(mismatch_m)) == pytest.approx(expected, rel=0.1, abs=floor)


def test_a_long_mismatch_shows_the_same_phase_noise_twice():
    phase = homodyne_phase(100, rate_hz=2e9, duration_ps=20 * US)
    changes = phase[20:] - phase[:-20]
    lag = round(0.1 * DELAY_PS_PER_KM / 500)
    assert np.var(changes) == pytest.approx(2 * 2 * np.pi * 4e6 * 10e-9, rel=0.1)
    assert np.corrcoef(changes[lag:], changes[:-lag])[0, 1] == pytest.approx(-0.5, abs=0.06)


def test_a_mismatch_is_resolved_within_a_sample():
    """Moving the LO by 0.2 of a sample changes the phase by that stretch of phase noise."""
    extra_m = 100 / DELAY_PS_PER_KM * 1e3
    near, far = (homodyne_phase(1 + more, 2e9, 5 * US) for more in (0, extra_m))
    assert np.var(far - near) == pytest.approx(2 * np.pi * 4e6 * 100e-12, rel=0.1)


def test_a_laser_drifts_for_hours_and_can_be_tuned_back():
    bench = Bench(a=onu(laser_offset_hz=-100e6))
    bench.plant.drift_laser("a", 10e6)
    bench.run(HOURS_PS)
    free_hz = -100e6 + 10e6 * 3 * 3600
    assert bench.plant.truth("a").laser_offset_hz == pytest.approx(free_hz, abs=1)

    block = carrier(HOURS_PS + 20 * US, 2e9, 4000)
    (arrival,) = bench.do("a", Tune(laser_hz=5e6 - free_hz), send(block))
    bench.do(OLT, listen(block.start_ps + 100 * NS, 1 * US, 2e9))
    slope = np.polyfit(np.arange(2000) / 2e9, phase_of(bench.capture()), 1)[0]
    assert arrival.frequency_error_hz == pytest.approx(5e6 + 200, abs=1)
    assert slope / (2 * np.pi) == pytest.approx(5e6 + 200, abs=20)


def test_a_change_of_drift_keeps_frequency_and_phase():
    before = Laser(PhaseNoise(1, 0), 123.456e6).drifting(5 * US, 1e7)
    after = before.drifting(HOURS_PS + 7, -3e6)
    time_ps = HOURS_PS + 7 + NS
    assert after.frequency_hz(time_ps) == pytest.approx(before.frequency_hz(time_ps), abs=0.1)
    assert np.sin(np.pi * (after.turns(time_ps) - before.turns(time_ps))) == pytest.approx(
        0, abs=1e-9
    )
