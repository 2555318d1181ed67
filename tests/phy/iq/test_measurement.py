from dataclasses import replace

import numpy as np
import pytest

from phy.block import Block
from phy.iq import (
    CutShortError,
    IqCalibration,
    NoTfitError,
    Tfit,
    analyse_tfit,
    measure_tfit,
    precompensate,
)
from phy.iq.model import EchoRipple, IqImpairment, image_ratio
from tests.phy.iq.bench import Bench, dense, random_iq, values

TFIT = Tfit(8e9, 13.2e9)
BOUNDS = np.array([0.29, 0.050])
"""Of skew and imbalance, for three blocks at the reference point."""
RIPPLE = EchoRipple(0.5, np.degrees(0.1), 20e9)


def impaired(seed, ripple=None, **settings):
    rng = np.random.default_rng(seed)
    lead = int(rng.integers(100, 900))
    settings = {"offset_hz": rng.uniform(60e6, 340e6) * rng.choice([-1, 1])} | settings
    return Bench(seed, tx=random_iq(rng, ripple), rx=random_iq(rng), lead_symbols=lead, **settings)


def errors(bench, found):
    """As (end, polarisation, kind)."""
    return np.array(
        [values(found.tx.iq) - values(bench.tx), values(found.rx.iq) - values(bench.rx)]
    )


def standard_errors(found):
    return np.array(
        [
            [
                [one.skew_error_ps, one.imbalance_error_db, one.phase_error_deg]
                for one in end.readings
            ]
            for end in (found.tx, found.rx)
        ]
    )


def assert_honest(bench, found):
    assert np.abs(errors(bench, found) / standard_errors(found)).max() < 4.5


def rms(array, axis=None):
    return np.sqrt(np.mean(np.square(array), axis=axis))


@pytest.mark.parametrize("method", ["least_squares", "godard"])
@pytest.mark.parametrize(
    ("baud_hz", "centre_hz", "receiver"),
    [
        (8e9, 13.2e9, "at_onu"),
        (8e9, -4.4e9, "at_onu"),
        (8e9, 0.0, "at_onu"),
        (10e9, -29.25e9, "at_onu"),
        (10e9, 6.25e9, "wideband"),
        (10e9, -29.25e9, "wideband"),
    ],
)
def test_without_noise_both_ends_come_out_exactly(baud_hz, centre_hz, receiver, method):
    bench = impaired(1, baud_hz=baud_hz, centre_hz=centre_hz, snr_db=80, linewidth_hz=0)
    bands = getattr(bench, receiver)(bench.tones(2))
    found = analyse_tfit(bands, Tfit(baud_hz, centre_hz, 2), method=method, length_km=100)
    limits = [0.01, 0.005, 0.1] if method == "least_squares" else [0.1, 0.03, 1.0]
    assert (np.abs(errors(bench, found)) < limits).all()
    assert found.offset_hz == pytest.approx(bench.offset_hz, abs=0.1e6)
    early_ps = 100 * 0.1362 * centre_hz / 1e9
    assert found.delay_ps == pytest.approx(bench.lead_symbols / baud_hz * 1e12 - early_ps, abs=150)
    assert (found.warnings, found.rippled, found.ripple) == ((), False, None)


def test_errors_are_as_small_as_the_bound_and_as_large_as_claimed():
    misses, scores = [], []
    for seed in range(40):
        bench = impaired(seed)
        found = analyse_tfit(bench.at_onu(bench.tones()), TFIT)
        misses.append(errors(bench, found))
        scores.append(misses[-1] / standard_errors(found))
        assert (found.warnings, found.rippled) == ((), False)
    np.testing.assert_allclose(rms(misses, axis=(0, 1, 2))[:2], BOUNDS, rtol=0.2)
    assert rms(scores) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_at_the_reference_point_three_blocks_come_within_15_percent_of_the_bound():
    ours, theirs = [], []
    for seed in range(400):
        bench = impaired(1000 + seed)
        bands = bench.at_onu(bench.tones())
        ours.append(errors(bench, analyse_tfit(bands, TFIT)))
        theirs.append(errors(bench, analyse_tfit(bands, TFIT, method="godard")))
    assert (rms(ours, axis=(0, 2))[:, :2] < [0.33, 0.058]).all()
    assert (rms(theirs, axis=(0, 2))[:, :2] < [0.43, 0.063]).all(), "Godard's is a fair opponent"


@pytest.mark.slow
def test_twelve_blocks_are_nearly_always_within_half_a_picosecond_and_a_tenth_of_a_decibel():
    misses = []
    for seed in range(250):
        bench = impaired(2000 + seed)
        misses.append(
            errors(bench, analyse_tfit(bench.at_onu(bench.tones(12)), Tfit(8e9, 13.2e9, 12)))
        )
    assert (np.abs(misses)[..., :2] <= [0.5, 0.1]).mean(axis=(0, 1, 2)).min() >= 0.995


@pytest.mark.parametrize("hinted", [True, False])
def test_a_receiver_whose_images_outshine_the_lines_is_parted_from_the_transmitter(hinted):
    bench = impaired(2, baud_hz=10e9, centre_hz=29.25e9, offset_hz=100e6, snr_db=7.33)
    bench.rx = (IqImpairment(15, -3, 5), IqImpairment(-1, 3, -5))
    found = analyse_tfit(
        bench.wideband(bench.tones(8)),
        Tfit(10e9, 29.25e9, 8),
        offset_hz=98e6 if hinted else None,
        length_km=100,
    )
    assert (np.abs(errors(bench, found)) < [0.1, 0.15, 1.0]).all()
    assert_honest(bench, found)


@pytest.mark.parametrize("jones", [[[1, 0], [0, 1]], [[0, 1j], [1j, 0]]])
def test_the_fibre_may_null_either_polarisation(jones):
    bench = impaired(3, jones=np.array(jones))
    bench.tx = bench.rx = (IqImpairment(5, 3), IqImpairment(-5, -3))
    assert_honest(bench, analyse_tfit(bench.at_onu(bench.tones()), TFIT, any_length=True))


@pytest.mark.parametrize("blocks", [1, 3])
def test_a_clock_that_is_40_ppm_off_does_not_pass_for_skew(blocks):
    bench = impaired(4, snr_db=40)
    found = analyse_tfit(
        bench.at_onu(bench.tones(blocks, clock_ppm=40)), replace(TFIT, blocks=blocks)
    )
    assert np.abs(errors(bench, found)[..., 0]).max() < 0.15


def test_a_neighbours_tones_sharpen_the_receivers_skew():
    bench = impaired(5, offset_hz=180e6)
    alone, beside = (
        analyse_tfit(bench.at_onu(bench.tones(3, centres_hz)), TFIT)
        for centres_hz in ([13.2e9], [13.2e9, 4.4e9])
    )
    assert_honest(bench, beside)
    assert beside.rx.readings[0].skew_error_ps < 0.8 * alone.rx.readings[0].skew_error_ps


@pytest.mark.parametrize("offset_mhz", [10, 14, -14, 40])
def test_the_papers_method_survives_images_in_its_bins(offset_mhz):
    bench = impaired(11, offset_hz=offset_mhz * 1e6)
    found = analyse_tfit(bench.at_onu(bench.tones()), TFIT, method="godard")
    assert "degenerate" in found.warnings[0]
    assert (np.abs(errors(bench, found))[1] < [3, 0.6, 4]).all()


@pytest.mark.parametrize("offset_mhz", [20, 390, 400, 1000, -2000])
def test_a_degenerate_offset_is_worked_around_and_reported(offset_mhz):
    bench = impaired(6, offset_hz=offset_mhz * 1e6)
    found = analyse_tfit(bench.at_onu(bench.tones(3, [13.2e9, 4.4e9])), TFIT)
    assert "degenerate" in found.warnings[0]
    assert (np.abs(errors(bench, found))[..., :2] < [1.5, 0.25]).all()


def test_at_zero_offset_the_receiver_is_not_guessed():
    bench = impaired(7, offset_hz=0.0)
    found = analyse_tfit(bench.at_onu(bench.tones()), TFIT)
    assert found.rx is None
    assert "receiver cannot be measured" in found.warnings[0]
    assert found.tx.readings[0].imbalance_error_db > 1


def test_weak_light_is_measured_with_a_warning():
    bench = impaired(8, snr_db=-3)
    found = analyse_tfit(bench.at_onu(bench.tones()), TFIT)
    assert "uncertain" in found.warnings[0]
    assert_honest(bench, found)


@pytest.mark.parametrize("snr_db", [5, 20])
def test_the_snr_is_that_of_data(snr_db):
    bench = Bench(snr_db=snr_db, linewidth_hz=0, rx=(IqImpairment(5, 3),) * 2)
    assert analyse_tfit(bench.at_onu(bench.tones()), TFIT).snr_db == pytest.approx(snr_db, abs=0.3)


def test_the_image_is_that_of_the_very_burst():
    tx = (IqImpairment(2, 0.5, 1), IqImpairment(-1, 0.2, 0))
    bench = Bench(tx=tx, rx=(IqImpairment(-12, 2, 4),) * 2, snr_db=25)
    image = np.mean([image_ratio(tx[0], hz) for hz in (-13.2e9, 13.2e9)])
    raw = analyse_tfit(bench.wideband(bench.tones()), TFIT, length_km=100)
    assert raw.image_db == pytest.approx(10 * np.log10(image), abs=0.4)
    sent = dense(precompensate(TFIT.transmit_blocks(0), raw.tx.iq), bench.rate_hz)
    assert analyse_tfit(bench.wideband(sent), TFIT, length_km=100).image_db < -48


def residual_db(actual, assumed, centre_hz):
    """The image across a subcarrier, by sending tones through both operations in turn."""
    worst = 0.0
    for true, known in zip(actual, assumed, strict=True):
        frequency_hz = centre_hz + np.linspace(-4e9, 4e9, 41)
        q_gain = 1 / (known.q_response(frequency_hz) * np.cos(known.phase_rad))
        gain = true.quadrature_gain(frequency_hz) * q_gain - 1j * np.tan(known.phase_rad)
        worst = max(worst, np.mean(np.abs((1 - gain) / (1 + gain)) ** 2))
    return 10 * np.log10(worst)


@pytest.mark.parametrize(
    ("receiver", "centre_hz"), [("at_onu", 13.2e9), ("at_onu", -4.4e9), ("wideband", -13.2e9)]
)
def test_ripple_is_noticed_in_tones_and_removed_with_a_comb(receiver, centre_hz):
    bench = impaired(9, RIPPLE, centre_hz=centre_hz, offset_hz=100e6)
    hear, calibration = getattr(bench, receiver), IqCalibration()
    tones = analyse_tfit(hear(bench.tones(8)), Tfit(8e9, centre_hz, 8), length_km=100)
    assert tones.rippled
    calibration.add(tones.tx)
    flat = calibration.estimate
    assert residual_db(bench.tx, flat, centre_hz) > -36

    comb = Tfit(8e9, centre_hz, 12, comb=True)
    sent = dense(precompensate(comb.transmit_blocks(0), flat), bench.rate_hz)
    found = analyse_tfit(hear(sent), comb, length_km=100)
    assert found.image_db == pytest.approx(residual_db(bench.tx, flat, centre_hz), abs=3)
    calibration.add_ripple(found.ripple, flat)
    assert calibration.shows_ripple
    assert residual_db(bench.tx, calibration.estimate, centre_hz) < -41


@pytest.fixture(scope="module")
def capture():
    """Three blocks, from sample 1400 to 13,688 of 15,360."""
    bench = impaired(10, length_km=0)
    bench.lead_symbols = 700
    return bench.at_onu(bench.tones())[0]


def holding(capture, *pieces):
    return [replace(capture, samples=np.concatenate(pieces, axis=1).astype(np.complex64))]


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (slice(13_600), "2 whole blocks and a part of one"),
        (slice(10_000), "2 whole blocks and a part of one"),
        (slice(4000), "0 whole blocks and a part of one"),
        (slice(1500, None), "begins before the capture"),
        (slice(1400 + 2048, None), "begins before the capture"),
        (slice(2000, 2500), "shorter than one slot"),
    ],
)
@pytest.mark.parametrize("any_length", [False, True])
def test_a_burst_that_is_cut_short_is_called_so(capture, kept, message, any_length):
    bands = holding(capture, capture.samples[:, kept])
    with pytest.raises(CutShortError, match=message):
        analyse_tfit(bands, TFIT, any_length=any_length)
    assert measure_tfit(bands, TFIT) is None


def test_the_capture_can_say_how_long_the_burst_is(capture):
    exact = holding(capture, capture.samples[:, 1400:13_688])
    assert analyse_tfit(exact, replace(TFIT, blocks=1), any_length=True).blocks == 3
    assert analyse_tfit(exact, replace(TFIT, blocks=2)).blocks == 2
    with pytest.raises(CutShortError, match="3 whole blocks, not 4"):
        analyse_tfit(exact, replace(TFIT, blocks=4))


def test_a_whole_burst_is_found_among_data_and_louder_fragments(capture):
    rng = np.random.default_rng(0)
    data = np.repeat(rng.choice([-0.6, 0.6], (2, 2600, 2)) @ [1, 1j], 2, axis=1)
    fragment, burst = 2 * capture.samples[:, 5000:13_688], capture.samples[:, 1400:13_688]
    found = analyse_tfit(holding(capture, fragment, data, burst, data), TFIT, any_length=True)
    assert found.delay_ps == pytest.approx((8688 + 5200) * 62.5, abs=200)
    alone = analyse_tfit([capture], TFIT)
    np.testing.assert_allclose(values(found.tx.iq), values(alone.tx.iq), atol=0.1)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_the_unit_of_the_samples_does_not_matter(capture, scale):
    found, plain = (analyse_tfit([capture.scaled(factor)], TFIT) for factor in (scale, 1))
    np.testing.assert_allclose(values(found.rx.iq), values(plain.rx.iq), atol=1e-3)


@pytest.mark.parametrize("kind", ["noise", "zeros", "one tone", "steady tones", "nan", "empty"])
def test_other_signals_are_no_tfit(kind):
    rng, n = np.random.default_rng(0), np.arange(20_000)
    noise = rng.normal(0, 0.1, (2, n.size, 2)) @ [1, 1j]
    samples = {
        "noise": noise,
        "zeros": 0 * noise,
        "one tone": noise + np.exp(0.3j * n),
        "steady tones": noise
        + (np.cos(np.pi * n / 2) + 1j * np.cos(np.pi * n / 4)) * np.exp(0.07j * n),
        "nan": noise * np.nan,
        "empty": noise[:, :0],
    }[kind]
    with pytest.raises(NoTfitError):
        analyse_tfit([Block(0, 16e9, 0.0, samples.astype(np.complex64))], TFIT)


def test_misuse_is_refused(capture):
    with pytest.raises(ValueError, match="unknown estimator"):
        measure_tfit([capture], TFIT, method="guess")
    with pytest.raises(ValueError, match="2 samples per symbol"):
        measure_tfit([replace(capture, rate_hz=20e9)], TFIT)
    with pytest.raises(ValueError, match="its mirror"):
        measure_tfit([replace(capture, centre_hz=13.2e9)], TFIT)
