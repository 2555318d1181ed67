"""The profile cdm-8 in closed loop."""

import numpy as np
import pytest

from ponemu.scripting.running import run_scenario
from tests.integration.logged import TRAFFIC, Log, run_logged

FEC_LIMIT = 3.8e-3
SHORT_PAYLOAD = {"symbols_per_frame": 64}
FLAT = {"olt": {"tx_bandwidth_ghz": 1000}, "leaf": {"rx_bandwidth_ghz": 1000}}


def run_cdm(onus, duration_ms, olt=None, **scenario):
    olt = {"reach_km": [10, 11]} | (olt or {})
    return run_logged(
        onus, duration_ms, profile="cdm-8", plant={"feeder_km": 10}, olt=olt, **scenario
    )


def downstream(result, key):
    return {name: onu["downstream"][key] for name, onu in result["onus"].items()}


def channels(result, key):
    return np.array([[leaf[key] for leaf in downstream(result, side).values()] for side in "xy"])


def crowd(**eighth):
    return [{"name": "leaf", "count": 7}, {"name": "eighth", "power_on_ms": 1.2} | eighth]


def test_the_eighth_leaf_is_told_that_no_code_is_free():
    result, log = run_cdm(crowd(**TRAFFIC), 3, downstream=SHORT_PAYLOAD)
    codes, eighth = downstream(result, "code"), result["onus"]["eighth"]
    assert codes.pop("eighth") is None
    assert sorted(codes.values()) == [1, 2, 3, 4, 5, 6, 7]
    assert eighth["downstream"]["code_status"] == "none_free"
    assert (eighth["downstream"]["bits"], eighth["downstream"]["ber"]) == (0, None)
    assert eighth["state"] == "operation"
    assert eighth["upstream"]["packets_delivered"] > 0
    assert log.find("ploam_received", "eighth", message="Assign_Code", code=0xFF)
    assert len(log.find("alarm")) == len(log.find("alarm", kind="no_free_code")) == 1


@pytest.mark.parametrize(
    ("action", "duration_ms", "status"),
    [("deactivate", 5, "none_free"), pytest.param("power_off", 9, None, marks=pytest.mark.slow)],
)
def test_the_code_of_a_leaf_that_goes_passes_to_the_one_that_waits(action, duration_ms, status):
    events = [{"at_ms": 2.7, "action": action, "onu": "leaf-3"}]
    result, log = run_cdm(crowd(), duration_ms, downstream=SHORT_PAYLOAD, events=events)
    (released,) = log.find("code_released")
    assert released.fields["serial"] == result["onus"]["leaf-3"]["serial"]
    told = [record.fields["code"] for record in log.find("code_received", "eighth")]
    assert told == [None, released.fields["code"]]
    assert downstream(result, "code_status")["leaf-3"] == status
    assert downstream(result, "bits")["eighth"] > 0
    assert downstream(result, "ber")["eighth"] < FEC_LIMIT


def test_balancing_levels_leaves_of_unequal_loss_through_their_reports():
    onus = [{"name": "near", "snr_db": 20}, {"name": "far", "snr_db": 17}]
    result, log = run_cdm(onus, 3.5, downstream={}, measure_from_ms=2.8)
    assert log.find("power_balanced")[0].fields["evm_spread_pct"] > 2
    assert log.ms_of("ploam_received", "olt", message="EVM_Report") < log.ms_of("power_balanced")
    assert np.ptp(channels(result, "evm_pct")) < 0.7
    assert np.mean(channels(result, "weight") ** 2) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_seven_leaves_in_their_own_processes():
    log = Log()
    result = run_scenario("cdm-seven-leaves", transport="grpc", observers=[log])
    assert result["status"] == "passed"
    assert result["emulated_ms"] <= 10
    assert channels(result, "ber").shape == (2, 7)
    assert channels(result, "ber").max() < FEC_LIMIT
    assert channels(result, "bits").min() > 100_000
    assert np.ptp(channels(result, "evm_pct")) <= 0.5
    assert not log.find("payload_missed")


@pytest.mark.slow
def test_without_balancing_walsh_spreads_wider_than_gold():
    spreads = {}
    for family in ("gold", "walsh"):
        payload = {"code_family": family, "balance_power": False}
        result, _ = run_cdm([{"name": "leaf", "count": 7, "snr_db": 18}], 2.6, downstream=payload)
        assert (channels(result, "weight") == 1).all()
        spreads[family] = np.ptp(channels(result, "evm_pct"))
    assert spreads["walsh"] > 1.5 * spreads["gold"] > 1.5


@pytest.mark.slow
def test_a_20_mhz_hub_is_heard_at_any_mismatch_and_spares_the_upstream():
    onus = [
        {"name": f"at-{metres}", "lo_mismatch_m": metres, "snr_db": 18.5} | TRAFFIC
        for metres in (0, 0.1, 1, 100)
    ]
    result, log = run_cdm(onus, 3, {"linewidth_khz": 20_000}, downstream={})
    assert channels(result, "ber").max() < FEC_LIMIT
    assert not log.find("payload_missed") + log.find("burst_missed")
    for onu in result["onus"].values():
        assert abs(onu["residual"]["frequency_mhz"]) < 1
        assert onu["upstream"]["packets_lost"] == 0 < onu["upstream"]["packets_delivered"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "mismatch_m", "most"),
    [
        ("none", 0, 1.2e-3),
        ("bps", 0.05, FEC_LIMIT),
        ("pilot", 1, FEC_LIMIT),
        ("iterative", 1, 1.2e-3),
    ],
)
def test_each_recovery_holds_at_the_mismatch_that_it_is_made_for(method, mismatch_m, most):
    leaf = {"name": "leaf", "lo_mismatch_m": mismatch_m, "snr_db": 17} | FLAT["leaf"]
    result, _ = run_cdm([leaf], 2.5, FLAT["olt"], downstream={"phase_recovery": method})
    assert downstream(result, "ber")["leaf"] < most


@pytest.mark.slow
def test_lost_messages_neither_share_a_code_nor_stop_the_loop():
    events = [
        {"at_ms": 0, "action": "drop_messages", "direction": direction, "probability": 0.15}
        for direction in ("upstream", "downstream")
    ]
    onus = [{"name": "leaf", "count": 3, "snr_db": {"uniform": [17, 20]}}]
    result, _ = run_cdm(onus, 10, downstream={}, events=events, measure_from_ms=8)
    assert len(set(downstream(result, "code").values()) - {None}) == 3
    assert channels(result, "ber").max() < FEC_LIMIT
    assert np.ptp(channels(result, "evm_pct")) <= 0.5
