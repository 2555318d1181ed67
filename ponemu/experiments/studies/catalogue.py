"""Finds the studies, runs one, and writes what it found."""

import importlib
import pkgutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ponemu.experiments.studies as package
from ponemu.errors import InputError
from ponemu.experiments.figures import saved_figure
from ponemu.experiments.parallel import Executor
from ponemu.experiments.parallel.progress import show_progress
from ponemu.experiments.studies.plot import draw_rows
from ponemu.experiments.studies.study import Study
from ponemu.experiments.studies.table import csv_records, markdown_tables
from ponemu.experiments.tables import write_csv
from ponemu.scenario.names import suggestion

FILE_ENDINGS = (".csv", ".md", ".png", "-detail.png")
"""The endings of the files that a study writes, each after the study's name."""


def all_studies() -> list[Study[Any, Any]]:
    """Return the `STUDY` of every module in this package, sorted by name."""
    found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    modules = [importlib.import_module(module.name) for module in found]
    studies = [module.STUDY for module in modules if hasattr(module, "STUDY")]
    return sorted(studies, key=lambda study: study.name)


def select_studies(names: Sequence[str]) -> list[Study[Any, Any]]:
    """Return the studies of these names or subjects (`iq` is every `iq-…`), or all if none."""
    studies = {study.name: study for study in all_studies()}
    chosen: dict[str, Study[Any, Any]] = {}
    for name in names:
        matches = [known for known in studies if f"{known}-".startswith(f"{name}-")]
        if not matches:
            raise InputError(f"there is no study {name!r}{suggestion(name, studies)}")
        chosen |= {match: studies[match] for match in matches}
    return list((chosen or studies).values())


def reproduce(
    study: Study[Any, Any], folder: Path, executor: Executor, *, quick: bool, seed: int
) -> str:
    """Runs the study, writes NAME.csv, NAME.png and NAME.md, and returns the Markdown."""
    points = study.plan(quick)
    with show_progress(study.name, len(points)) as advance:
        results = study.run(points, seed, executor, advance)
    rows = list(study.tabulate(results))
    command = f"ponemu reproduce {study.name}{' --quick' if quick else ''} --seed {seed}"
    markdown = (
        f"## {study.title}\n\n{study.method.strip()}\n\n"
        f"From `{command}`. Measured cells read: value [95 % confidence interval] n=trials.\n\n"
        f"{markdown_tables(rows)}\n"
    )
    write_csv(folder / f"{study.name}.csv", csv_records(rows))
    (folder / f"{study.name}.md").write_text(markdown, encoding="utf-8")
    with saved_figure(folder / f"{study.name}.png", study.title) as figure:
        draw_rows(figure, rows)
    if study.illustrate is not None:
        with saved_figure(folder / f"{study.name}-detail.png", study.title) as figure:
            study.illustrate(figure, results)
    return markdown
