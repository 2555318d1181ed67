import numpy as np
import pytest
from matplotlib.figure import Figure

from phy.registration import Detection
from ponemu.experiments.studies.registration import bench, crowd, hazards, sensitivity, window


def rows_of(module, points):
    rows = module.STUDY.tabulate(module.STUDY.run(points))
    return {(row.quantity, row.setting, row.case): row for row in rows}


def test_a_scene_has_the_reference_points_snr():
    """At −15 dB a chip has 5.34 dB on each polarisation."""
    assert 10 * np.log10(bench.burst_snr(-15) / 2 / 508) == pytest.approx(5.34, abs=0.01)
    samples = np.zeros((2, 3000), np.complex64)
    bench.add_signal(samples, bench.Sender(1, 200_123, 3e8, -15), np.random.default_rng(0))
    assert np.sum(abs(samples) ** 2) == pytest.approx(bench.burst_snr(-15), rel=1e-3)


def test_a_wrong_code_a_wrong_place_and_a_repeat_are_ghosts():
    places = [(2, 1000, 0), (1, 3000, 0), (1, 1000, 4e6), (1, 1100, 1e5), (1, 1000, 0)]
    detections = [Detection(*place, 20, 1) for place in places]
    senders = [bench.Sender(1, 1000, 0, -15), bench.Sender(3, 1000, 0, -15)]
    score = bench.score(senders, detections)
    assert score == bench.DetectionScore(senders=2, ghosts=4, errors=((100, 1e5),))
    assert bench.found_share([score]).value == 0.5
    assert bench.ghosts_per_trial([score]).interval == pytest.approx((1.09, 10.24), abs=0.01)


def test_sensitivity():
    results = sensitivity.STUDY.run(sensitivity.plan(quick=True))
    rows = {(row.quantity, row.setting): row for row in sensitivity.tabulate(results)}
    assert rows[sensitivity.FOUND, -32].ours.value == 1
    assert rows[sensitivity.FOUND, -15].paper_method.value == 1
    assert rows[sensitivity.FOUND, -30].paper_method.value < 0.4
    assert rows[sensitivity.DELAY, -15].paper_method.value == pytest.approx(0.3, abs=0.12)
    figure = Figure()
    sensitivity.illustrate(figure, results)
    assert len(figure.axes) == 4


def test_errors_reach_their_bounds():
    rows = rows_of(sensitivity, [sensitivity.LevelPoint("coherent", -25, trials=300)])
    delay = rows[sensitivity.DELAY, -25, ""]
    assert 0.85 * delay.bound < delay.ours.value < 1.15 * delay.bound
    assert rows[sensitivity.OFFSET, -25, ""].ours.value < 0.23


@pytest.mark.slow
def test_the_weakest_signals_are_found():
    rows = rows_of(sensitivity, [sensitivity.LevelPoint("coherent", -32, trials=60)])
    assert rows[sensitivity.FOUND, -32, ""].ours.value >= 59 / 60
    assert rows[sensitivity.GHOSTS, "with one ONU", ""].ours.value == 0


def test_window():
    rows = rows_of(window, window.plan(quick=True))
    assert rows[window.FOUND, -29, "gated"].ours.value == 1
    assert rows[window.FOUND, -24, "quick"].ours.value == 1
    assert rows[window.GHOSTS, "gated", ""].ours.value == 0


def test_crowd():
    rows, levels = rows_of(crowd, crowd.plan(quick=True)), "−15 to −30 dB"
    for case in ("SIC", "PIC"):
        found = rows[crowd.FOUND[levels], 16, case]
        assert found.paper_method.value < found.ours.value == 1
        assert rows[crowd.GHOSTS[levels], 16, case].ours.value == 0
    assert rows[crowd.FOUND[levels], 16, "no cancellation"].ours.value < 0.9


@pytest.mark.parametrize("trials", [1, pytest.param(10, marks=pytest.mark.slow)])
def test_hazards(trials):
    points = [hazards.HazardPoint(p.hazard, p.search, trials) for p in hazards.plan(quick=True)]
    for (quantity, *_), row in rows_of(hazards, points).items():
        assert row.ours.value == (1 if quantity == hazards.FOUND else 0), row
