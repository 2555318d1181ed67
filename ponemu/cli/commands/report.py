"""`ponemu report`: a run's report.html, drawn again from its folder."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(report)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
) -> None:
    """Draw DIR/report.html again, from the files that the run left there."""
    from ponemu.observers.report.page import write_report

    typer.echo(write_report(folder))
