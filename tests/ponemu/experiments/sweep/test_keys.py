"""A point's key, in a simulated later version whose scenarios have more keys."""

from copy import deepcopy
from types import SimpleNamespace

import pytest

from ponemu.errors import InputError
from ponemu.experiments.sweep.keys import scenario_key
from ponemu.scenario import load_scenario

SCENARIO = {
    "name": "tiny",
    "downstream": {},
    "onus": [{"name": "home", "count": 2, "traffic": {}}],
    "events": [{"at_ms": 1, "action": "rogue", "onu": "home-1"}],
}
KEY_IN_0_1_0 = "bffcb4d48494e1e9d795"


def new_defaults(data):
    """Each section with its new keys. `modulation` is an old key of another section."""
    yield data, {"novel": "plain", "novel_section": {"depth": 1}}
    yield data["olt"], {"novel": 5.5 if data.get("novel") == "fancy" else 8.0}
    for onu in data["onus"]:
        yield onu, {"modulation": "qpsk", "novel": [], "novel_draw": onu["lo_offset_mhz"] / 2}
        yield onu["tx_iq"], {"novel": 0.0}
    for event in data["events"]:
        yield event, {"novel": "bursts"}


def load_later(data):
    data = deepcopy(data)
    if "novel_pair" in data and "novel_partner" not in data:
        raise InputError("novel_partner is required")
    for section, defaults in new_defaults(data):
        section |= defaults | section
    return SimpleNamespace(as_data=lambda: data)


@pytest.fixture
def key_later(monkeypatch):
    def key(change=lambda data: None):
        data = load_scenario(SCENARIO).as_data()
        change(data)
        return scenario_key(load_later(data).as_data())

    def load(data):
        """Fills in today's defaults too, so that this test outlives real new keys."""
        data = deepcopy(data)
        for section, today in zip(sections(data), sections(resolved), strict=True):
            section |= today | section
        return load_later(data)

    def sections(data):
        return [section for section, _ in new_defaults(data)]

    resolved = load_scenario(SCENARIO).as_data()
    monkeypatch.setattr("ponemu.experiments.sweep.keys.load_scenario", load)
    return key


def test_the_key_is_the_one_that_the_first_release_stored():
    assert scenario_key(load_scenario(SCENARIO).as_data()) == KEY_IN_0_1_0


def test_new_keys_at_their_defaults_leave_the_key_alone(key_later):
    assert key_later() == KEY_IN_0_1_0
    assert key_later(lambda data: data.update(novel="plain")) == KEY_IN_0_1_0


def test_any_other_value_of_an_old_or_a_new_key_gives_another_key(key_later):
    changes = [
        lambda data: None,
        lambda data: data.update(seed=1),
        lambda data: data.update(novel="fancy"),
        lambda data: data.update(novel_section={"depth": 2}),
        lambda data: data.update(novel_pair=1, novel_partner=1),
        lambda data: data.update(novel_pair=1, novel_partner=2),
        lambda data: data["olt"].update(novel=5.5),
        lambda data: data["olt"].update(codes=8),
        lambda data: data["onus"][0].update(modulation="16qam"),
        lambda data: data["onus"][1].update(modulation="16qam"),
        lambda data: data["onus"][1]["tx_iq"].update(novel=1.0),
        lambda data: data["events"][0].update(novel="continuous"),
    ]
    assert len({key_later(change) for change in changes}) == len(changes)


def test_a_point_that_sets_a_new_key_survives_the_next_new_defaults(key_later):
    without_the_others = load_scenario(SCENARIO).as_data() | {"novel": "fancy"}
    with pytest.MonkeyPatch.context() as earlier:
        earlier.setattr("ponemu.experiments.sweep.keys.load_scenario", load_with_one_new_key)
        key = scenario_key(without_the_others)
    assert key_later(lambda data: data.update(novel="fancy")) == key != KEY_IN_0_1_0


def load_with_one_new_key(data):
    known = {key: value for key, value in data.items() if key != "novel"}
    resolved = load_scenario(known).as_data() | {"novel": data.get("novel", "plain")}
    return SimpleNamespace(as_data=lambda: resolved)
