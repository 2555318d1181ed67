"""Scenarios: their schema, and reading them from files. Nothing in here imports numpy or gRPC."""

from ponemu.scenario.model import Scenario
from ponemu.scenario.reading.files import bundled_scenarios, load_scenario, scenario_yaml

__all__ = ["Scenario", "bundled_scenarios", "load_scenario", "scenario_yaml"]
