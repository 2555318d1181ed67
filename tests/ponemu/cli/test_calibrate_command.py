import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from phy.iq import Tfit
from phy.iq.model import iq_fields
from ponemu.cli.app import build_app
from ponemu.lab import calibration
from tests.phy.iq.bench import Bench, random_iq, resampled, through_receiver, through_transmitter

DATA = Path(__file__).parents[2] / "data"
CAPTURE = DATA / "tfit.sigmf-meta"
SAMPLES = np.fromfile(DATA / "tfit.sigmf-data", np.complex64).reshape(-1, 2).T
TRUTH = json.loads((DATA / "truth.json").read_text())["tfit"]


def calibrate(*words):
    plan = ["--baud-gbd", "8", "--subcarrier-ghz", "13.2"]
    return CliRunner().invoke(build_app(), ["calibrate", *plan, *map(str, words)])


def found_in(*words):
    outcome = calibrate(*words, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def saved(folder, samples):
    np.save(folder / "capture.npy", samples)
    return folder / "capture.npy"


def assert_near(found, truth):
    """Within 3.5 of the standard errors that it claims."""
    for end in ("tx", "rx"):
        for name, expected in truth[end].items():
            misses = np.subtract(found[end][name], expected) / found["standard_errors"][end][name]
            assert np.abs(misses).max() < 3.5, (end, name)
        assert max(found["standard_errors"][end]["skew_ps"]) < 0.4
    assert found["warnings"] == []


@pytest.mark.parametrize("options", [[], ["--blocks", 3], ["--method", "godard"]])
def test_an_independent_capture_gives_its_true_values(options):
    found = found_in(CAPTURE, *options)
    assert_near(found, TRUTH)
    assert (found["file"], found["blocks"]) == (str(CAPTURE), 3)
    assert found["offset_mhz"] == pytest.approx(TRUTH["offset_mhz"], abs=1)
    assert found["delay_ns"] == pytest.approx(TRUTH["start_ns"], abs=0.3)


def test_the_table_shows_both_ends_with_their_errors():
    lines = calibrate(CAPTURE).stdout.splitlines()
    assert "3 blocks at 87.6 ns, offset 179.9 MHz" in lines[0]
    assert [line.split()[:2] for line in lines[2:]] == [
        [end, polarisation] for end in ("Transmitter", "Receiver") for polarisation in "XY"
    ]
    skew_ps, plus_minus = lines[5].split()[2:4]
    assert (float(skew_ps), plus_minus) == (pytest.approx(12, abs=0.5), "±")


@pytest.mark.parametrize("rate_gsps", [12.5, 50, 90])
def test_any_sample_rate_will_do(tmp_path, rate_gsps):
    path = saved(tmp_path, resampled(SAMPLES, round(SAMPLES.shape[1] * rate_gsps / 16)))
    assert_near(found_in(path, "--rate-gsps", rate_gsps), TRUTH)


def test_a_burst_that_straddles_the_pieces_of_a_long_capture_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "LONGEST_BLOCKS", 4)
    noise = np.random.default_rng(0).normal(0, 0.2, (2, 136_000, 2)) @ [1, 1j]
    found = found_in(saved(tmp_path, np.hstack([noise, SAMPLES, noise])), "--rate-gsps", 16)
    assert_near(found, TRUTH)
    assert found["delay_ns"] == pytest.approx(8500 + TRUTH["start_ns"], abs=0.3)


def test_a_capture_centred_on_the_laser_is_understood(tmp_path):
    rng = np.random.default_rng(1)
    tx, rx = random_iq(rng), random_iq(rng)
    light = through_transmitter(
        np.pad(Tfit(8e9, 13.2e9).render(50e9), ((0, 0), (999, 999))), tx, 50e9
    )
    light *= np.exp(-2j * np.pi * 130e6 / 50e9 * np.arange(light.shape[1]))
    light += rng.normal(0, 0.1, (*light.shape, 2)) @ [1, 1j]
    found = found_in(saved(tmp_path, through_receiver(light, rx, 50e9)), "--rate-gsps", 50)
    assert_near(found, {"tx": iq_fields(tx), "rx": iq_fields(rx)})
    assert found["offset_mhz"] == pytest.approx(-130, abs=1)


def test_at_zero_offset_the_receiver_is_null_and_a_warning_says_why(tmp_path):
    bench = Bench(offset_hz=0.0, rx=random_iq(np.random.default_rng(2)))
    path = saved(tmp_path, bench.at_onu(bench.tones())[0].samples)
    found = found_in(path, "--rate-gsps", 16)
    assert found["rx"]["skew_ps"] == [None, None]
    assert "detune the oscillator" in found["warnings"][0]
    assert "not measured" in calibrate(path, "--rate-gsps", 16).stdout


def test_the_wrong_side_of_the_laser_gets_a_warning():
    assert "its sign" in found_in(CAPTURE, "--subcarrier-ghz", -13.2)["warnings"][0]


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (SAMPLES[:, :1300], [], "no TFIT found"),
        (0 * SAMPLES, [], "no TFIT found"),
        (SAMPLES, ["--baud-gbd", 10], "no TFIT found at 10 GBd"),
        (SAMPLES[:, :11_000], [], "cut short: the capture holds 2 whole blocks and a part"),
        (SAMPLES[:, 3000:], [], "cut short: it begins before"),
        (SAMPLES, ["--blocks", 12], "cut short: the capture holds 3 whole blocks, not 12"),
        (SAMPLES[0], [], "needs both"),
        (SAMPLES, ["--baud-gbd", 20], "cannot hold a TFIT of 20 GBd"),
        (SAMPLES, ["--baud-gbd", "nan"], "--baud-gbd is nan"),
        (SAMPLES, ["--subcarrier-ghz", 13.2e9], "in GHz"),
        (SAMPLES, ["--subcarrier-ghz", 2], "overlaps its own mirror"),
    ],
)
def test_what_cannot_be_measured_is_explained(tmp_path, samples, options, message):
    outcome = calibrate(saved(tmp_path, samples), "--rate-gsps", 16, *options)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_the_whole_blocks_of_a_cut_burst_can_be_asked_for(tmp_path):
    found = found_in(saved(tmp_path, SAMPLES[:, :11_000]), "--rate-gsps", 16, "--blocks", 2)
    assert_near(found, TRUTH)


def test_a_bad_capture_keeps_its_line_and_spares_the_others(tmp_path):
    outcome = calibrate(tmp_path / "missing.npy", CAPTURE, "--json")
    first, second = map(json.loads, outcome.stdout.splitlines())
    assert outcome.exit_code == 2
    assert "missing.npy" in first["error"]
    assert_near(second, TRUTH)
