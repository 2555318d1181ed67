import numpy as np
import pytest
from matplotlib.figure import Figure

from phy.modem import Modulation
from phy.node import Band
from ponemu.experiments.studies.modem import cma, overlap, sensitivity
from ponemu.experiments.studies.modem.bench import (
    MODEM,
    Uplink,
    block_of,
    polarisation_bers,
    random_bits,
)
from tests.phy.modem.link import qam16_ber, qpsk_ber


def rows_of(study, results):
    return {(row.quantity, row.case, row.setting): row for row in study.tabulate(results)}


def test_theory_gives_the_textbook_thresholds():
    assert Modulation.QPSK.ber_in_noise(9.80) == pytest.approx(1e-3, rel=0.01)
    assert Modulation.QAM16.ber_in_noise(16.54) == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize("modulation", list(Modulation))
def test_errors_on_y_are_not_counted_on_x(modulation):
    sent = modulation.map(random_bits(np.random.default_rng(0), modulation, 100))
    bers = polarisation_bers(sent * np.array([[1], [-1]], np.float32), sent, modulation)
    assert bers.tolist() == [0, 2 / modulation.bits_per_symbol]


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_receiver_is_a_fair_opponent(seed):
    rng = np.random.default_rng(seed)
    sent = Modulation.QPSK.map(random_bits(rng, Modulation.QPSK, 2**15))
    link = Uplink(snr_db=7.33, offset_hz=rng.uniform(-2e8, 2e8))
    capture = link.propagate([block_of(MODEM.modulate(sent))], Band(0.0, MODEM.rate_hz), seed)
    ber = cma.bers(cma.receive(capture, MODEM.baud_hz, link.length_km), sent).mean()
    assert qpsk_ber(7.45) < ber < qpsk_ber(7.0)


@pytest.mark.parametrize("duty", [0.25, 1.0])
def test_the_intruder_has_its_level_and_duty_cycle(duty):
    block = overlap.Interferer(0.0, -15.0, duty).block(8_000_000, np.random.default_rng(1))
    power_mw = (abs(block.samples) ** 2).sum(axis=0)
    lit = round(duty * power_mw.size)
    assert power_mw[:lit].mean() == pytest.approx(10**-1.5, rel=0.02)
    assert not power_mw[lit:].any()


def test_the_threshold_is_read_off_a_theoretical_curve():
    bers = np.array([qpsk_ber(db - 0.5) for db in overlap.SNRS_DB])
    assert overlap.needed_snr_db(overlap.SNRS_DB, bers) == pytest.approx(7.83, abs=0.04)


def test_the_penalty_is_nil_in_the_guard_band_and_grows_toward_the_passband():
    results = overlap.STUDY.run(overlap.STUDY.plan(True))
    rows = rows_of(overlap.STUDY, results)
    clear = rows[overlap.OVERLAP, "outer edges", 0]
    worst = rows[overlap.WORST, "", "−15 dB, 100 %"]
    assert (clear.bound, worst.bound) == pytest.approx((0, 0.81), abs=0.01)
    for source in ("paper_method", "ours"):
        assert abs(clear.entry(source).value) < 0.05
        assert 0.3 < worst.entry(source).value < 1.0
        x, y, both = (
            rows[quantity, f"half-power edges{name}", 100].entry(source).value
            for quantity, name in (
                (overlap.APART, ", X"),
                (overlap.APART, ", Y"),
                (overlap.OVERLAP, ""),
            )
        )
        assert x != y
        assert (x + y) / 2 == pytest.approx(both, abs=0.05)
    overlap.illustrate(figure := Figure(), results)
    assert len(figure.axes) == 4


def test_the_modems_meet_their_targets_on_the_plant():
    rows = rows_of(sensitivity.STUDY, sensitivity.STUDY.run(sensitivity.STUDY.plan(True)))
    qpsk, qam16 = sensitivity.BER_OF.values()
    assert qpsk_ber(7.7) < rows[qpsk, "0.1 MHz", 7.33].ours.value < qpsk_ber(6.83)
    assert qam16_ber(14.3) < rows[qam16, "0.1 MHz", 14].ours.value < qam16_ber(13.5)
    assert -0.2 < rows[sensitivity.PENALTY, "QPSK, 1 MHz", 5].ours.value < 0.5
    assert rows[sensitivity.CONTROL, "1 MHz", 7.33].ours.value == 1
    assert rows[sensitivity.CONTROL, "1 MHz", 1].ours.value < 0.6
    assert rows[sensitivity.SERIAL, "1 MHz", -21].ours.value == 1
