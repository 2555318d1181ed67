import pytest

from ponemu.errors import InputError
from ponemu.scenario import bundled_scenarios, load_scenario, scenario_yaml
from ponemu.scenario.advice import warnings_about

GROUP = {"name": "home", "count": 16, "drop_km": {"uniform": [2, 20]}}


def test_defaults():
    scenario = load_scenario({"plant": {"feeder_km": 7}, "onus": [{"name": "a"}]})
    (onu,) = scenario.onus
    assert (scenario.seed, scenario.profile, scenario.duration_ms) == (0, "dscm-6x10", 5)
    assert (scenario.plant.split, scenario.olt.codes, scenario.reach_km) == (64, 32, (7, 27))
    assert (onu.drop_km, onu.linewidth_khz, onu.power_on_ms, onu.traffic) == (0, 100, 0, None)
    assert 0 < abs(onu.lo_offset_mhz) <= 300


def test_each_member_of_a_group_has_its_own_name_serial_and_draws():
    onus = load_scenario({"onus": [GROUP]}).onus
    assert [onu.name for onu in onus] == [f"home-{n}" for n in range(1, 17)]
    assert len({onu.serial for onu in onus}) == len({onu.drop_km for onu in onus}) == 16
    assert all(2 <= onu.drop_km <= 20 for onu in onus)


def test_draws_follow_the_seed_and_not_the_neighbours():
    alone = load_scenario({"onus": [GROUP]}).onus
    assert load_scenario({"onus": [{"name": "other"}, GROUP]}).onus[1:] == alone
    assert load_scenario({"onus": [GROUP]}, seed=1).onus[0].drop_km != alone[0].drop_km


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_resolved_scenario_reads_back_the_same(name, tmp_path):
    scenario = load_scenario(name)
    (tmp_path / "again.yaml").write_text(scenario_yaml(scenario), encoding="utf-8")
    assert load_scenario(tmp_path / "again.yaml").as_data() == scenario.as_data()
    assert scenario.description
    assert scenario.expect
    assert not list(warnings_about(scenario))


def test_an_onu_beyond_reach_draws_a_warning():
    onus = [{"name": "near", "drop_km": 20}, {"name": "far", "drop_km": 21}]
    (warning,) = warnings_about(load_scenario({"plant": {"feeder_km": 5}, "onus": onus}))
    assert warning.startswith("far is 26 km away, outside olt.reach_km [5, 25]")


def expectation(**written):
    return load_scenario({"onus": [{"name": "a"}, {"name": "b.c"}], "expect": [written]}).expect[0]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"metric": "onus.*.stat", "equals": "operation"}, "did you mean 'state'?"),
        ({"metric": "onus.z.state", "equals": "operation"}, "matches nothing"),
        ({"metric": "onus.a.state", "equals": "operating"}, "did you mean 'operation'?"),
        ({"metric": "onus.a.state", "min": 1}, "need a number"),
        ({"metric": "collisions"}, "needs min, max or equals"),
        ({"metric": "collisions", "min": 2, "max": 1}, "above max"),
    ],
)
def test_an_expectation_that_could_never_pass_is_refused(written, message):
    with pytest.raises(InputError) as caught:
        expectation(**written)
    assert message in str(caught.value)


def test_a_value_that_was_not_measured_keeps_no_bound():
    result = {"onus": {"a": {"activation_ms": 2.0}, "b.c": {"activation_ms": None}}}
    assert expectation(metric="onus.a.activation_ms", max=2).judge(result)["passed"]
    assert not expectation(metric="onus.a.activation_ms", min=2.1).judge(result)["passed"]
    assert expectation(metric="onus.b.c.activation_ms", equals=None).judge(result)["passed"]
    verdict = expectation(metric="onus.*.activation_ms", max=3).judge(result)
    assert (verdict["passed"], verdict["failures"]) == (False, {"onus.b.c.activation_ms": None})


def test_both_polarisations_must_keep_a_bound():
    result = {"onus": {}, "olt": {"estimate": {"tx_iq": {"skew_ps": [1.0, 3.0]}}}}
    assert not expectation(metric="olt.estimate.tx_iq.skew_ps", max=2).judge(result)["passed"]
    assert expectation(metric="olt.estimate.tx_iq.skew_ps.0", max=2).judge(result)["passed"]
