import csv

import pytest

from ponemu.experiments.tables import markdown_table, write_csv


def read_back(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\tx", "\r=1"])
def test_text_never_becomes_a_formula(text, tmp_path):
    write_csv(tmp_path / "a.csv", [{text: text}])
    assert read_back(tmp_path / "a.csv") == [[f"'{text}"], [f"'{text}"]]


def test_numbers_and_ordinary_text_are_untouched(tmp_path):
    write_csv(tmp_path / "a.csv", [{"a": -0.1 - 0.2, "b": 'Süd, "1"\n2'}, {"a": "-3", "c": None}])
    assert read_back(tmp_path / "a.csv") == [
        ["a", "b", "c"],
        ["-0.30000000000000004", 'Süd, "1"\n2', ""],
        ["-3", "", ""],
    ]


def test_a_markdown_cell_stays_one_cell():
    assert markdown_table({"a": ["x|y\nz"]}).splitlines() == [
        "| a      |",
        "| ------ |",
        r"| x\|y z |",
    ]
