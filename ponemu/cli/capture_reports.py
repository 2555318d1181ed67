"""One report for each capture on a command line."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

import typer

from ponemu.cli.failures import explain
from ponemu.errors import InputError


def report_each(paths: Sequence[Path], report: Callable[[Path], str], as_json: bool) -> NoReturn:
    """Print them in order, and exit. One bad file does not cost the others their results."""
    status = 0
    for path in paths:
        try:
            typer.echo(report(path))
        except InputError as error:
            status = explain(error)
            if as_json:
                typer.echo(json.dumps({"file": str(path), "error": str(error)}))
    raise typer.Exit(status)
