"""The profile ofdma-256 in closed loop."""

import math

import pytest

from ponemu.errors import InputError
from ponemu.scenario import load_scenario
from tests.integration.logged import TRAFFIC, run_logged, run_until_operating
from tests.phy.ofdma.line import leaks

OFDMA = {"profile": "ofdma-256"}
SPREAD = {"drop_km": {"uniform": [0, 20]}, "snr_db": 15}
PHASE_WALK_LEAK = 2 * math.pi * 20e3 * 51.2e-9 / 6  # from tone to tone, with two 10 kHz lasers
CLEAN_EVM_PCT = 100 * math.sqrt(10**-1.5 + PHASE_WALK_LEAK)


def data_arrivals(log):
    return [arrival for arrival in log.arrivals if arrival.label.kind == "data"]


def test_six_onus_join_and_share_four_groups_on_one_symbol_grid():
    onus = [{"name": "home", "count": 6, **SPREAD, **TRAFFIC}]
    result, log = run_logged(onus, 3, **OFDMA, plant={"feeder_km": 10})
    for onu in result["onus"].values():
        assert onu["state"] == "operation"
        truth_ns = onu["truth"]["round_trip_ns"]
        assert onu["estimate"]["round_trip_ns"] == pytest.approx(truth_ns, abs=0.025)
        assert onu["upstream"]["packets_delivered"] > 0
        assert onu["upstream"]["packets_lost"] == 0
        assert onu["upstream"]["evm_pct"] == pytest.approx(CLEAN_EVM_PCT, abs=0.5)
    assert (result["collisions"], result["quiet_time_us"], result["olt"]["alarms"]) == (0, 0, 0)
    arrivals = data_arrivals(log)
    assert {arrival.label.subcarrier for arrival in arrivals} == {0, 1, 2, 3}
    assert max(abs(math.remainder(one.arrival_ps, 52_000)) for one in arrivals) < 50


def test_an_onu_that_is_not_heard_ramps_up_to_the_density_of_data():
    onus = [{"name": "shy", "snr_db": 15, "registration_level_db": -42}]
    _, log = run_until_operating(onus, 8, **OFDMA)
    levels_db = [record.fields["level_db"] for record in log.find("registration_sent")]
    assert len(levels_db) > 1
    assert levels_db == [-42 + 3 * step for step in range(len(levels_db))]

    onus = [{"name": "unheard", "drop_km": 10}]
    lost = [{"at_ms": 0, "action": "drop_messages", "direction": "upstream", "probability": 1}]
    _, log = run_logged(onus, 5, **OFDMA, events=lost)
    levels_db = [record.fields["level_db"] for record in log.find("registration_sent")]
    equal_density_db = 10 * math.log10(32 / 50)
    assert levels_db[0] == pytest.approx(equal_density_db - 10, abs=0.01)
    assert levels_db[-2:] == pytest.approx([equal_density_db] * 2)


def test_quiet_windows_work_too():
    onus = [{"name": "home", "count": 2, **SPREAD}]
    result, _ = run_until_operating(onus, 8, **OFDMA, olt={"activation": "quiet_window"})
    assert result["quiet_time_us"] > 0
    assert all(abs(onu["residual"]["timing_ns"]) < 0.05 for onu in result["onus"].values())


def test_a_mistimed_onu_hurts_its_neighbour_and_spares_the_far_groups():
    """The plant cools a fibre by 3 ns of round trip, and the OLT is told not to correct it."""
    onus = [{"name": "home", "count": 4, "drop_km": 20, "snr_db": 30, **TRAFFIC}]
    cooling = [{"at_ms": 1.8, "action": "temperature", "onu": "home-1", "change_k": -2}]
    result, log = run_logged(
        onus, 3, **OFDMA, olt={"tracking": False}, events=cooling, measure_from_ms=2.3
    )
    groups = {arrival.node: arrival.label.subcarrier for arrival in data_arrivals(log)}
    evms_pct = {groups[name]: onu["upstream"]["evm_pct"] for name, onu in result["onus"].items()}
    own, neighbour = groups["home-1"], groups["home-1"] ^ 1
    assert result["onus"]["home-1"]["residual"]["timing_ns"] == pytest.approx(-2.98, abs=0.05)
    floor = 10**-3 + PHASE_WALK_LEAK
    expected_pct = 100 * (leaks(2980) + floor) ** 0.5
    assert [evms_pct[own], evms_pct[neighbour]] == pytest.approx(expected_pct, rel=0.15)
    assert evms_pct[3 - neighbour] < 6


def test_a_rogue_onu_is_named_and_stopped():
    rogue = [{"at_ms": 1.5, "action": "rogue", "onu": "home"}]
    result, log = run_logged([{"name": "home", "drop_km": 5}], 3.5, **OFDMA, events=rogue)
    assert log.find("alarm", kind="rogue_onu")
    assert result["onus"]["home"]["state"] == "stopped"


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [
        ("olt", "tx_iq", {"skew_ps": 1}),
        ("olt", "rx_iq", {"skew_ps": 1}),
        ("olt", "detector", "differential"),
        ("olt", "search", "gated"),
        ("olt", "cancellation", "pic"),
        ("onus.home", "tx_iq", {"imbalance_db": 1}),
        ("onus.home", "rx_iq", {"imbalance_db": 1}),
        ("onus.home", "laser_offset_mhz", 10),
        ("onus.home", "lo_offset_mhz", 10),
        ("onus.home", "lo_mismatch_m", 1),
    ],
)
def test_what_the_profile_has_no_use_for_is_refused(section, key, value):
    with pytest.raises(InputError, match=f"{key}.*in the profile ofdma-256"):
        load_scenario({**OFDMA, "onus": [{"name": "home"}]}, {f"{section}.{key}": value})


def test_a_resolved_scenario_loads_again():
    scenario = load_scenario("ofdma-thermal")
    assert load_scenario(scenario.as_data()) == scenario


@pytest.mark.slow
def test_sixteen_onus_ranging_as_densely_as_the_data_leave_it_alone():
    """Their drops are such that every preamble falls on the residents' bursts."""
    residents = {"name": "resident", "count": 4, **SPREAD}
    residents["traffic"] = {"packet_bytes": 1024, "interval_us": 125}
    joining = {"name": "joining", "count": 16, "snr_db": 15, "registration_level_db": -1.94}
    joining |= {"drop_km": {"uniform": [8.15, 8.3]}, "power_on_ms": 1.75}
    result, log = run_logged([residents, joining], 6, **OFDMA)
    assert {onu["state"] for onu in result["onus"].values()} == {"operation"}

    preambles = [arrival for arrival in log.arrivals if arrival.label.kind == "registration"]
    hit, spared = [], []
    for burst in data_arrivals(log):
        heard = log.find("burst_received", grant=burst.label.grant)
        if burst.node.startswith("resident") and burst.label.subcarrier in (1, 2) and heard:
            over = sum(burst.arrival_ps < p.arrival_ps < p.end_ps < burst.end_ps for p in preambles)
            evm_pct = 100 * math.sqrt(heard[0].fields["error_energy"] / heard[0].fields["symbols"])
            (hit if over == 16 else spared).append(evm_pct)
    assert hit
    assert sum(hit) / len(hit) - sum(spared) / len(spared) < 0.3


@pytest.mark.slow
def test_thirty_two_onus_at_one_distance_all_join():
    onus = [{"name": "home", "count": 32, "drop_km": {"uniform": [5, 5.1]}, "snr_db": 15}]
    _, log = run_until_operating(onus, 15, **OFDMA)
    sent = sorted(record.fields["code"] for record in log.find("registration_sent", window=0))
    (search,) = log.find("window_searched", window=0)
    assert len(sent) == 32
    assert {found["code"] for found in search.fields["detections"]} == set(sent)
