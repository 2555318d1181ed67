"""`ponemu odn` runs the plant alone, for nodes that are started by hand."""

from typing import Any

import typer
from typer.core import TyperCommand

from ponemu.cli.commands.run import run

HELP = "Run the plant alone: it waits for the scenario's nodes, and writes the results."


class PlantOnlyCommand(TyperCommand):
    """`ponemu run` without `--transport`, since nodes that are started by hand always use gRPC."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.params = [param for param in self.params if param.name != "transport"]


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command("odn", cls=PlantOnlyCommand, help=HELP)(run)
