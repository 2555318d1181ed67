"""Prints a report for each capture file on a command line."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

import typer

from ponemu.cli.failures import explain
from ponemu.errors import InputError


def report_each(paths: Sequence[Path], report: Callable[[Path], str], as_json: bool) -> NoReturn:
    """Print each file's report in order, and exit. A bad file does not stop the others."""
    status = 0
    for path in paths:
        try:
            typer.echo(report(path))
        except InputError as error:
            status = explain(error)
            if as_json:
                typer.echo(json.dumps({"file": str(path), "error": str(error)}))
    raise typer.Exit(status)
