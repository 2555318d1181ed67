import pytest

from ponemu.scenario import bundled_scenarios
from ponemu.scripting.running import run_scenario

CUT_SHORT = {"ofdma-thermal": {"duration_ms": 130_000}}


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_bundled_scenario_meets_its_expectations(name):
    result = run_scenario(name, CUT_SHORT.get(name))
    assert [verdict for verdict in result["expectations"] if not verdict["passed"]] == []
    assert (result["status"], result["faults"]) == ("passed", [])
    assert result["warnings"] == []
