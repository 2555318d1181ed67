"""Lasers and local oscillators as far off as those that are sold."""

import pytest

from tests.integration.logged import TRAFFIC, interval_us, run_logged, run_until_operating

pytestmark = pytest.mark.usefixtures("each_fidelity")


@pytest.mark.parametrize(
    ("profile", "laser_mhz", "lo_mhz"),
    [
        ("dscm-6x10", 1800, -1800),
        ("dscm-4x8", -1800, -1800),
        ("cdm-8", -1800, None),
        *(
            pytest.param(profile, laser_mhz, lo_mhz, marks=pytest.mark.slow)
            for profile in ("dscm-6x10", "dscm-4x8")
            for laser_mhz, lo_mhz in [(-1250, 1800), (1500, 1500), (-560, 1250), (520, -700)]
        ),
    ],
)
def test_they_join_within_six_milliseconds_and_the_free_running_offset_is_reported(
    profile, laser_mhz, lo_mhz
):
    onu = {"name": "far", "drop_km": 20, "laser_offset_mhz": laser_mhz}
    onu |= {} if lo_mhz is None else {"lo_offset_mhz": lo_mhz}
    result, _ = run_until_operating([onu], 6, profile=profile)
    assert result["onus"]["far"]["estimate"]["laser_offset_mhz"] == pytest.approx(laser_mhz, abs=1)
    assert (result["warnings"], result["olt"]["alarms"]) == ([], 0)


def test_a_laser_that_the_search_covers_needs_one_unshifted_attempt():
    onus = [{"name": f"at{mhz}", "laser_offset_mhz": mhz} for mhz in (500, -500)]
    _, log = run_until_operating(onus, 2)
    assert [one.fields["shifted"] for one in log.find("registration_sent")] == [[], []]


def test_one_code_is_enough_for_a_far_off_laser():
    onus = [{"name": "far", "laser_offset_mhz": -900}]
    result, _ = run_until_operating(onus, 20, olt={"codes": 1, "reach_km": [0, 2]})
    assert result["onus"]["far"]["estimate"]["laser_offset_mhz"] == pytest.approx(-900, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["dscm-6x10", "dscm-4x8"])
def test_a_weak_onu_on_the_subcarrier_above_their_signals_loses_no_packet(profile):
    traffic = {"packet_bytes": 1500, "interval_us": interval_us(profile, 1500, 0.8)}
    onus = [
        {"name": "running", "drop_km": 20, "snr_db": 11, "traffic": traffic},
        *(
            {"name": f"at{mhz}", "drop_km": 20, "laser_offset_mhz": mhz, "power_on_ms": 1.3}
            for mhz in (1800, -1800)
        ),
    ]
    result, log = run_until_operating(onus, 7.3, profile=profile)
    running = result["onus"]["running"]["upstream"]
    assert running["packets_delivered"] > 1000
    assert (running["packets_lost"], running["bursts_missed"], log.find("alarm")) == (0, 0, [])


@pytest.mark.slow
def test_a_far_off_oscillator_reads_its_payloads_among_busy_neighbours():
    onus = [
        {"name": "near", "count": 3, "snr_db": 18},
        {"name": "far", "snr_db": 18, "lo_offset_mhz": 1800, "power_on_ms": 1} | TRAFFIC,
    ]
    scenario = {"profile": "dscm-4x8", "downstream": {}, "olt": {"reach_km": [0, 2]}}
    result, _ = run_logged(onus, 3, **scenario)
    downstream = result["onus"]["far"]["downstream"]
    assert downstream["ber"] == pytest.approx(1.4e-4, rel=0.7)  # 16QAM at 18 dB
    assert (downstream["payloads_missed"], result["warnings"]) == (0, [])
