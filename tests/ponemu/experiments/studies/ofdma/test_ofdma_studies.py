import math

import pytest
from matplotlib.figure import Figure

from ponemu.experiments.studies.ofdma import detection, disturbance, thermal


def quick(study):
    results = study.run(study.plan(True))
    return results, {(row.quantity, row.case, row.setting): row for row in study.tabulate(results)}


def test_cancellation_finds_the_crowd_that_one_pass_misses():
    _, rows = quick(detection.STUDY)
    found, timing, ghosts = (
        rows[quantity, "within 1 µs", 32]
        for quantity in (detection.FOUND, detection.TIMING, detection.GHOSTS)
    )
    assert found.paper_method.value < 50
    assert found.ours.value == 100
    assert timing.bound == pytest.approx(7.75, abs=0.01)
    assert timing.bound < timing.ours.value < 25
    assert ghosts.ours.value == 0


def test_the_notch_saves_the_data_from_ranging_but_not_from_a_mistimed_neighbour():
    _, rows = quick(disturbance.STUDY)
    quiet, crowded = (rows[disturbance.RANGING, "", onus] for onus in (0, 16))
    assert crowded.paper_method.value > quiet.ours.value + 4
    assert crowded.ours.value == pytest.approx(quiet.ours.value, abs=0.3)
    assert rows[disturbance.MISTIMING, "its neighbour's", 2].ours.value > quiet.ours.value + 1


def test_45_s_updates_leave_the_prefix_and_ours_do_not():
    results, rows = quick(thermal.STUDY)
    error, advance = (rows[quantity, "", 0.3] for quantity in (thermal.ERROR, thermal.ADVANCE))
    assert error.ours.value < error.bound < error.paper_method.value
    assert advance.bound == pytest.approx(400 * -math.expm1(-8 / 600), abs=0.01)
    assert advance.ours.value == pytest.approx(advance.bound, abs=1.5)
    figure = Figure()
    thermal.illustrate(figure, results)
    assert [len(axes.lines) for axes in figure.axes] == [5] * 4
