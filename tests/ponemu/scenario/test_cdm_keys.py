import pytest

from ponemu.errors import InputError
from ponemu.run.specs import olt_config, onu_config, onu_spec, plant_spec
from ponemu.scenario import load_scenario
from ponemu.scenario.cdm import CDM_KEYS
from ponemu.scenario.profiles import PROFILE_RULES


def scenario(profile, **sections):
    onu = {"name": "leaf"} | sections.pop("onus", {})
    return load_scenario({"profile": profile, "onus": [onu], **sections})


def test_the_defaults_are_the_papers_hardware():
    cdm = scenario("cdm-8")
    plant, onu_optics = plant_spec(cdm), onu_spec(cdm.onus[0])
    assert (plant.olt.linewidth_hz, plant.olt.oscillator_linewidth_hz) == (4e6, 100e3)
    assert (plant.olt.tx_bandwidth_hz, onu_optics.rx_bandwidth_hz) == (20e9, 22e9)
    assert (plant.split, onu_optics.lo_mismatch_m, onu_optics.lo_power_dbm) == (8, 0, 2)
    assert plant.downstream.sensitivity_dbm < plant.upstream.sensitivity_dbm == -31.8


def test_each_key_reaches_its_place():
    cdm = scenario(
        "cdm-8",
        plant={"leaf_sensitivity_dbm": -30},
        onus={"lo_power_dbm": 0, "lo_mismatch_m": -3},
        downstream={"phase_recovery": "bps", "code_family": "walsh", "balance_power": False},
    )
    onu_optics, payload = onu_spec(cdm.onus[0]), olt_config(cdm).downstream
    assert plant_spec(cdm).downstream.sensitivity_dbm == -30
    assert (onu_optics.lo_power_dbm, onu_optics.lo_mismatch_m) == (0, -3)
    assert onu_config(cdm, cdm.onus[0]).phase_recovery == "bps"
    assert (payload.code_family, payload.balance_power) == ("walsh", False)
    assert load_scenario(cdm.as_data()) == cdm


@pytest.mark.parametrize(
    ("profile", "dotted"),
    [
        *((other, key) for other in PROFILE_RULES if other != "cdm-8" for key in CDM_KEYS),
        *(("cdm-8", key) for key in ("olt.tx_iq", "onus.rx_iq", "onus.lo_offset_mhz")),
    ],
)
def test_a_key_without_meaning_is_refused(profile, dotted):
    section, key = dotted.split(".")
    with pytest.raises(InputError, match=f"{key}.*no meaning in the profile {profile}"):
        scenario(profile, **{section: {key: 1}})
