"""What a check says from the scenario alone, held against the plant and the profiles."""

import pytest

from mac.profiles import PROFILES
from odn import Plant
from phy.modem.burst.acquisition import SEARCH_RANGE
from phy.modem.coding import codeword_symbols
from ponemu.run import specs
from ponemu.scenario import bundled_scenarios, load_scenario
from ponemu.scenario.advice import warnings_about
from ponemu.scenario.obstacles import MODEM_RANGE, expected_snrs_db
from ponemu.scenario.profiles import PROFILE_RULES


@pytest.mark.parametrize("name", PROFILES)
def test_the_limits_are_those_of_the_line(name):
    limits, line = PROFILE_RULES[name].limits, PROFILES[name]
    assert limits.upstream_baud_hz == line.upstream.baud_hz
    assert limits.downstream_baud_hz == line.downstream.baud_hz
    assert limits.subcarriers == len(line.upstream.subcarriers)
    assert limits.laser_range_hz == max((hz + 5e8 for hz in line.registration.shifts_hz), default=0)
    burst_ps = line.upstream_modem.duration_ps(5000 * codeword_symbols(60))
    assert 5000 * limits.packet_ps(60) == pytest.approx(burst_ps, rel=1e-3)
    assert MODEM_RANGE == SEARCH_RANGE


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_bundled_scenario_draws_no_warning_and_its_budget_is_the_plants(name):
    scenario = load_scenario(name)
    assert list(warnings_about(scenario)) == []
    plant = Plant(specs.plant_spec(scenario), scenario.seed)
    for onu in scenario.onus[:4]:
        plant.add_onu(onu.name, specs.onu_spec(onu))
        truth = plant.truth(onu.name)
        assert expected_snrs_db(scenario, onu) == pytest.approx(
            {"upstream": truth.upstream_snr_db, "downstream": truth.downstream_snr_db}
        )


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"plant.feeder_km": 100}, ["too dark", "plant.feeder_km"]),
        ({"onus.home.snr_db": 1}, ["too dark", "1.0 dB", "its snr_db"]),
        ({"onus.home.laser_offset_mhz": -2100}, ["-2100 MHz", "laser_offset_mhz"]),
        ({"onus.home.laser_offset_mhz": 1800, "olt.activation": "quiet_window"}, ["±1500 MHz"]),
        ({"onus.home.lo_offset_mhz": 3100}, ["local oscillator", "lo_offset_mhz"]),
        ({"onus.home.ploam_key": "ab" * 16}, ["PLOAM key", "ploam_key"]),
        ({"onus.home.traffic": {"packet_bytes": 9000, "interval_us": 2}}, ["192% of a subcarrier"]),
    ],
)
def test_each_obstacle_is_named_with_its_key(overrides, words):
    (warning,) = warnings_about(load_scenario("one-onu", overrides))
    assert all(word in warning for word in words), warning
