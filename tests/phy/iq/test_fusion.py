import pickle
from dataclasses import astuple, replace

import numpy as np
import pytest

from phy.iq import IqCalibration, IqObservation, IqReading, RippleFit, ripple_fit_of, with_ripple
from phy.iq.model import EchoRipple, IqImpairment, image_ratio
from phy.iq.ripple import RippleCurve
from tests.phy.iq.bench import values

OLT_TX = IqImpairment(11.0, -2.0, 4.0)
CENTRES_HZ = (4.4e9, -4.4e9, 13.2e9, -13.2e9)
ERRORS = (0.29, 0.05, 0.33)


def report(centre_hz, rng=None, iq=OLT_TX, errors=ERRORS):
    """As an ONU would measure it: the slope, the gain and the phase at its centre."""
    skew, gain, pivot = rng.normal(0, errors) if rng else (0, 0, 0)
    phase = pivot - 360e-12 * centre_hz * skew
    reading = IqReading(
        iq.skew_ps + skew, iq.imbalance_db + gain, iq.phase_deg + phase, centre_hz, *errors
    )
    return IqObservation((reading, reading))


def fused(reports):
    calibration = IqCalibration()
    for source, observation in reports:
        calibration.add(IqObservation.unpack(observation.pack()), source=source)
    return calibration


def miss(calibration, iq=OLT_TX):
    return (values(calibration.estimate) - values([iq]))[0]


def curve_of(iq, centre_hz, error=0.01):
    blank = RippleCurve(centre_hz, 8e9, (), error)
    curve = blank.through(iq.log_gain(blank.nodes_hz))
    return RippleFit((curve, curve))


def test_nothing_is_known_at_first():
    calibration = IqCalibration()
    assert (calibration.estimate, calibration.expected_image_db(4.4e9)) == (None, 0)
    assert not calibration.shows_ripple


def test_a_mirror_pair_gives_the_skew_from_its_phases():
    rng = np.random.default_rng(0)
    misses = [miss(fused((hz, report(hz, rng)) for hz in (13.2e9, -13.2e9))) for _ in range(300)]
    from_phases_ps = 0.33 / np.sqrt(2) / (360e-12 * 13.2e9)
    expected = [from_phases_ps, 0.05 / np.sqrt(2), 0.33 / np.sqrt(2)]
    np.testing.assert_allclose(np.std(misses, axis=0), expected, rtol=0.15)


def test_the_expected_image_is_the_one_that_is_left():
    rng, images = np.random.default_rng(1), []
    for _ in range(300):
        calibration = fused([(0, report(4.4e9, rng))])
        images.append(image_ratio(IqImpairment(*miss(calibration)), -13.2e9))
    expected_db = calibration.expected_image_db(13.2e9)
    assert expected_db == pytest.approx(10 * np.log10(np.mean(images)), abs=1.2)


def test_a_precise_report_outweighs_a_vague_one():
    vague = report(4.4e9, iq=replace(OLT_TX, imbalance_db=-1.0), errors=(3, 0.5, 3))
    assert miss(fused([(0, report(4.4e9)), (1, vague)]))[1] == pytest.approx(1 / 101, abs=0.002)


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("errors", [ERRORS, (1e-3, 1e-3, 1e-3)])
@pytest.mark.parametrize(
    "wrong", [IqImpairment(-9, -2, 4), IqImpairment(11, 1, 4), IqImpairment(11, -2, 12)]
)
def test_one_bad_report_is_outvoted_however_sure_it_is(place, errors, wrong):
    reports = [(hz, report(hz)) for hz in CENTRES_HZ]
    reports[place] = (CENTRES_HZ[place], report(CENTRES_HZ[place], iq=wrong, errors=errors))
    assert np.abs(miss(fused(reports))).max() < 0.01


def test_a_faulty_onu_does_not_win_by_repeating_itself():
    reports = [(hz, report(hz)) for hz in CENTRES_HZ[:2]]
    reports += [("faulty", report(13.2e9, iq=IqImpairment(2, 0, 0)))] * 50
    assert np.abs(miss(fused(reports))).max() < 0.01


def test_one_against_one_keeps_the_first_and_stops_trusting_it():
    first = [(0, report(4.4e9))]
    both = fused([*first, (1, report(-4.4e9, iq=IqImpairment()))])
    assert np.abs(miss(both)).max() < 0.01
    assert fused(first).expected_image_db(4.4e9) < -35 < both.expected_image_db(4.4e9)


def test_a_lasting_change_is_followed():
    changed = replace(OLT_TX, skew_ps=8.0)
    reports = [(hz, report(hz, iq=iq)) for iq in [OLT_TX] * 20 + [changed] * 6 for hz in CENTRES_HZ]
    assert np.abs(miss(fused(reports), changed)).max() < 0.01


def test_memory_is_bounded():
    calibration, sizes = IqCalibration(), []
    for count in range(300):
        calibration.add(report(4.4e9), source=count if count % 2 else "resident")
        sizes.append(len(pickle.dumps(calibration)))
    assert sizes[-1] < 1.02 * sizes[150]


@pytest.mark.parametrize("centre_hz", [13.2e9, -29.25e9])
def test_what_was_precompensated_is_added_back(centre_hz):
    applied = IqImpairment(10.0, -1.5, -5.0)
    frequency_hz = centre_hz + np.linspace(-4e9, 4e9, 5)
    q_gain = 1 / (applied.q_response(frequency_hz) * np.cos(applied.phase_rad))
    left = np.log(OLT_TX.quadrature_gain(frequency_hz) * q_gain - 1j * np.tan(applied.phase_rad))
    slope, phase = np.polyfit(frequency_hz, left.imag, 1)
    seen = IqImpairment(slope / 2e-12 / np.pi, 8.686 * left.real.mean(), np.degrees(phase))
    calibration = IqCalibration()
    calibration.add(report(centre_hz, iq=seen), (applied, applied))
    skew_ps, imbalance_db, phase_deg = miss(calibration)
    at_centre_deg = phase_deg + 360e-12 * centre_hz * skew_ps
    np.testing.assert_allclose([skew_ps, imbalance_db, at_centre_deg], 0, atol=0.01)


@pytest.mark.parametrize(
    "change", [{"skew_ps": np.nan}, {"skew_ps": 120.0}, {"phase_deg": 90}, {"skew_error_ps": 0.0}]
)
def test_nonsense_is_passed_over(change):
    calibration, reading = IqCalibration(), report(4.4e9).readings[0]
    calibration.add(IqObservation((reading, replace(reading, **change))))
    calibration.add(None)
    calibration.add_ripple(None)
    assert calibration.estimate is None


def test_reports_survive_the_wire_and_junk_does_not():
    observation = report(-29.25e9, iq=IqImpairment(-14.987, 2.345, -4.321))
    fit = curve_of(IqImpairment(15, 3, 5, EchoRipple(0.5, 6, 10e9)), -29.25e9)
    packed = [observation.pack(), fit.pack(0), fit.pack(1)]
    assert max(map(len, packed)) <= 30
    flat, x, y = (data.ljust(30, b"\0") for data in packed)
    for sent, heard in zip(observation.readings, IqObservation.unpack(flat).readings, strict=True):
        np.testing.assert_allclose(astuple(heard)[:4], astuple(sent)[:4], atol=0.025)
        np.testing.assert_allclose(astuple(heard)[4:], astuple(sent)[4:], rtol=0.06)
    sent, heard = fit.curves[1], RippleFit.unpack(x, y).curves[1]
    assert np.abs(np.exp(heard.at(sent.nodes_hz) - sent.at(sent.nodes_hz)) - 1).max() < 0.004
    for junk in (b"", bytes(30), b"\xff" * 30, flat[:10], np.random.default_rng(0).bytes(30)):
        assert IqObservation.unpack(junk) is None
        assert RippleFit.unpack(x, junk) is None
    assert IqObservation.unpack(x) is None


def test_sources_that_no_flat_impairment_fits_show_ripple():
    rng = np.random.default_rng(2)
    assert not fused((hz, report(hz, rng)) for hz in CENTRES_HZ * 3).shows_ripple
    tilted = [
        (hz, report(hz, iq=replace(OLT_TX, imbalance_db=abs(hz) / 1e10))) for hz in CENTRES_HZ
    ]
    assert fused(tilted).shows_ripple


def test_combs_mend_every_subcarrier_even_if_the_flat_estimate_is_poor():
    olt_tx = replace(OLT_TX, ripple=EchoRipple(0.5, 6, 12e9))
    calibration = fused([(0, report(4.4e9, iq=IqImpairment(13, -1.7, 1)))])
    for centre_hz in CENTRES_HZ[:3]:
        calibration.add_ripple(curve_of(olt_tx, centre_hz, error=0.002))
    calibration.add_ripple(curve_of(IqImpairment(), 4.4e9, error=0.002))  # a bad report
    frequency_hz = np.add.outer(CENTRES_HZ, np.linspace(-4e9, 4e9, 17)).ravel()
    gap = calibration.estimate[0].log_gain(frequency_hz) - olt_tx.log_gain(frequency_hz)
    assert np.abs(gap).max() < 0.006
    assert calibration.expected_image_db(-13.2e9) < -50
    assert (np.abs(miss(calibration)) < [0.5, 0.15, 0.05]).all()


def test_a_comb_that_its_mirror_contradicts_is_dropped():
    olt_tx = replace(OLT_TX, ripple=EchoRipple(0.5, 6, 12e9))
    calibration = fused((hz, report(hz)) for hz in CENTRES_HZ)
    calibration.add_ripple(curve_of(IqImpairment(), 13.2e9))
    calibration.add_ripple(curve_of(olt_tx, -13.2e9, error=0.002))
    frequency_hz = np.linspace(9.2e9, 17.2e9, 17)
    gap = calibration.estimate[0].log_gain(frequency_hz) - olt_tx.log_gain(frequency_hz)
    assert np.abs(gap).max() < 0.006


def test_a_comb_that_finds_no_ripple_ends_a_false_alarm():
    calibration = fused(
        [*((hz, report(hz)) for hz in CENTRES_HZ), (0, report(4.4e9, iq=IqImpairment()))]
    )
    assert calibration.shows_ripple
    calibration.add_ripple(curve_of(OLT_TX, 4.4e9))
    assert not calibration.shows_ripple
    assert calibration.estimate[0].ripple is None


def test_an_onu_rebuilds_the_prefilter_of_its_subcarrier_from_the_messages():
    onu, calibration = replace(OLT_TX, ripple=EchoRipple(0.5, 6, 20e9)), fused([(0, report(0.0))])
    assert ripple_fit_of(calibration.estimate, -13.2e9) is None
    calibration.add_ripple(curve_of(onu, -13.2e9, error=0.002))
    assert ripple_fit_of(calibration.estimate, 4.4e9) is None
    fit = ripple_fit_of(calibration.estimate, -13.2e9)
    flat = tuple(replace(one, ripple=None) for one in calibration.estimate)
    rebuilt = with_ripple(flat, RippleFit.unpack(fit.pack(0), fit.pack(1)))
    frequency_hz = np.outer([-1, 1], np.linspace(9.2e9, 17.2e9, 17)).ravel()
    assert np.abs(rebuilt[1].log_gain(frequency_hz) - onu.log_gain(frequency_hz)).max() < 0.006
    assert with_ripple(flat, None) == flat
