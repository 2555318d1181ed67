"""Large scenarios: the fast parser agrees with the slow one, and mistakes cost little work."""

import difflib
import json

import pytest

from ponemu.errors import InputError
from ponemu.scenario import bundled_scenarios, load_scenario, scenario_yaml
from ponemu.scenario.reading import source
from ponemu.scenario.reading.validation import ERRORS_SHOWN

HOMES = "onus: [{name: home, count: 1020}]\n"
TEXTS = [
    *(path.read_text(encoding="utf-8") for path in bundled_scenarios().values()),
    "a: &x {name: 007, b: [1e3, 0o17, 017, .5, yes, ~, '1', true, 1_000, 0x1F]}\nc: {<<: *x, d: }",
    'a: |\n  two\n  lines\nb: "\\u00e9 \\/"\nc: 2001-01-01\n? d\n: 1:30',
    "%YAML 1.1\n---\na: [yes, 017]",
    "a: !!str 1\nb: [http://x, c:d]",
    json.dumps({"name": "\U0001f600", "onus": [{"name": 1}]}),
    "a: 1\na: 2",
    "a: [1\nb: 2",
    "a: *nowhere",
    "a: &x [*x]",
    "a: 1\n---\nb: 2",
    "[" * 100_000,
]


def outcome(text):
    def with_places(value):
        if isinstance(value, dict):
            return value.place, value.places, {k: with_places(v) for k, v in value.items()}
        return [*map(with_places, value)] if isinstance(value, list) else repr(value)

    try:
        return with_places(source.parse_text(text, "file"))
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_both_parsers_give_the_same_values_places_and_mistakes(text, monkeypatch):
    monkeypatch.setattr(source, "LARGE_TEXT_CHARACTERS", 10**9)
    slow = outcome(text)
    monkeypatch.setattr(source, "LARGE_TEXT_CHARACTERS", 0)
    assert outcome(text) == slow


def test_a_large_scenario_never_meets_the_slow_parser(tmp_path, monkeypatch):
    scenario = load_scenario("crowd")
    (path := tmp_path / "resolved.yaml").write_text(scenario_yaml(scenario), encoding="utf-8")
    monkeypatch.delattr(source.YAML, "compose")
    assert load_scenario(path).as_data() == scenario.as_data()


def lines(key, form, count=1020):
    return f"{key}:\n" + "".join(f"  - {form.replace('#', str(n))}\n" for n in range(count))


OVERSIZED = {
    "unknown ONU 'hmoe-0'": HOMES + lines("events", "{at_ms: 1, action: rogue, onu: hmoe-#}"),
    "unknown node 'hmoe-0'": HOMES + lines("record", "{node: hmoe-#, kind: header}"),
    "onus has no 'hmoe-0'": HOMES + lines("expect", "{metric: onus.hmoe-#.state, equals: x}"),
    "unknown action 'powr0'": HOMES + lines("events", "{at_ms: 1, action: powr#}"),
    "drop0: unknown key": lines("onus", "{name: a#, drop#: 1}"),
    "holds more than the limit of 200000 values": f"onus: []\nevents: [{'1,' * 200_000}]",
    "a count of 1020000 ONUs": lines("onus", '{name: g#, count: "1020"}', 1000),
}


@pytest.mark.parametrize("cause", OVERSIZED)
def test_the_true_cause_is_named_and_only_the_hints_shown_are_sought(cause, tmp_path, monkeypatch):
    searches = []
    monkeypatch.setattr(difflib, "get_close_matches", lambda *a, **_: searches.append(a) or [])
    (path := tmp_path / "large.yaml").write_text(OVERSIZED[cause])
    with pytest.raises(InputError) as caught:
        load_scenario(path)
    assert cause in str(caught.value).splitlines()[0]
    assert "alias" not in str(caught.value)
    assert len(searches) <= ERRORS_SHOWN
