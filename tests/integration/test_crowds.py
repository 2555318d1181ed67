"""Many ONUs at once, few codes, and the two ways of letting them in."""

import pytest

from ponemu.experiments.studies.protocol.activation import join_beside_traffic
from tests.integration.logged import IMPAIRED, TRAFFIC, run_logged, run_until_operating

pytestmark = pytest.mark.usefixtures("each_fidelity")


@pytest.mark.parametrize(
    "onu", [IMPAIRED, pytest.param({}, marks=pytest.mark.slow)], ids=["scattered", "identical"]
)
def test_64_onus_operate_within_ten_milliseconds(onu):
    result, _ = run_until_operating([{"name": "home", "count": 64, **onu}], 10)
    assert result["quiet_time_us"] == 0


@pytest.mark.parametrize("onu", [IMPAIRED, {}], ids=["scattered", "identical"])
def test_six_onus_with_two_codes_all_get_in(onu):
    result, _ = run_until_operating([{"name": "a", "count": 6, **onu}], 25, olt={"codes": 2})
    assert sum(onu["attempts"] for onu in result["onus"].values()) > 6


@pytest.mark.parametrize("drop_km", [20.5, 33, 46])
def test_an_onu_beyond_the_reach_harms_nobody(drop_km):
    onus = [{"name": "a", "count": 2, **IMPAIRED, **TRAFFIC}, {"name": "far", "drop_km": drop_km}]
    result, _ = run_logged(onus, 5, olt={"codes": 4})
    far = result["onus"].pop("far")
    assert far["attempts"] > 1
    assert far["activations"] == result["collisions"] == 0
    for onu in result["onus"].values():
        assert (onu["state"], onu["upstream"]["packets_lost"]) == ("operation", 0)


@pytest.mark.parametrize("cancellation", ["none", "sic", "pic"])
@pytest.mark.parametrize("detector", ["coherent", "differential"])
def test_each_detector_lets_onus_in(detector, cancellation):
    olt = {"detector": detector, "cancellation": cancellation}
    run_until_operating([{"name": "a", "count": 2, **IMPAIRED}], 8, olt=olt)


def test_joining_leaves_running_traffic_alone_unless_there_are_quiet_windows():
    alone = join_beside_traffic("overlay", 0, seed=0)
    overlay = join_beside_traffic("overlay", 4, seed=0)
    quiet = join_beside_traffic("quiet_window", 4, seed=0)
    assert overlay.packets_lost == quiet.packets_lost == overlay.quiet_us == 0
    assert abs(overlay.worst_latency_us - alone.worst_latency_us) <= 5
    assert 200 <= quiet.worst_latency_us - alone.worst_latency_us <= 300
    assert max(overlay.join_ms, quiet.join_ms) < 5


def test_quiet_windows_are_those_of_the_standard_and_hold_no_granted_burst():
    onus = [{"name": "a", "count": 3, **IMPAIRED, **TRAFFIC}]
    _, log = run_until_operating(onus, 12, olt={"activation": "quiet_window"})
    windows = [record.fields for record in log.find("quiet_window")]
    lengths_us = {(window["kind"], window["duration_ps"] / 1e6) for window in windows}
    assert lengths_us == {("quiet_window", 250), ("ranging", 202)}
    for arrival in log.arrivals:
        is_inside = any(
            0 <= arrival.arrival_ps - window["start_ps"] < window["duration_ps"]
            for window in windows
        )
        assert is_inside == (arrival.label.kind in ("serial_number", "ranging"))
