"""Warnings about scenarios that are valid, but may not do what their author meant."""

from collections import defaultdict
from collections.abc import Iterator

from ponemu.scenario.model import Scenario


def warnings_about(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each thing in a valid scenario that is probably not meant."""
    if not scenario.onus:
        yield "there are no ONUs"
    yield from _out_of_reach(scenario)
    yield from _shared_serials(scenario)
    yield from _too_late(scenario)


def _out_of_reach(scenario: Scenario) -> Iterator[str]:
    nearest_km, farthest_km = scenario.reach_km
    for onu in scenario.onus:
        path_km = scenario.plant.feeder_km + onu.drop_km
        if not nearest_km <= path_km <= farthest_km:
            yield (
                f"{onu.name} is {path_km:g} km away, outside olt.reach_km "
                f"[{nearest_km:g}, {farthest_km:g}], so it may never join"
            )


def _shared_serials(scenario: Scenario) -> Iterator[str]:
    names = defaultdict(list)
    for onu in scenario.onus:
        names[onu.serial].append(onu.name)
    for serial, owners in names.items():
        if len(owners) > 1:
            yield f"{' and '.join(owners)} have the duplicate serial number {serial}"


def _too_late(scenario: Scenario) -> Iterator[str]:
    end = f"the run ends at {scenario.duration_ms:g} ms"
    for onu in scenario.onus:
        if onu.power_on_ms is not None and onu.power_on_ms >= scenario.duration_ms:
            yield f"{onu.name} is powered on at {onu.power_on_ms:g} ms, but {end}"
    for event in scenario.events:
        if event.at_ms >= scenario.duration_ms:
            yield f"{event.action} is due at {event.at_ms:g} ms, but {end}"
    if scenario.measure_from_ms >= scenario.duration_ms:
        yield f"measure_from_ms is {scenario.measure_from_ms:g}, but {end}"
