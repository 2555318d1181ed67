import math
from statistics import NormalDist

import numpy as np
import pytest

from phy.block import Block
from phy.registration import detect
from phy.registration.bounds import detection_threshold, expected_false_alarms
from phy.registration.coherent.baseband import covariance, whitener
from phy.registration.coherent.fit import fit_signal
from phy.registration.coherent.peaks import Correlator
from phy.registration.differential import (
    DifferentialDetector,
    expected_noise_peaks,
    optimal_threshold,
)
from phy.registration.gate import EVIDENT_SCORE, EnergyGate
from phy.registration.residual import ResidualCapture
from phy.registration.surface import detection_surfaces
from tests.phy.registration.reference import chips, received


def residual_of(*arguments, **options):
    return ResidualCapture(Block(0, 2e9, 0.0, received(*arguments, **options)))


def test_the_whitener_whitens():
    samples = np.array([[1, 0.5j], [0.3 - 0.2j, 0.6]], np.complex64) @ received([], 500, snr_db=0)
    white = whitener(covariance(samples)) @ samples
    np.testing.assert_allclose(covariance(white), np.eye(2), atol=1e-4)


def test_the_threshold_is_the_papers_equation_12():
    u1, s1, u2, s2 = 9.0, 1.3, 3.0, 0.25
    root = math.sqrt((u1 - u2) ** 2 - 2 * (s2**2 - s1**2) * math.log(s1 / s2))
    printed = (u1 * s2**2 - u2 * s1**2 - s1 * s2 * root) / (s2**2 - s1**2)
    assert optimal_threshold(NormalDist(u1, s1), NormalDist(u2, s2)) == pytest.approx(printed)
    assert optimal_threshold(NormalDist(9, 1), NormalDist(3, 1)) == pytest.approx(6)


def test_the_papers_delay_is_the_summit_of_its_equations_2_to_4():
    samples = received([(1, 40.0, 77)], 1100, rate_gsps=1, snr_db=17)
    samples[1] = 0
    r = np.pad(samples[0] - samples[0].mean(), 8)
    found = DifferentialDetector(ResidualCapture(Block(0, 1e9, 0.0, samples)), 4).correlate()
    for code in range(4):
        scrambler = np.repeat(np.real(np.divide(chips(code)[:254], chips(code)[254:])), 2)

        def metric(d, scrambler=scrambler):
            burst = r[d + 8 : d + 8 + 1016]
            halves = np.sum(scrambler * burst[:508].conj() * burst[508:])
            return abs(halves) ** 2 / (np.sum(abs(burst) ** 2) / 2) ** 2

        assert found[code].sample == max(range(-6, 90), key=metric)


def test_the_threshold_gives_the_stated_false_alarm_rate():
    threshold = detection_threshold(16, 500_000, 1e9)
    assert 16 * 500 * 266 * threshold * (2 * threshold - 3) * math.exp(-threshold) == pytest.approx(
        2e-4, rel=0.01
    )


@pytest.mark.slow
def test_noise_has_as_many_peaks_as_the_formula_says():
    """Counted at a level that noise does reach, this supports the threshold that it does not."""
    level, count, tiles = 17.0, 0, 60
    for seed in range(tiles):
        residual = residual_of([], 1300, snr_db=0, seed=seed)
        peaks = Correlator(residual, 64).peaks(200, 64, 0.0, 0.6 * level)
        count += sum(
            fit_signal(residual, peak.code, peak.delay, peak.offset_hz, level) is not None
            for peak in peaks
        )
    expected = tiles * expected_false_alarms(level, 64, 64_000, 125e6)
    assert 0.6 * expected < count < 1.25 * expected


def test_the_papers_detector_has_the_false_alarm_rate_of_ours():
    """Its formula is counted at a level that noise does reach, and then sets its threshold."""
    level, count, sections = 3.8, 0, 190
    for seed in range(3):
        detector = DifferentialDetector(residual_of([], 100_000, snr_db=0, seed=seed), 32)
        count += sum(one.peak > level for at in range(sections) for one in detector.correlate(at))
    assert count == pytest.approx(3 * sections * expected_noise_peaks(level, 32, 512_000), rel=0.3)
    assert expected_noise_peaks(detector.threshold, 32, 98_984_000) == pytest.approx(2e-4, rel=0.01)


def test_the_gate_points_at_a_burst_and_at_nothing_else():
    gate = EnergyGate(residual_of([(0, 20_000.0, -300)], 40_000, snr_db=30))
    cell = gate.brightest()
    assert cell.delay / 2 == pytest.approx(20_000, abs=64)
    assert cell.centre_hz == pytest.approx(-300e6, abs=42e6)
    assert cell.score == pytest.approx(1000 / math.sqrt(508), rel=0.15)
    gate.dismiss(cell)
    assert gate.brightest().score < EVIDENT_SCORE + 1


def test_the_surfaces_show_a_weak_signal_rising_from_under_strong_ones():
    samples = 10 * received([(0, 100.0, 50), (1, 103.0, 52)], 1300, seed=3)
    capture = Block(0, 2e9, 0.0, samples + received([(2, 106.0, 55)], 1300, snr_db=30))
    detections = detect(capture, 4, search="quick")
    surfaces = detection_surfaces(capture, detections, detections[2])
    alone = surfaces.others_cancelled_db
    row, column = np.unravel_index(alone.argmax(), alone.shape)
    assert surfaces.delays_ps[column] == pytest.approx(106_000, abs=300)
    assert surfaces.offsets_hz[row] == pytest.approx(55e6, abs=0.3e6)
    assert alone.max() == pytest.approx(30 - 3, abs=1)  # noise counts on both polarisations
    assert np.median(surfaces.before_db) > np.median(alone) + 15
    assert surfaces.all_cancelled_db.max() < 10
