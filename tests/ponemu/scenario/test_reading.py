import codecs
import json

import pytest

from ponemu.errors import InputError
from ponemu.scenario import load_scenario
from ponemu.scenario.reading.overrides import parse_setting

CLEAN = """\
name: rue Saint-André  # 20 °C
onus:
  - name: café
    drop_km: 12.3
  - {name: 007, laser_offset_mhz: -3.1e2}
"""
SAVED = {
    "utf-8": CLEAN.encode(),
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "mac line ends": CLEAN.replace("\n", "\r").encode(),
    "end-of-file byte": CLEAN.encode() + b"\x1a",
    "pasted from a web page": CLEAN.replace("    drop", "\xa0\xa0\xa0\xa0drop").encode(),
    "tabs after keys": CLEAN.replace("drop_km: ", "drop_km:\t").encode(),
    "code page in a comment": CLEAN.encode().replace("°".encode(), b"\xb0"),
}


def load(tmp_path, content, **options):
    path = tmp_path / "s.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(path, **options)


def refusal(tmp_path, content, **options):
    with pytest.raises(InputError) as caught:
        load(tmp_path, content, **options)
    return str(caught.value).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, way):
    scenario = load(tmp_path, SAVED[way])
    assert scenario.name == "rue Saint-André"
    found = [(onu.name, onu.drop_km, onu.laser_offset_mhz) for onu in scenario.onus]
    assert found == [("café", 12.3, 0), ("007", 0, -310)]


def test_a_western_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert load(tmp_path, CLEAN.encode("cp1252")) == load(tmp_path, CLEAN)


def test_json_is_read_with_tabs_and_escapes(tmp_path):
    text = json.dumps({"onus": [{"name": "é👩\u200d🔧", "drop_km": 1e-05}]}, indent="\t")
    (onu,) = load(tmp_path, text).onus
    assert (onu.name, onu.drop_km) == ("é👩\u200d🔧", 1e-5)


def test_merge_keys_share_settings(tmp_path):
    onus = load(tmp_path, "onus:\n- &a {name: a, drop_km: 4}\n- {<<: *a, name: b}").onus
    assert [(onu.name, onu.drop_km) for onu in onus] == [("a", 4), ("b", 4)]


ONE = "onus:\n  - name: a\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ONE + "    drop_kn: 3", "s.yaml:3: onus.a.drop_kn: unknown key; did you mean 'drop_km'?"),
        (ONE + "    drop_km: 1\n    drop_km: 2", "s.yaml:4: duplicate key 'drop_km'"),
        (ONE + "    drop_km: .nan", "s.yaml:3: onus.a.drop_km: should be a finite number"),
        (ONE + "    drop_km: -1", "s.yaml:3: onus.a.drop_km: should be greater than or equal to 0"),
        (ONE + "    drop_km: true", "should be a number, not true"),
        (ONE + "    drop_km: 12,3", "should be a number, not '12,3'"),
        (ONE + "    drop_km: {uniform: [5, 1]}", "low end first"),
        (ONE + "olt: {tx_iq: {skew_ps: {uniform: [1, 5]}}}", "only an ONU's numbers can be drawn"),
        (ONE + "    tx_iq: {skew_ps: [1, 2, 3]}", "should be one number, or [X, Y]"),
        (ONE + "    lo_mismatch_m: 1", "s.yaml:3: onus.a.lo_mismatch_m: has no meaning in"),
        (ONE + "  - name: a", "s.yaml:3: onus.a.name: duplicate ONU name 'a'"),
        (ONE + "olt: {detector: coherant}", "did you mean 'coherent'?"),
        (ONE + "olt: {reach_km: [9, 2]}", "should be [nearest, farthest]"),
        (ONE + "profile: dscm-6x11", "did you mean 'dscm-6x10'?"),
        (ONE + "format: 2", "upgrade"),
        (ONE + "events:\n- {at_ms: 1, action: power_of, onu: a}", "did you mean 'power_off'?"),
        (ONE + "events:\n- {at_ms: 1, action: disable, onu: b}", "s.yaml:4: events.0.onu: unknown"),
        (ONE + "events:\n- {at_ms: 1, action: disable}", "events.0.onu: is required"),
        (ONE + "name: !!python/object/apply:os.getcwd []", "a scenario is plain data"),
        ("onus:\n\t- name: a", "s.yaml:2: indented with a tab"),
        ("onus: [{name: olt}]", "reserved"),
        ("onus: [{name: a, count: 1000}, {name: b, count: 1000}]", "over the limit of 1020"),
        ("onus: &loop [*loop]", "beyond the limit"),
        ("%YAML 1.3\n---\nonus: []", "is YAML 1.3, but only 1.1 and 1.2 are read"),
        ("seed: 1", "onus: is required"),
        ("# nothing", "is empty"),
        (ONE.replace("a\n", "север\n").encode("cp1251"), "s.yaml:2: cannot decode"),
        pytest.param("#" * 2**22, "too large", id="huge"),
        pytest.param("[" * 2000, "nested too deeply", id="deep"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    assert message in refusal(tmp_path, text)


def test_aliases_cannot_blow_up(tmp_path):
    levels = [f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]" for n in range(12)]
    assert "aliases expand" in refusal(tmp_path, "\n".join(["k0: &k0 1", *levels]))


def test_settings_reach_sections_onus_and_single_members(tmp_path):
    settings = ["olt.codes=64", "onus.*.drop_km=2", "onus.g-2.tx_iq.skew_ps=[1, 2]"]
    overrides = dict(map(parse_setting, settings))
    scenario = load(tmp_path, "onus: [{name: g, count: 3}]", overrides=overrides)
    assert scenario.olt.codes == 64
    assert [onu.drop_km for onu in scenario.onus] == [2, 2, 2]
    assert [onu.tx_iq.skew_ps for onu in scenario.onus] == [(0, 0), (1, 2), (0, 0)]


def test_a_bad_setting_is_blamed_and_not_the_file(tmp_path):
    codes = {"olt.codes": 0}
    assert refusal(tmp_path, ONE, overrides=codes, as_flags=True).startswith("--set olt.codes:")
    assert "unknown ONU 'b'" in refusal(tmp_path, ONE, overrides={"onus.b.drop_km": 1})


def test_none_is_null_wherever_it_cannot_be_a_name_or_a_choice(tmp_path):
    text = """
stop_when: none
downstream: None
record: none
olt: {cancellation: none, tracking_period_ms: none}
onus: [{name: none, traffic: none, snr_db: none, lo_offset_mhz: none}]
events: [{at_ms: 1, action: cut_fibre, onu: none}]
"""
    as_null = text.replace("None", "null").replace("none", "null")
    for key in ("cancellation", "name", "onu"):
        as_null = as_null.replace(f"{key}: null", f"{key}: none")
    scenario = load(tmp_path, text)
    assert scenario == load(tmp_path, as_null)
    assert (scenario.stop_when, scenario.events[0].onu) == (None, "none")


def test_an_editors_schema_key_and_a_node_named_by_a_number_are_read(tmp_path):
    data = {"$schema": "x.json", "onus": [{"name": 7}], "record": [{"node": 7, "kind": "header"}]}
    assert load(tmp_path, json.dumps(data)).record[0].node == "7"
