from unittest.mock import Mock

import pytest

from ponemu.errors import InputError
from ponemu.experiments.sweep.grid import parse_variations, plan_points
from ponemu.scenario import load_scenario


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("16, 32,64,", [16, 32, 64]),
        ("none,sic,sic", ["none", "sic"]),
        ("true,false", [True, False]),
        ("0:20:10,25", [0, 10, 20, 25]),
        ("1:3", [1, 2, 3]),
        ("0:0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("-20:-31:-5", [-20, -25, -30]),
        ("[0,20],[0, 40]", [[0, 20], [0, 40]]),
        ("[1, 2, 3]", [1, 2, 3]),
        ("[[1, 2]]", [[1, 2]]),
        ("{uniform: [0, 5]},3", [{"uniform": [0, 5]}, 3]),
        ("'a,b',c", ["a,b", "c"]),
    ],
)
def test_values(text, values):
    assert repr(parse_variations([f"key={text}"])) == repr({"key": values})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["olt.codes"], "KEY=VALUES"),
        (["a=,"], "no values"),
        (["a=0:5:0"], "START:STOP:STEP"),
        (["a=5:0"], "START:STOP:STEP"),
        (["a=0:1:1e-9"], "START:STOP:STEP"),
        (["a=[1,2"], "not valid YAML"),
        (["a=1", "a=2"], "twice"),
        (["seed=1,2"], "--seeds"),
    ],
)
def test_bad_values(options, cause):
    with pytest.raises(InputError, match=cause):
        parse_variations(options)


def test_every_setting_meets_the_same_seeds():
    variations = {"olt.codes": [8, 16], "olt.tracking": [True]}
    points = plan_points("one-onu", variations, {"seed": 7}, seeds=2)
    assert [(*point.setting, point.scenario["seed"]) for point in points] == [
        (8, "true", 7),
        (8, "true", 8),
        (16, "true", 7),
        (16, "true", 8),
    ]
    assert points[2].scenario["olt"]["codes"] == 16
    assert len({point.key for point in points}) == 4


@pytest.mark.parametrize(
    ("variations", "fixed", "cause"),
    [
        ({"olt.cods": [8, 16]}, {}, r"--vary olt\.cods.*did you mean 'codes'"),
        ({"olt.codes": [8]}, {"olt.codes": 4}, "both --set and --vary"),
        ({"olt.codes": range(400), "plant.split": range(400)}, {}, "160000 runs"),
    ],
)
def test_a_sweep_that_cannot_run_is_refused_whole(variations, fixed, cause):
    with pytest.raises(InputError, match=cause):
        plan_points("one-onu", variations, fixed, seeds=1)


@pytest.mark.parametrize(
    ("codes", "cause", "most_tried"),
    [("olt.cods=1:400", "did you mean 'codes'", 1), ("olt.codes=601:1000", "not 601", 128)],
)
def test_a_huge_sweep_is_refused_after_a_few_settings(codes, cause, most_tried, monkeypatch):
    load = Mock(wraps=load_scenario)
    monkeypatch.setattr("ponemu.experiments.sweep.grid.load_scenario", load)
    with pytest.raises(InputError, match=cause):
        plan_points("one-onu", parse_variations([codes, "plant.split=1:250"]), {}, seeds=5)
    assert 1 <= load.call_count <= most_tried
