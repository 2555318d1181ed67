"""Loss, noise and images, against the loss budget and their formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as scipy_signal
from scipy import stats

from odn import OLT, Budget, Optics, PlantSpec
from phy.budget import noise_density_mw_per_hz
from phy.iq import compensate_receiver, precompensate
from phy.iq.model import EchoRipple, IqImpairment
from phy.node import Band, Listen
from phy.units import NS, US, amplitude_of, from_db, to_db
from tests.odn.bench import (
    CLEAN,
    PURE,
    Bench,
    carrier,
    error_db,
    listen,
    onu,
    power_mw,
    send,
    signal,
)

NOISY = PlantSpec(olt=PURE)
DENSITY_MW_PER_HZ = from_db(-31.8 - 7.33) / 10e9
SKEWED = (IqImpairment(15, 3, 5), IqImpairment(-9, -2, -4, EchoRipple(0.5, 6, 7e9)))


def density(samples, rate_hz, fraction=0.38):
    """Both polarisations' power per hertz, within ± this fraction of the rate."""
    hz, psd = scipy_signal.welch(
        samples, rate_hz, nperseg=200, return_onesided=False, detrend=False
    )
    return psd.sum(axis=0)[np.abs(hz) < fraction * rate_hz]


def noise(bands, duration_ps=10 * US, olt=PURE):
    bench = Bench(replace(NOISY, olt=olt))
    bench.do(OLT, Listen("test", 123_456_789, duration_ps, bands))
    return bench.run()[OLT, "test"]


def measured_snr_db(spec, one_onu, baud_hz):
    bench = Bench(spec, a=one_onu)
    block = signal(20 * US, 2 * baud_hz, 0.0, 60_000, fill=0.5).scaled(amplitude_of(2))
    bench.do(OLT, send(block))
    start_ps = block.start_ps + bench.delay_ps("a")
    bench.do("a", listen(start_ps, block.duration_ps, block.rate_hz))
    bench.do("a", listen(start_ps + 50 * US, block.duration_ps, block.rate_hz, tag="dark"))
    lit, dark = (blocks[0].samples for blocks in bench.run().values())
    return to_db((power_mw(lit) - power_mw(dark)) / density(dark, block.rate_hz).mean() / baud_hz)


def test_twenty_km_and_a_split_of_64_give_17_db():
    assert measured_snr_db(NOISY, onu(drop_km=20), 10e9) == pytest.approx(17.07, abs=0.1)
    truth = Bench(replace(NOISY, feeder_km=5), a=onu(drop_km=15, extra_loss_db=3)).plant.truth("a")
    assert truth.upstream_snr_db == truth.downstream_snr_db == pytest.approx(14.07, abs=0.01)


def test_snr_db_is_that_of_the_received_band_limited_signal():
    spec = PlantSpec(
        olt=replace(PURE, tx_bandwidth_hz=20e9), downstream=Budget(reference_baud_hz=35e9)
    )
    one_onu = onu(drop_km=10, snr_db=12, rx_bandwidth_hz=22e9, lo_power_dbm=-3)
    assert measured_snr_db(spec, one_onu, 35e9) == pytest.approx(12, abs=0.1)


def test_noise_follows_the_oscillator_power_as_the_three_published_sensitivities():
    reference = noise_density_mw_per_hz(Budget())
    for lo_dbm, sensitivity_dbm in (0, -17.2), (1, -17.6), (2, -18.1):
        penalty_db = to_db(noise_density_mw_per_hz(Budget(), lo_dbm) / reference)
        assert -18.1 + penalty_db == pytest.approx(sensitivity_dbm, abs=0.07)
    weak, strong = (measured_snr_db(NOISY, onu(lo_power_dbm=dbm), 10e9) for dbm in (0, 2))
    assert strong - weak == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("band", [Band(0.0, 2e9), Band(17.75e9, 16e9), Band(-1.234e9, 3.21e9)])
def test_noise_is_flat_gaussian_and_new_in_every_tile(band):
    (block,) = noise((band,), round(2e17 / band.rate_hz))
    levels = density(block.samples, band.rate_hz) / DENSITY_MW_PER_HZ
    assert levels.mean() == pytest.approx(1, abs=0.01)
    assert np.abs(levels - 1).max() < 0.1

    x, y = block.samples / np.sqrt(power_mw(block.samples) / 2)
    assert stats.kstest(np.abs(x[::7]) ** 2, "expon").pvalue > 1e-3
    assert abs(np.mean(x * x)) < 0.01
    assert np.abs(scipy_signal.correlate(x, y)).max() / x.size < 0.012
    assert np.abs(scipy_signal.correlate(x, x)[x.size + 30 :]).max() / x.size < 0.012


def test_two_captures_have_different_noise():
    bench = Bench(NOISY)
    bench.do(OLT, listen(0, 1 * US), listen(2 * US, 1 * US, tag="later"))
    first, second = (blocks[0].samples for blocks in bench.run().values())
    assert error_db(first, second) == pytest.approx(3.01, abs=0.1)


@pytest.mark.parametrize("other_rate_hz", [16e9, 32e9, 21.3e9])
def test_bands_that_overlap_hear_the_same_noise(other_rate_hz):
    bands = (Band(3.1e9, 16e9), Band(-3.3e9, other_rate_hz))
    common = []
    for block in noise(bands, 1 * US):
        time_s = np.arange(block.samples.shape[1]) / block.rate_hz
        turns = (block.centre_hz * block.start_ps / 1e12) % 1 + block.centre_hz * time_s
        bins = np.fft.fft(block.samples * np.exp(2j * np.pi * turns), norm="forward")
        common.append(np.roll(bins, 2000, axis=1)[:, :4000])
    assert error_db(*common) < -20


def test_undoing_the_receivers_iq_error_makes_its_noise_white_again():
    bands = (Band(17.75e9, 16e9), Band(-17.75e9, 16e9))
    raw = noise(bands, olt=replace(PURE, rx_iq=SKEWED))
    x_gain = density(raw[0].samples[:1], 16e9).mean() / (DENSITY_MW_PER_HZ / 2)
    assert x_gain == pytest.approx((1 + from_db(3)) / 2 + 0.122, abs=0.03)  # g·sin θ·sin 2πντ
    levels = density(compensate_receiver(raw, SKEWED)[0].samples, 16e9) / DENSITY_MW_PER_HZ
    assert levels.mean() == pytest.approx(1, abs=0.01)
    assert np.abs(levels - 1).max() < 0.1


@pytest.mark.parametrize(
    ("iq", "centre_hz", "image_db"),
    [(IqImpairment(imbalance_db=3), 6.25e9, -15.34), (IqImpairment(skew_ps=15), 13.2e9, -2.89)],
)
def test_an_image_is_as_strong_as_the_formula_says(iq, centre_hz, image_db):
    bench = Bench(a=onu(tx_iq=(iq, iq)))
    (arrival,) = bench.do("a", send(carrier(20 * US, 4e9, 4000, centre_hz)))
    bands = (Band(centre_hz, 4e9), Band(-centre_hz, 4e9))
    bench.do(OLT, Listen("test", 20 * US + 100 * NS, 800 * NS, bands))
    wanted, image = (power_mw(block.samples) for block in bench.run()[OLT, "test"])
    assert to_db(image / wanted) == pytest.approx(image_db, abs=0.02)
    assert arrival.image_db == pytest.approx(image_db, abs=0.02)
    assert arrival.power_mw == pytest.approx(wanted, rel=1e-3)
    assert to_db(wanted + image) == pytest.approx(-to_db(64) - 2, abs=0.01)


def test_an_arrival_reports_the_image_of_the_worse_polarisation():
    bench = Bench(a=onu(tx_iq=(IqImpairment(imbalance_db=0.1), IqImpairment(imbalance_db=-3))))
    blocks = [signal(20 * US, 16e9, hz, 2000) for hz in (6.25e9, 0.0)]
    beside, centred = bench.do("a", *map(send, blocks))
    assert beside.image_db == pytest.approx(-15.34, abs=0.01)
    assert centred.image_db is None


def test_precompensation_cancels_the_image_despite_phase_noise():
    bench = Bench(replace(CLEAN, olt=Optics()), a=onu(tx_iq=SKEWED, linewidth_hz=100e3, drop_km=20))
    block = signal(20 * US, 16e9, 29.25e9, 8000, fill=0.68)
    block.samples[:] *= np.hanning(8000)
    (arrival,) = bench.do("a", send(*precompensate([block], SKEWED)))
    bands = (Band(29.25e9, 16e9), Band(-29.25e9, 16e9))
    bench.do(OLT, Listen("test", arrival.arrival_ps, arrival.duration_ps, bands))
    wanted, image = (power_mw(block.samples) for block in bench.run()[OLT, "test"])
    assert arrival.image_db < -60
    assert to_db(image / wanted) < -60
