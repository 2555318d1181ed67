"""The closed loop, held against the plant's truth."""

import numpy as np
import pytest

from tests.integration.logged import IMPAIRED, TRAFFIC, run_logged, run_until_operating

WAY_IN = ["initial", "registration", "ranging", "calibration", "operation"]


def corner(name, drop_km, sign):
    return {
        "name": name,
        "drop_km": drop_km,
        "laser_offset_mhz": 500 * sign,
        "tx_iq": {"skew_ps": [15 * sign, -15], "imbalance_db": [3, -3 * sign], "phase_deg": 5},
        "rx_iq": {"skew_ps": -15 * sign, "imbalance_db": 3 * sign},
        **TRAFFIC,
    }


def assert_accurate(onu):
    estimate, truth = onu["estimate"], onu["truth"]
    assert estimate["round_trip_ns"] == pytest.approx(truth["round_trip_ns"], abs=0.3)
    assert estimate["laser_offset_mhz"] == pytest.approx(truth["laser_offset_mhz"], abs=1)
    for key, tolerance in (("skew_ps", 0.5), ("imbalance_db", 0.2)):
        assert estimate["tx_iq"][key] == pytest.approx(truth["tx_iq"][key], abs=tolerance)
    assert onu["residual"]["timing_max_ns"] <= 0.3
    assert abs(onu["residual"]["frequency_mhz"]) <= 1
    assert onu["residual"]["image_db"] <= -35


@pytest.mark.parametrize("profile", ["dscm-6x10", "dscm-4x8"])
def test_onus_at_the_corners_and_between_join_together_and_carry_traffic(profile):
    corners = [corner("near", 0, 1), corner("far", 20, -1), corner("twin", 20, 1)]
    others = {"name": "any", "count": 3, **IMPAIRED, **TRAFFIC}
    result, _ = run_logged([*corners, others], 4.5, profile=profile)

    assert (result["collisions"], result["quiet_time_us"]) == (0, 0)
    for onu in result["onus"].values():
        assert onu["state"] == "operation"
        assert_accurate(onu)
        assert onu["upstream"]["packets_delivered"] >= 8
        assert onu["upstream"]["packets_lost"] == 0


@pytest.mark.parametrize("power_on_ms", [0, 2.01, 2.4])
def test_a_lone_onu_takes_at_most_three_milliseconds(power_on_ms):
    result, log = run_until_operating([corner("lone", 20, 1) | {"power_on_ms": power_on_ms}], 6)
    assert log.states("lone") == WAY_IN
    assert result["onus"]["lone"]["activation_ms"] <= 3


def test_the_round_trip_is_that_of_the_fibre():
    result, _ = run_until_operating([{"name": "a", "drop_km": 7.3}], 4, plant={"feeder_km": 5})
    round_trip_ns = 2 * 12.3e3 * 1.4682 / 0.299792458
    assert result["onus"]["a"]["estimate"]["round_trip_ns"] == pytest.approx(round_trip_ns, abs=0.3)


def test_activation_works_at_the_sensitivity():
    result, _ = run_logged([{"name": "weak", "count": 3, "snr_db": 7.33, **IMPAIRED, **TRAFFIC}], 5)
    for onu in result["onus"].values():
        assert onu["state"] == "operation"
        assert_accurate(onu)
        assert 0.007 < onu["upstream"]["ber"] < 0.016  # theory: 0.01
        assert onu["upstream"]["packets_lost"] == 0


def test_an_onu_with_45_db_of_extra_loss_never_joins():
    result, log = run_logged([{"name": "dark", "extra_loss_db": 45}], 5)
    assert log.states("dark") == ["initial"]
    assert result["onus"]["dark"]["activation_ms"] is None
    assert result["onus"]["dark"]["estimate"]["round_trip_ns"] is None


def test_without_calibration_an_imbalance_leaves_its_image():
    onus = [{"name": "a", "tx_iq": {"imbalance_db": 3}}]
    result, _ = run_logged(onus, 3, olt={"iq_calibration": False})
    gain = 10 ** (3 / 20)
    image_db = 20 * np.log10((gain - 1) / (gain + 1))
    assert result["onus"]["a"]["residual"]["image_db"] == pytest.approx(image_db, abs=0.1)
    assert result["onus"]["a"]["estimate"]["tx_iq"] is None


def test_an_onu_sends_only_weak_signals_until_it_has_an_id():
    _, log = run_until_operating([{"name": "a", "count": 4, **IMPAIRED}], 8, olt={"codes": 2})
    for name in ("a-1", "a-2", "a-3", "a-4"):
        confirmed_ps = log.find("state", name, state="calibration")[0].time_ps
        own = [arrival for arrival in log.arrivals if arrival.node == name]
        early = [arrival for arrival in own if arrival.arrival_ps < confirmed_ps]
        assert {arrival.label.kind for arrival in early} == {"registration", "serial_number"}
        assert max(one.power_mw for one in early) < max(one.power_mw for one in own) / 20


def test_heavy_and_light_traffic_are_both_carried():
    onus = [
        {"name": "jumbo", "traffic": {"packet_bytes": 9000, "interval_us": 300}},
        {"name": "rapid", "traffic": {"packet_bytes": 64, "interval_us": 7}},
    ]
    result, _ = run_logged(onus, 4)
    for onu, interval_us in zip(result["onus"].values(), (300, 7), strict=True):
        offered = (4 - onu["activation_ms"] - 0.4) * 1000 / interval_us
        assert onu["upstream"]["packets_delivered"] >= int(offered)
        assert onu["upstream"]["packets_lost"] == 0
