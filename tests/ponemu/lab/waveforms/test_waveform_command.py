"""Each waveform goes through a file at an awkward rate, and then through its own receiver."""

import hashlib
import re

import numpy as np
import pytest
import sigmf
from scipy.signal import resample as fourier_resample
from typer.testing import CliRunner

from phy import cdm, ofdma, registration
from phy.block import Block
from phy.iq import Tfit, measure_tfit
from phy.modem import BurstModem, Modulation
from ponemu.cli.app import build_app
from ponemu.lab.waveforms.kinds import KINDS, resolve_options
from tests.ponemu.lab.captures.saving import read


def waveform(words, path):
    return CliRunner().invoke(build_app(), ["waveform", *words.split(), "-o", str(path)])


@pytest.fixture
def heard(tmp_path):
    """Writes a waveform, and gives a function that tunes to a part of it, with a little noise."""

    def write(words):
        outcome = waveform(words, tmp_path / "a.npz")
        assert outcome.exit_code == 0, outcome.stderr
        saved = np.load(tmp_path / "a.npz")
        file_rate_hz = float(saved["sample_rate_hz"])
        period = round(file_rate_hz * 1e-7)  # in 100 ns every rate here has whole samples
        samples = np.pad(saved["samples"], ((0, 0), (0, -saved["samples"].shape[1] % period)))

        def tune(centre_hz, rate_hz):
            times_s = np.arange(samples.shape[1]) / file_rate_hz
            count = round(times_s.size * rate_hz / file_rate_hz)
            band = fourier_resample(
                samples * np.exp(-2j * np.pi * centre_hz * times_s), count, axis=1
            )
            noise = np.random.default_rng(0).normal(0, 1e-3, (2, 2 * count)).view(complex)
            return Block(0, rate_hz, 0.0, (band + noise).astype(np.complex64))

        return tune

    return write


def documented_bits(seed, index, count):
    stream = hashlib.shake_128(f"data {seed} {index}".encode()).digest(count // 8)
    return np.unpackbits(np.frombuffer(stream, np.uint8))


def test_registration(heard):
    tune = heard("registration --code 5 --offset-mhz -310 --pad-ns 100 --rate-gsps 12.5")
    (found,) = registration.detect(tune(0, 2e9), 8)
    assert found.code == 5
    assert found.delay_ps == pytest.approx(148_000, abs=10)
    assert found.offset_hz == pytest.approx(-310e6, abs=1e4)


def test_data_on_six_subcarriers(heard):
    tune = heard("data --modulation 16qam --symbols 512 --seed 3 --pad-ns 5 --rate-gsps 92")
    for index, centre_hz in [(0, -29.25e9), (3, 6.25e9)]:
        reception = BurstModem(10e9).demodulate(tune(centre_hz, 16e9))
        bits = Modulation.QAM16.decide(reception.symbols)
        np.testing.assert_array_equal(bits, documented_bits(3, index, 8 * 512))


@pytest.mark.parametrize("kind", ["tfit", "comb"])
def test_tones_hold_no_impairment_of_their_own(kind, heard):
    tune = heard(f"{kind} --subcarrier-ghz 13.2 --blocks 2 --pad-ns 20 --rate-gsps 64")
    tfit = Tfit(8e9, 13.2e9, 2, comb=kind == "comb")
    measured = measure_tfit([tune(13.2e9, 16e9)], tfit)
    assert measured.delay_ps == pytest.approx(20_000, abs=500)
    assert measured.image_db < -45


def test_ofdma_preamble(heard):
    tune = heard("ofdma-preamble --code 9 --pad-ns 200 --rate-gsps 5")
    (found,) = ofdma.detect_preambles(tune(ofdma.RANGING_CENTRE_HZ, ofdma.PREAMBLE_RATE_HZ), 16)
    assert (found.code, found.delay_ps) == (9, pytest.approx(200_000 + 41_600, abs=100))


def test_ofdma_data(heard):
    tune = heard("ofdma-data --symbols 480 --rate-gsps 12")
    for group in (0, 2):
        symbols = ofdma.receive_burst(tune(ofdma.GROUP_CENTRES_HZ[group], 5e9), group).symbols
        bits = Modulation.QPSK.decide(symbols)
        np.testing.assert_array_equal(bits, documented_bits(0, group, 4 * 480))


def test_cdm(heard):
    tune = heard("cdm --family walsh --symbols 256 --pad-ns 2 --rate-gsps 64")
    multiplex = cdm.Multiplex(Modulation.QAM16, cdm.CodeFamily.WALSH)
    symbols = cdm.CdmModem().demodulate(tune(0, 52.5e9), 256, multiplex)
    for code in cdm.LEAF_CODES:
        bits = Modulation.QAM16.decide(symbols[:, code - 1])
        np.testing.assert_array_equal(bits, documented_bits(0, code, 8 * 256))


@pytest.mark.parametrize("kind", KINDS)
def test_defaults_give_valid_sigmf_at_full_scale_inside_its_annotations(kind, tmp_path):
    assert waveform(f"{kind} --multiple 256", tmp_path / "a.sigmf-meta").exit_code == 0
    recording = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    recording.validate()
    samples = np.array(recording[:])
    assert len(samples) % 256 == 0
    assert abs(samples.view(np.float32)).max() == pytest.approx(1)
    spectrum = (abs(np.fft.fft(samples, axis=0)) ** 2).sum(axis=1)
    hz = np.fft.fftfreq(len(samples), 1 / recording.get_global_field("core:sample_rate"))
    bands = [
        abs(hz - (low + high) / 2) < 0.52 * (high - low)
        for note in recording.get_annotations()
        for low, high in [(note["core:freq_lower_edge"], note["core:freq_upper_edge"])]
    ]
    assert spectrum[np.any(bands, axis=0)].sum() > 0.99 * spectrum.sum()


def test_every_format_holds_the_same_samples(tmp_path):
    paths = [tmp_path / f"a.{ending}" for ending in ("sigmf", "mat", "npy", "csv")]
    for path in paths:
        assert waveform("registration --rate-gsps 3", path).exit_code == 0
    for path in paths:
        np.testing.assert_array_equal(read(path, rate_gsps=3)[1], np.load(paths[2]))


def test_the_help_lists_each_kinds_options():
    text = CliRunner().invoke(build_app(), ["waveform", "--help"]).stdout
    for kind in KINDS:
        line = re.search(rf"^ +(\w+, )?{kind}[ ,].*", text, re.MULTILINE)[0]
        listed = [flag.replace("-", "_") for flag in re.findall(r"--([\w-]+)", line)]
        assert listed == list(resolve_options(kind, {}))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("tfits", "did you mean 'tfit'?"),
        ("tfit --code 3", "tfit has no --code"),
        ("tfit --rate-gsps 16", "needs more than 16.8 GS/s"),
        ("tfit --subcarrier-ghz 2", "overlaps its own mirror"),
        ("tfit --blocks 100000", "more than 16777216 samples"),
        ("registration --code 511", "0 … 510"),
        ("registration --offset-mhz nan", "not a usable number"),
        ("registration --pad-ns inf", "more than 16777216 samples"),
        ("registration --rate-gsps 2e9", "its unit is GS/s"),
        ("data --subcarrier-ghz 0 --subcarrier-ghz 5", "overlap"),
        ("ofdma-data --group 4", "0 to 3"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(words, cause, tmp_path):
    outcome = waveform(words, tmp_path / "a.npy")
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in outcome.stderr


def test_neither_half_of_a_pair_is_silently_replaced(tmp_path):
    (tmp_path / "a.sigmf-data").write_text("measured")
    assert waveform("registration", tmp_path / "a.sigmf-meta").exit_code == 2
    assert (tmp_path / "a.sigmf-data").read_text() == "measured"
    assert waveform("registration --overwrite", tmp_path / "a.sigmf-meta").exit_code == 0
