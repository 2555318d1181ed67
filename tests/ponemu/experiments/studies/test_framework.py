import csv
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from ponemu.cli.app import build_app
from ponemu.errors import RunAbortedError
from ponemu.experiments.intervals import format_entry
from ponemu.experiments.parallel import choose_executor
from ponemu.experiments.studies import Estimate, catalogue
from tests.ponemu.experiments.studies.example import STUDY, Point


def test_a_point_measures_the_same_whatever_else_is_planned():
    point = Point(9, 200)
    first, second = STUDY.run([point, Point(25, 200), point])[point]
    np.testing.assert_array_equal(first, STUDY.run([point])[point][0])
    assert not np.array_equal(first, second)
    assert not np.array_equal(first, STUDY.run([point], seed=1)[point][0])


def test_processes_give_the_same_results_and_name_a_failing_point():
    points = STUDY.plan(True)
    with closing(choose_executor(2, None)) as executor:
        np.testing.assert_equal(STUDY.run(points, 5, executor), STUDY.run(points, 5))
        with pytest.raises(RunAbortedError, match=r"failed at Point\(samples=-1.*ValueError"):
            STUDY.run([Point(-1, 1)], 0, executor)


@pytest.mark.parametrize(
    ("entry", "text"),
    [
        (Estimate(0.31234, 400, (0.2981, 0.3269)), "0.312 [0.298, 0.327] n=400"),
        (Estimate(120475.43, 9, (120475.31, 120475.55)), "120475.4 [120475.3, 120475.6] n=9"),
        (Estimate(2.0, 1), "2 n=1"),
        (Estimate(float("inf"), 3, (1.0, float("inf"))), "inf [1, inf] n=3"),
        (1e-14, "1e-14"),
        (None, "–"),
    ],
)
def test_entries_show_the_digits_that_matter(entry, text):
    assert format_entry(entry) == text


def test_every_study_has_a_name_of_its_own_and_plans_less_when_quick():
    studies = catalogue.all_studies()
    assert len({study.name for study in studies}) == len(studies) > 0
    for study in studies:
        assert 0 < len(study.plan(True)) <= len(study.plan(False)), study.name
        # A repr that holds an address would seed the point differently in every process.
        assert " at 0x" not in repr(study.plan(False)), study.name


@pytest.fixture
def reproduce(monkeypatch):
    studies = [STUDY, replace(STUDY, name="other-one", title="Another")]
    monkeypatch.setattr(catalogue, "all_studies", lambda: studies)
    return lambda *words: CliRunner().invoke(build_app(), ["reproduce", *map(str, words)])


def test_reproduce_writes_tables_and_figures_and_keeps_earlier_ones(reproduce, tmp_path):
    words = ("example", "--quick", "--jobs", 1, "--out", tmp_path)
    outcome = reproduce(*words)
    assert outcome.exit_code == 0
    assert "| Samples | Paper's method" in outcome.stdout
    assert {path.name for path in tmp_path.iterdir()} == {
        f"example-centre{ending}" for ending in catalogue.FILE_ENDINGS
    }
    table = (tmp_path / "example-centre.csv").read_text()
    row = next(csv.DictReader(table.splitlines()))
    assert (row["ours_trials"], float(row["bound"])) == ("400", pytest.approx(1 / 3))
    assert float(row["ours_low"]) < float(row["ours"]) < float(row["ours_high"])
    assert float(row["ours"]) == pytest.approx(1 / 3, rel=0.15)

    assert reproduce(*words, "--seed", 1).exit_code == 2
    assert (tmp_path / "example-centre.csv").read_text() == table


def test_reproduce_lists_and_suggests(reproduce):
    assert reproduce("--list").stdout.splitlines()[1] == "other-one       Another"
    outcome = reproduce("example-center")
    assert outcome.exit_code == 2
    assert "did you mean 'example-centre'?" in outcome.stderr
