import json
from pathlib import Path

import numpy as np
import pytest

from phy.block import Block
from phy.registration import detect
from tests.phy.registration.reference import received, signal

DATA = Path(__file__).parents[2] / "data"
METHODS = ["coherent", "differential"]


def found_in(samples, codes=8, rate_hz=2e9, **options):
    return detect(Block(0, rate_hz, 0.0, samples), codes, **{"search": "quick"} | options)


def assert_found(detections, onus, within_ns=0.2, within_mhz=0.6):
    """Exactly these (code, delay_ns, offset_mhz), and no ghost."""
    assert len(detections) == len(onus), detections
    for code, delay_ns, offset_mhz in onus:
        assert any(
            found.code == code
            and abs(found.delay_ps / 1e3 - delay_ns) <= within_ns
            and abs(found.offset_hz / 1e6 - offset_mhz) <= within_mhz
            for found in detections
        ), (code, delay_ns, offset_mhz, detections)


@pytest.mark.parametrize(("search", "cancellation"), [("auto", "sic"), ("gated", "pic")])
def test_the_independent_capture_gives_its_true_values(search, cancellation):
    truth = json.loads((DATA / "truth.json").read_text())["registration"]
    samples = np.fromfile(DATA / "registration.sigmf-data", np.complex64).reshape(-1, 2).T
    detections = found_in(samples, truth["codes"], search=search, cancellation=cancellation)
    assert_found(detections, [(o["code"], o["delay_ns"], o["offset_mhz"]) for o in truth["onus"]])
    snr_db = {found.code: found.snr_db for found in detections}
    for onu in truth["onus"]:
        assert snr_db[onu["code"]] == pytest.approx(onu["level_db"] + 50.4, abs=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("amplitude", [1e-30, 1.0, 1e30])
def test_power_and_snr_are_true_at_any_amplitude(method, amplitude):
    samples = received([(3, 80.3, 120)], 1300, snr_db=33) * np.float32(amplitude)
    (found,) = found_in(samples, method=method)
    assert found.power_mw / amplitude**2 == pytest.approx(1, rel=0.15)
    assert found.snr_db == pytest.approx(33, abs=0.7)


@pytest.mark.parametrize("cancellation", ["none", "sic", "pic"])
@pytest.mark.parametrize("tail_chips", [4, 8, 24])
def test_a_noise_free_signal_has_no_ghost_however_its_pulses_are_cut(cancellation, tail_chips):
    onus = [(5, 71.37, 0.0 if tail_chips == 24 else -207.7)]
    samples = received(onus, 1150, tail_chips=tail_chips)
    found = found_in(samples, cancellation=cancellation, search="exhaustive")
    assert_found(found, onus, within_ns=0.005, within_mhz=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [0, 1, 500, 1016, 1100, 2032, 2300])
@pytest.mark.parametrize("content", ["zeros", "constant", "impulse", "noise"])
def test_nothing_is_found_where_nothing_is(method, count, content):
    samples = np.full((2, count), content == "constant", np.complex64)
    if content == "impulse":
        samples[:, count // 2 : count // 2 + 1] = 1
    elif content == "noise":
        samples = received([], count / 2, snr_db=0, seed=count)
    assert found_in(samples, 2, method=method, search="auto") == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("y_over_x", [0, 1, -0.5j])
def test_one_polarisation_is_enough(method, y_over_x):
    onus = [(2, 150.2, -90)]
    samples = received(onus, 1300, snr_db=36)
    samples[1] = y_over_x * samples[0]
    assert_found(found_in(samples, method=method), onus, within_ns=0.6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset_mhz", [-540, -500, 500, 540])
def test_offsets_a_little_beyond_the_lasers_range_keep_their_sign(method, offset_mhz):
    onus = [(1, 60.6, offset_mhz)]
    assert_found(found_in(received(onus, 1200, snr_db=42), method=method), onus, within_ns=1)


@pytest.mark.parametrize("snr_db", [28, 60])
@pytest.mark.parametrize("is_filtered", [False, True])
def test_at_one_gigasample_the_signal_may_be_aliased_or_cut(is_filtered, snr_db):
    onus = [(4, 100.4, 470), (6, 130.9, -420)]
    samples = received(onus, 1300, snr_db=snr_db)
    if is_filtered:
        samples = np.fft.ifft(np.fft.fft(samples) * (abs(np.fft.fftfreq(2600)) < 0.25))
    assert_found(found_in(samples[:, ::2], rate_hz=1e9, search="gated"), onus, within_ns=0.3)


@pytest.mark.parametrize(("later_ns", "higher_mhz"), [(4, 0), (0, 10), (300, 0), (4000, 0)])
def test_two_onus_on_one_code_are_both_reported(later_ns, higher_mhz):
    onus = [(7, 100.0, 33), (7, 100.0 + later_ns, 33 + higher_mhz)]
    assert_found(found_in(received(onus, 5300, snr_db=35)), onus)


@pytest.mark.parametrize("cancellation", ["none", "sic", "pic"])
def test_the_papers_detector_reports_two_on_one_code_too(cancellation):
    onus = [(7, 100.0, 33), (7, 3506.0, -80), (1, 3700.0, 10)]
    samples = received(onus, 8000, snr_db=38)
    found = found_in(samples, method="differential", cancellation=cancellation)
    assert_found(found, onus, within_ns=0.6)


@pytest.mark.parametrize(("delay_ns", "duration_ns"), [(0, 1016), (-200, 3000), (2300, 3000)])
def test_a_burst_may_touch_or_overhang_the_captures_end(delay_ns, duration_ns):
    onus = [(3, delay_ns, 55)]
    assert_found(found_in(received(onus, duration_ns, snr_db=35)), onus)


def test_an_uncalibrated_onu_neither_haunts_nor_hides_a_weak_one():
    time_ns = np.arange(2600) / 2
    sent = (
        signal(2, 100.0, time_ns).real + 1.41j * (signal(2, 100.015, time_ns) * np.exp(0.087j)).imag
    )
    strong = np.outer([60, 80j], sent * np.exp(2j * np.pi * 0.2 * time_ns))
    samples = strong + received([(5, 104.0, 203)], 1300, snr_db=30)
    assert_found(found_in(samples, search="gated"), [(2, 100, 200), (5, 104, 203)])


@pytest.mark.parametrize("method", METHODS)
def test_cancellation_uncovers_what_strong_signals_hide(method):
    strong = [(0, 100.5, 50), (1, 103.5, 52)]
    samples = 12 * received(strong, 1200, seed=3) + received([(2, 106.5, 55)], 1200, snr_db=40)
    for cancellation in ("sic", "pic"):
        found = found_in(samples, method=method, cancellation=cancellation)
        assert [one.code for one in found] == [0, 1, 2]


@pytest.mark.parametrize("gain", [1, 0.03])
def test_a_strong_burst_does_not_blind_the_search_to_the_next_one(gain):
    onus = [(1, 1300.5, -263), (3, 2503.1, -203)]
    x, y = received(onus[:1], 20_000)[0], gain * received(onus[1:], 20_000)[0]
    assert_found(found_in(np.stack([x, y]) + received([], 20_000, snr_db=65), 64), onus)


def test_a_stack_of_equal_onus_in_one_place_is_taken_apart():
    onus = [(code, 300.0, 0.0) for code in range(48)]
    assert_found(found_in(received(onus, 2000, snr_db=38), 64), onus)


def test_a_crowd_at_one_delay_and_all_offsets_is_taken_apart():
    onus = [(index % 8, 500.0, 25.0 * index - 490) for index in range(40)]
    assert_found(found_in(received(onus, 2500, snr_db=38)), onus)


def test_a_window_that_signals_fill_is_cleared():
    rng = np.random.default_rng(1)
    onus = [(index % 8, rng.uniform(0, 19000), rng.uniform(-500, 500)) for index in range(60)]
    assert_found(found_in(received(onus, 20100, snr_db=30)), onus)


def test_codes_outside_the_set_are_not_reported():
    onus = [(510, 90.0, 10), (1, 95.0, 12)]
    samples = received(onus, 1200, snr_db=35)
    assert_found(found_in(samples, 2), onus[1:])
    assert_found(found_in(samples, 511), onus)


def test_the_capture_is_left_as_it_was():
    samples = received([(1, 90.0, 10)], 1200, snr_db=35) + 1
    before = samples.copy()
    assert len(found_in(samples)) == 1
    np.testing.assert_array_equal(samples, before)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"codes": 0}, "codes"),
        ({"codes": 512}, "codes"),
        ({"method": "blind"}, "coherent, differential"),
        ({"search": "all"}, "gated"),
        ({"rate_hz": 5e9}, "resample"),
        ({"samples": np.full((2, 3000), np.nan, np.complex64)}, "not finite"),
        ({"samples": np.zeros((3000, 2), np.complex64)}, "X and Y"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=cause):
        found_in(**{"samples": np.zeros((2, 3000), np.complex64)} | options)
