import numpy as np
import pytest

from phy.block import Block
from phy.iq import compensate_receiver, precompensate
from phy.iq.compensation import is_negligible
from phy.iq.model import IDEAL_IQ, EchoRipple, IqImpairment, image_ratio
from phy.node import Band
from tests.phy.iq.bench import Bench, dense, random_iq, through_transmitter

RIPPLE = EchoRipple(0.5, 5.7, 9e9)


def burst(rng, centre_hz, count=3000):
    """Noise within ±0.35 of the rate, which fades in and out."""
    spectrum = rng.normal(size=(2, count, 2)) @ [1, 1j] * (np.abs(np.fft.fftfreq(count)) < 0.35)
    ramp = np.clip(np.minimum(np.arange(count), np.arange(count)[::-1]) / 100, 0, 1)
    samples = np.fft.ifft(spectrum) * np.sin(np.pi / 2 * ramp) ** 2
    return Block(0, 16e9, centre_hz, samples.astype(np.complex64))


def error_db(actual, wanted):
    """After the best common gain."""
    gain = np.vdot(wanted, actual).real / np.vdot(wanted, wanted).real
    return 20 * np.log10(np.linalg.norm(actual / gain - wanted) / np.linalg.norm(wanted))


@pytest.mark.parametrize("ripple", [None, RIPPLE])
@pytest.mark.parametrize("centres_hz", [[13.2e9], [0.0], [-4.4e9, 13.2e9, 4.4e9]])
def test_a_transmitter_turns_precompensated_blocks_into_the_wanted_light(centres_hz, ripple):
    rng = np.random.default_rng(1)
    iq, blocks = random_iq(rng, ripple), [burst(rng, hz) for hz in centres_hz]
    sent = precompensate(blocks, iq)
    wanted = dense(blocks, 64e9)
    assert error_db(through_transmitter(wanted, iq, 64e9), wanted) > -25
    assert error_db(through_transmitter(dense(sent, 64e9), iq, 64e9), wanted) < -70
    assert [block.centre_hz for block in sent] == centres_hz + [-13.2e9] * (13.2e9 in centres_hz)
    energies = [sum(np.linalg.norm(one.samples) ** 2 for one in group) for group in (sent, blocks)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-4)


def test_the_end_of_a_block_does_not_wrap_around_to_its_start():
    samples = np.zeros((2, 896), np.complex64)
    samples[:, -20:] = 1 + 1j
    for block in precompensate([Block(0, 16e9, 13.2e9, samples)], (IqImpairment(-15, 3, 5),) * 2):
        assert np.abs(block.samples[:, :700]).max() < 1e-4


def test_an_ideal_end_needs_no_mirror_and_inputs_are_left_alone():
    block = burst(np.random.default_rng(2), 4.4e9)
    before = block.samples.copy()
    assert precompensate([block], IDEAL_IQ) == compensate_receiver([block], IDEAL_IQ) == (block,)
    precompensate([block], (IqImpairment(1, 1, 1),) * 2)
    np.testing.assert_array_equal(block.samples, before)


@pytest.mark.parametrize("receiver", ["at_onu", "wideband"])
def test_a_compensated_receiver_hears_what_an_ideal_one_does(receiver):
    rng = np.random.default_rng(3)
    iq, light = random_iq(rng), dense([burst(rng, 13.2e9)], 64e9)
    raw, ideal = (getattr(Bench(rx=rx, snr_db=200), receiver)(light) for rx in (iq, IDEAL_IQ))
    wanted = np.array([band.samples for band in ideal])
    assert error_db(np.array([band.samples for band in raw]), wanted) > -25
    assert error_db(np.array([one.samples for one in compensate_receiver(raw, iq)]), wanted) < -70


def test_a_band_without_its_mirror_cannot_be_compensated():
    with pytest.raises(ValueError, match="lacks its mirror"):
        compensate_receiver([burst(np.random.default_rng(4), 4e9)], (IqImpairment(1),) * 2)


@pytest.mark.parametrize(
    ("iq", "image_db"), [(IqImpairment(imbalance_db=3), -15.3), (IqImpairment(skew_ps=15), -2.9)]
)
def test_the_image_formula_gives_what_a_tone_shows(iq, image_db):
    tone = np.exp(2j * np.pi * 13.2e9 / 64e9 * np.arange(320))
    spectrum = np.abs(np.fft.fft(through_transmitter([tone, tone], (iq, iq), 64e9)[0])) ** 2
    assert image_ratio(iq, 13.2e9) == pytest.approx(spectrum[-66] / spectrum[66])
    assert 10 * np.log10(image_ratio(iq, 13.2e9)) == pytest.approx(image_db, abs=0.05)


def test_an_image_is_negligible_only_where_it_is_below_42_db():
    """A skew τ leaves an image of tan²(πντ): 0.2 ps gives −52 dB at 4 GHz and −37 dB at 22 GHz."""
    skewed = (IqImpairment(), IqImpairment(skew_ps=0.2))
    assert is_negligible(skewed, Band(0.0, 16e9))
    assert not is_negligible(skewed, Band(-18e9, 16e9))
    assert not is_negligible((IqImpairment(imbalance_db=0.2), IqImpairment()), Band(0.0, 16e9))
