"""Prints a report for each capture on a command line."""

import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from ponemu.cli.failures import explain
from ponemu.errors import InputError
from ponemu.wording import printable

if TYPE_CHECKING:
    from ponemu.lab.captures import CaptureFile


def report_each(
    paths: Sequence[Path],
    report: Callable[["CaptureFile"], str],
    *,
    join: bool,
    as_json: bool,
    **reading: Any,
) -> NoReturn:
    """Print each capture's report in order, and exit. A bad file does not stop the others."""
    from ponemu.lab.captures import capture_name, open_capture

    # The reports hold the reader's warnings, so Python need not print them too.
    logging.getLogger("ponemu.lab").addHandler(logging.NullHandler())
    status = 0
    for files in [paths] if join else [[path] for path in paths]:
        try:
            with open_capture(files if join else files[0], **reading) as capture:
                typer.echo(printable(report(capture)))
        except InputError as error:
            status = explain(error)
            if as_json:
                typer.echo(json.dumps({"file": capture_name(files), "error": str(error)}))
    raise typer.Exit(status)
