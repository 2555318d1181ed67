import pytest

from ponemu.experiments.studies.protocol import activation, classes, faults, laser_drift, load
from ponemu.results.trace import Record


def quick_values(study):
    rows = study.tabulate(study.run(study.plan(True)))
    return {(row.quantity, row.case): row.ours.value for row in rows}


@pytest.mark.slow
def test_only_quiet_windows_hold_the_resident_back():
    values = quick_values(activation.STUDY)
    assert abs(values[activation.ADDED_LATENCY, "overlay"]) <= 5
    assert values[activation.ADDED_LATENCY, "quiet_window"] == pytest.approx(250, abs=50)
    assert values[activation.QUIET, "overlay"] == 0


@pytest.mark.slow
def test_the_load_study_measures_the_light_that_it_asks_for():
    values = quick_values(load.STUDY)
    assert 1 < values[load.LIT, "nobody joins"] < 3
    assert values[load.BER, "nobody joins"] == pytest.approx(2e-4, rel=1)  # QPSK at 11 dB
    assert values[load.LOST, "four join"] == 0
    assert values[load.JOIN_TIME, "loaded line"] < values[load.JOIN_TIME, "idle line"] + 0.5


@pytest.mark.slow
def test_the_network_recovers_unharmed():
    values = quick_values(faults.STUDY)
    assert (values[faults.RECOVERED, ""], values[faults.HARMED, ""]) == (1, 0)


def test_a_drift_that_starts_in_a_skip_is_seen_within_that_skip():
    (row,) = laser_drift.tabulate(laser_drift.STUDY.run([laser_drift.DriftPoint(1000, True)]))
    assert 0 < row.ours.value < laser_drift.MHZ_PER_S + 1


def test_an_id_counts_as_shared_only_while_both_hold_it():
    watch = faults.OnuIdMonitor()
    for node, onu_id in [("a", 1), ("a", None), ("b", 1), ("c", 2)]:
        watch.on_event(Record.of(0, node, "state", {"onu_id": onu_id}))
    assert watch.shared_ids == 0
    watch.on_event(Record.of(0, "a", "state", {"onu_id": 2}))
    assert watch.shared_ids == 1


@pytest.mark.slow
def test_only_best_effort_suffers_from_overload():
    rows = list(classes.STUDY.tabulate(classes.STUDY.run(classes.STUDY.plan(True))))
    for row in rows:
        is_starved = (row.case, row.setting) == ("best effort", 120)
        if row.quantity == classes.CARRIED:
            assert (row.ours.value < 70) if is_starved else (90 < row.ours.value < 110)
        elif row.quantity == classes.MEAN and not is_starved:
            assert row.bound < row.ours.value < row.bound + 30
