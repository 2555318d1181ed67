import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from phy.registration import Detection
from ponemu.experiments.studies import Quantity
from ponemu.experiments.studies.registration import (
    bench,
    closed_loop,
    crowd,
    hazards,
    interference,
    peaks,
    sensitivity,
    sequences,
    window,
)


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
    assert rows[sensitivity.WITHIN, -15].paper_method.value == 1
    by_offset = [row for (quantity, _), row in rows.items() if quantity is sensitivity.BY_OFFSET]
    assert sum(row.paper_method.trials for row in by_offset if row.paper_method) == 10
    assert rows[sensitivity.DELAY, -15].paper_method.value == pytest.approx(0.3, abs=0.12)
    figure = Figure()
    sensitivity.illustrate(figure, results)
    assert len(figure.axes) == 12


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


@pytest.mark.parametrize("search", ["quick", "gated"])
def test_the_running_olt_answers_a_weak_first_signal(search):
    rows = rows_of(closed_loop, [closed_loop.ClosedLoopPoint(search, -27, 0, joiners=2)])
    answered = rows[closed_loop.ANSWERED, -27, search].ours
    assert (answered.value, answered.trials) == (1, 2)
    assert rows[closed_loop.FALSE_ANSWERS, search, ""].ours.value == 0


def test_a_signal_far_below_the_noise_counts_as_unanswered():
    rows = rows_of(closed_loop, [closed_loop.ClosedLoopPoint("quick", -40, 0, joiners=2)])
    assert rows[closed_loop.ANSWERED, -40, "quick"].ours.value == 0


@pytest.mark.slow
def test_the_gated_search_answers_19_first_signals_in_20_at_minus_29_db():
    rows = rows_of(closed_loop, [closed_loop.ClosedLoopPoint("gated", -29, 0)] * 6)
    answered = rows[closed_loop.ANSWERED, -29, "gated"].ours
    assert answered.trials == 60
    assert answered.value >= 0.95


def test_an_offset_fades_a_gold_peak_by_the_sinc_and_moves_a_zadoff_chu_peak():
    results = sequences.STUDY.run(sequences.plan(quick=True))
    rows = {(row.quantity, row.setting, row.case): row for row in sequences.tabulate(results)}
    faded = rows[sequences.PEAK, 0.005, "Gold"].paper_method.value
    assert faded == pytest.approx(np.sinc(0.005 * 511 / (2 * np.pi)), abs=1e-3)
    # 0.1 rad a chip is 2.2 cycles in 139 chips, which a shift of 64 mimics: 13 · 64 ≡ −2 mod 139.
    assert rows[sequences.DELAY_ERROR, 0.1, "Zadoff-Chu"].paper_method.value == 64
    assert rows[sequences.RIVAL, "Zadoff-Chu", ""].paper_method.value > 0.98
    assert rows[sequences.RIVAL, "both", ""].paper_method.value < 0.2
    sequences.illustrate(figure := Figure(), results)
    assert len(figure.axes) == 9


def test_fitted_and_counted_rates_agree_where_the_peaks_are_gaussian():
    rng, quantities = np.random.default_rng(0), (Quantity("Pf", ""), Quantity("Pm", ""))
    trials = [peaks.Peaks(*map(tuple, rng.normal([[7], [3]], 1, (2, 100)))) for _ in range(100)]
    rows = list(peaks.error_rate_rows(quantities, 0, trials))
    assert [row.paper_method.value for row in rows] == pytest.approx(
        [stats.norm.sf(2)] * 4, rel=0.2
    )
    assert all(row.paper_method.interval[0] < row.paper_method.value for row in rows)


def test_each_cancellation_raises_the_next_peak_as_in_the_paper():
    results = interference.STUDY.run(interference.plan(quick=True)[:1])
    rows = [row for row in interference.tabulate(results) if row.quantity is interference.PEAK]
    means = {(row.case, row.setting): row.paper_method.value for row in rows}
    assert means["no SIC", 1] == means["SIC", 1] < means["SIC", 3]
    assert means["no SIC", 3] < means["SIC", 3] < 508**0.5
    interference.illustrate(figure := Figure(), results)
    assert len(figure.axes) == 2


def test_crowd():
    rows, levels = rows_of(crowd, crowd.plan(quick=True)), "−15 to −30 dB"
    for case in ("SIC", "PIC"):
        found = rows[crowd.FOUND[levels], 16, case]
        assert found.ours.value == 1
        assert rows[crowd.FOUND[levels], 3, case].paper_method.value > 0
        assert rows[crowd.GHOSTS[levels], 16, case].ours.value == 0


@pytest.mark.parametrize("trials", [1, pytest.param(10, marks=pytest.mark.slow)])
def test_hazards(trials):
    points = [hazards.HazardPoint(p.hazard, p.search, trials) for p in hazards.plan(quick=True)]
    for (quantity, *_), row in rows_of(hazards, points).items():
        assert row.ours.value == (1 if quantity == hazards.FOUND else 0), row
