import math

import pytest
from matplotlib.figure import Figure

from ponemu.experiments.studies.ofdma import detection, disturbance, thermal


def quick(study):
    results = study.run(study.plan(True))
    return results, {(row.quantity, row.case, row.setting): row for row in study.tabulate(results)}


def test_both_methods_find_a_crowd_at_the_same_rate_of_false_detections():
    _, rows = quick(detection.STUDY)
    found, timing, ghosts = (
        rows[quantity, "within 1 µs", 32]
        for quantity in (detection.FOUND, detection.TIMING, detection.GHOSTS)
    )
    assert found.paper_method.value > 90
    assert found.ours.value == 100
    assert timing.bound == pytest.approx(7.75, abs=0.01)
    assert timing.bound < timing.ours.value < 25
    assert ghosts.ours == ghosts.paper_method
    assert ghosts.ours.interval == pytest.approx((0, -math.log(0.025) / 2))


@pytest.mark.parametrize(("our_ghosts", "threshold"), [(0, 10), (2, 8), (50, 6)])
def test_the_single_pass_gets_its_lowest_threshold_with_no_more_ghosts(our_ghosts, threshold):
    tally = detection.DetectionTally
    tallies = {("none", one): tally(ghosts=max(10 - one, 0)) for one in detection.THRESHOLDS}
    tallies[detection.OURS] = tally(ghosts=our_ghosts)
    assert detection.fair_threshold(tallies) == threshold


def test_the_notch_saves_the_data_from_ranging_but_not_from_a_mistimed_neighbour():
    _, rows = quick(disturbance.STUDY)
    quiet, crowded = (rows[disturbance.RANGING, "", onus] for onus in (0, 16))
    assert quiet.paper_method.value == pytest.approx(quiet.bound, abs=0.6)
    assert crowded.ours.value == pytest.approx(quiet.ours.value, abs=0.3)
    assert rows[disturbance.MISTIMING, "its neighbour's", 2].ours.value > quiet.ours.value + 1


def test_holding_and_predicting_are_compared_at_each_period():
    results, rows = quick(thermal.STUDY)
    drift_ns_per_s = 2 * 40 / 600
    for period, unseen_s in ("every 2.5 s", 2.5), ("every 45 s", 7.5):
        error = rows[thermal.ERROR, "", period]
        # Neither can know of the oven's step before its next measurement.
        assert error.paper_method.value == pytest.approx(drift_ns_per_s * unseen_s, abs=0.04)
        assert error.ours.value == pytest.approx(error.paper_method.value, abs=0.04)
    assert rows[thermal.ERROR, "", thermal.DEFAULT].ours.value < 0.4
    advance = rows[thermal.ADVANCE, "", 0.3]
    assert advance.bound == pytest.approx(400 * -math.expm1(-8 / 600), abs=0.01)
    assert advance.ours.value == pytest.approx(advance.bound, abs=1.5)
    figure = Figure()
    thermal.illustrate(figure, results)
    assert [len(axes.lines) for axes in figure.axes] == [3, 2, 2, 2]
