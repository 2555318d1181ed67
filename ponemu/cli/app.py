"""Gathers the commands, and turns every error into a plain message and an exit status."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ponemu.blas import ONE_THREAD_ENVIRONMENT
from ponemu.cli import commands
from ponemu.cli.failures import explain
from ponemu.errors import InputError
from ponemu.shadowing import check_for_shadowing

GC_ALLOCATIONS = 50_000
COMMAND_GROUPS = {
    "Commands that run a network": ("run", "ctl", "odn", "olt", "onu"),
    "Commands for scenarios": ("scenarios", "check", "schema"),
    "Commands for a finished run": ("report", "trace"),
    "Commands that test and measure": ("conform", "sweep", "reproduce"),
    "Commands for lab files": ("detect", "calibrate", "waveform"),
}


class PonemuGroup(TyperGroup):
    """Lists its commands in groups, and shows errors without a traceback unless PONEMU_DEBUG."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Give each command the whole first paragraph of its help."""
        width = max(map(len, self.commands))
        for title, names in COMMAND_GROUPS.items():
            with formatter.section(title):
                helps = ((self.commands[name].help or "").partition("\n\n")[0] for name in names)
                formatter.write_dl([(n.ljust(width), h) for n, h in zip(names, helps, strict=True)])

    def invoke(self, ctx: Any) -> Any:
        """Run the command, and turn any error into a message and an exit status."""
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (Exception, KeyboardInterrupt) as error:
            # typer ends a command, and reports bad usage, by exceptions of its own.
            if type(error).__module__.startswith(("typer", "click")):
                raise
            raise typer.Exit(explain(error)) from None


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"ponemu {version('ponemu')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Emulate a coherent point-to-multipoint PON on IQ samples. Try: ponemu run demo"""


def build_app() -> typer.Typer:
    """Return the application, with each module of `ponemu.cli.commands` registered."""
    app = typer.Typer(
        name="ponemu",
        cls=PonemuGroup,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    """Set up the process, and run the `ponemu` command."""
    os.environ.update(ONE_THREAD_ENVIRONMENT | os.environ)
    # Start-up makes many objects and little garbage, and no plugin concerns our own models.
    gc.set_threshold(GC_ALLOCATIONS)
    atexit.register(gc.freeze)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that a terminal cannot show is no error
            stream.reconfigure(errors="backslashreplace")
    try:
        check_for_shadowing()
    except InputError as error:
        sys.exit(explain(error))
    build_app()(prog_name="ponemu")
