"""Thermal and laser drift, tracking, and the skips of an idle network."""

import math
import tracemalloc

import numpy as np
import pytest

from phy.units import SECOND
from ponemu.experiments.studies.ofdma.recorder import BurstRecorder
from ponemu.run.observer import Observer
from ponemu.scripting.running import run_scenario
from tests.integration.logged import run_logged
from tests.isolation import in_a_fresh_interpreter, traced_bytes

pytestmark = pytest.mark.usefixtures("each_fidelity")

EVERY_PROFILE = pytest.mark.parametrize(
    "profile", ["dscm-6x10", "ofdma-256", pytest.param("cdm-8", marks=pytest.mark.slow)]
)
HOME = [{"name": "home", "drop_km": 20}]
NARROW = {"reach_km": [19, 21]}  # short windows are cheap to search


def temperature(at_ms, change_k, time_constant_s=0):
    change = {"change_k": change_k, "time_constant_s": time_constant_s}
    return {"at_ms": at_ms, "action": "temperature", "onu": "home", **change}


def laser_drift(at_ms, mhz_per_s):
    return {"at_ms": at_ms, "action": "laser_drift", "onu": "home", "mhz_per_s": mhz_per_s}


def alarms(log):
    return [record.fields["kind"] for record in log.find("alarm")]


def gaps_s(log, after_s, before_s=math.inf):
    times_s = np.array([a.arrival_ps for a in log.arrivals if a.label.kind == "data"]) / SECOND
    return np.diff(times_s[(times_s > after_s) & (times_s < before_s)])


@EVERY_PROFILE
def test_a_cooling_fibre_is_followed_across_skips(profile):
    olt = {"idle_poll_ms": 2000, **NARROW}
    events = [temperature(5000, -50, 600)]
    result, log = run_logged(HOME, 20_000, profile=profile, olt=olt, events=events)
    home = result["onus"]["home"]
    moved_ns = 2 * 20 * 37.2e-3 * -50 * -math.expm1(-15 / 600)
    assert home["truth"]["round_trip_ns"] == pytest.approx(195_895.52 + moved_ns, abs=0.02)
    assert home["residual"]["timing_max_ns"] < 0.3
    assert abs(home["residual"]["timing_ns"]) < 0.05, "without a predictor it would lag by 0.2"
    assert (home["activations"], alarms(log)) == (1, [])


def test_the_olt_polls_faster_while_a_drift_lasts():
    olt = {"idle_poll_ms": 1000, **NARROW}
    events = [temperature(3000, 2.5, 10)]  # 0.37 ns a second at first
    _, log = run_logged(HOME, 25_000, profile="ofdma-256", olt=olt, events=events)
    assert gaps_s(log, 0.5, 3.1) == pytest.approx(1, abs=0.001)
    assert gaps_s(log, 4.1, 6).max() < 0.2 / (0.372 * math.exp(-3 / 10)), "0.2 ns of drift"
    assert gaps_s(log, 21) == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize(("onset_ms", "idle_poll_ms"), [(0, 1000), (530, 100)])
def test_a_laser_drifting_10_mhz_a_second_stays_within_2_mhz(onset_ms, idle_poll_ms):
    olt = {"idle_poll_ms": idle_poll_ms, **NARROW}
    result, log = run_logged(HOME, 1500, olt=olt, events=[laser_drift(onset_ms, 10)])
    home = result["onus"]["home"]
    assert home["truth"]["laser_offset_mhz"] == pytest.approx(10 * (1.5 - onset_ms / 1000))
    assert home["residual"]["frequency_max_mhz"] < 2
    assert (home["activations"], alarms(log)) == (1, [])


def test_an_ofdma_onu_whose_carrier_drifts_is_retuned():
    olt = {"idle_poll_ms": 50, **NARROW}
    result, _ = run_logged(HOME, 800, profile="ofdma-256", olt=olt, events=[laser_drift(200, 10)])
    assert result["onus"]["home"]["residual"]["frequency_max_mhz"] < 1


def test_without_tracking_drift_is_reported_and_left_alone():
    olt = {"tracking": False, "idle_poll_ms": 500, **NARROW}
    events = [laser_drift(10, 2), temperature(10, 50, 200)]
    result, log = run_logged(HOME, 2200, olt=olt, events=events)
    residual = result["onus"]["home"]["residual"]
    assert residual["timing_ns"] == pytest.approx(0.74, abs=0.05)
    assert residual["frequency_mhz"] == pytest.approx(4, abs=0.7)
    assert sorted(alarms(log)) == ["drift_of_window", "frequency_drift"]


def test_a_fixed_tracking_period_lets_the_error_grow_between_updates():
    olt = {"tracking_period_ms": 3000, "idle_poll_ms": 1000, **NARROW}
    scenario = {"onus": HOME, "duration_ms": 9500, "olt": olt, "profile": "ofdma-256"}
    recorder = BurstRecorder()
    run_scenario(scenario | {"events": [temperature(0, 100, 1488)]}, observers=[recorder])
    lates_ns = [burst.late_ns for burst in recorder.bursts["home"]]
    assert lates_ns[-6:] == pytest.approx([0.1, 0.2, 0.3] * 2, abs=0.03)
    assert [burst.is_corrected for burst in recorder.bursts["home"][-6:]] == [
        True,
        False,
        False,
    ] * 2


def test_a_predictor_at_the_same_period_follows_a_steady_drift_between_updates():
    olt = {"tracking_period_ms": 3000, "tracking_predicts": True, "idle_poll_ms": 1000, **NARROW}
    scenario = {"onus": HOME, "duration_ms": 12_500, "olt": olt, "profile": "ofdma-256"}
    recorder = BurstRecorder()
    run_scenario(scenario | {"events": [temperature(0, 100, 1488)]}, observers=[recorder])
    lates_ns = [burst.late_ns for burst in recorder.bursts["home"]]
    assert lates_ns[-12:-9] == pytest.approx([0.1, 0.2, 0.3], abs=0.03), "it has not measured yet"
    assert lates_ns[-6:] == pytest.approx([0] * 6, abs=0.05)


def test_a_step_raises_one_alarm_and_is_corrected_without_overshoot():
    scenario = {"onus": HOME, "duration_ms": 5, "olt": NARROW, "profile": "ofdma-256"}
    recorder = BurstRecorder()
    result = run_scenario(scenario | {"events": [temperature(2, 2)]}, observers=[recorder])
    lates_ns = [burst.late_ns for burst in recorder.bursts["home"]]
    assert max(lates_ns) > 1
    assert min(lates_ns) > -0.05
    assert abs(lates_ns[-1]) < 0.05
    assert result["olt"]["alarms"] == 1


def test_an_onu_that_a_step_throws_off_the_symbol_grid_ranges_again():
    events = [temperature(2, 50)]
    result, log = run_logged(HOME, 10, profile="ofdma-256", olt=NARROW, events=events)
    home = result["onus"]["home"]
    assert (home["state"], home["activations"]) == ("operation", 2)
    assert abs(home["residual"]["timing_ns"]) < 0.05
    assert "loss_of_bursts" in alarms(log)


@EVERY_PROFILE
def test_an_onu_powered_on_during_a_skip_joins_at_the_next_poll(profile):
    onus = [*HOME, {"name": "late", "drop_km": 20.5, "power_on_ms": 2345}]
    result, log = run_logged(onus, 3400, profile=profile, olt={"idle_poll_ms": 1000, **NARROW})
    assert 5 < result["onus"]["late"]["activation_ms"] < 1005
    assert log.states("home")[-1] == "operation"
    assert log.states("home").count("operation") == 1


def test_a_newcomer_waits_for_the_next_of_the_spaced_windows():
    onus = [*HOME, {"name": "late", "drop_km": 20.5, "power_on_ms": 100}]
    olt = {"idle_poll_ms": 250, "window_interval_ms": 1000, **NARROW}
    result, _ = run_logged(onus, 1400, profile="ofdma-256", olt=olt)
    assert 900 < result["onus"]["late"]["activation_ms"] < 1160


def test_an_empty_network_skips_too():
    onus = [{"name": "late", "drop_km": 20, "power_on_ms": 600_000}]
    olt = {"idle_poll_ms": 100_000, **NARROW}
    result, log = run_logged(onus, 701_000, profile="ofdma-256", olt=olt)
    assert result["onus"]["late"]["state"] == "operation"
    assert len(log.find("window_searched")) < 50


def test_sparse_traffic_is_carried_through_skips():
    onus = [HOME[0] | {"traffic": {"packet_bytes": 64, "interval_us": 100_000}}]
    result, _ = run_logged(onus, 1000, profile="ofdma-256", olt={"idle_poll_ms": 500, **NARROW})
    upstream = result["onus"]["home"]["upstream"]
    assert upstream["packets_delivered"] >= 9
    assert upstream["packets_lost"] == 0
    assert upstream["latency_us"]["max"] < 101_000


class Memory(Observer):
    """What Python holds at the first poll after each of some times."""

    def __init__(self, *times_s):
        self.times_s, self.held = list(times_s), []

    def on_event(self, record):
        if self.times_s and record.time_ps > self.times_s[0] * SECOND:
            del self.times_s[0]
            self.held.append(traced_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("each_fidelity", ["samples"], indirect=True)
@in_a_fresh_interpreter
def test_a_long_idle_run_holds_no_more_memory_at_its_end():
    memory = Memory(250, 450)  # by then the plant's bounded caches are full
    olt = {"idle_poll_ms": 1000, "window_interval_ms": 10_000, **NARROW}
    scenario = {"profile": "ofdma-256", "duration_ms": 452_000, "olt": olt, "onus": HOME}
    tracemalloc.start()
    try:
        run_scenario(scenario | {"events": [temperature(0, -50, 600)]}, observers=[memory])
    finally:
        tracemalloc.stop()
    early, late = memory.held
    assert late - early < 200 * 100, "bytes, over 200 polls"


@pytest.mark.slow
@pytest.mark.parametrize("tracking", [True, False])
def test_the_papers_experiment_through_its_steepest_two_minutes(tracking):
    recorder = BurstRecorder()
    overrides = {"duration_ms": 130_000, "olt.tracking": tracking}
    result = run_scenario("ofdma-thermal", overrides, observers=[recorder])
    heated = recorder.bursts["heated"]
    if tracking:
        assert result["status"] == "passed"
        moved_ns = (heated[-1].round_trip_ns - heated[0].round_trip_ns) / 2
        assert moved_ns == pytest.approx(40 * math.expm1(-120 / 600), abs=0.15)
        assert max(burst.evm_pct for burst in heated) < 20
    else:
        assert result["status"] == "failed"
        assert result["onus"]["heated"]["residual"]["timing_max_ns"] > 4
        assert np.nanmax([burst.evm_pct for burst in heated]) > 35
