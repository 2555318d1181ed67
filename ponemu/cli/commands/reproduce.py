"""`ponemu reproduce`: the papers' experiments."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ponemu.cli.parallel_options import Jobs, Scheduler
from ponemu.outputs import prepare_output_folder


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(reproduce)


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STUDY]...", help="Studies, or subjects such as iq. Default: all."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Few trials, wide intervals.")] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seeds every trial.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace these studies' results in --out.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    list_only: Annotated[bool, typer.Option("--list", help="Name the studies and stop.")] = False,
) -> None:
    """Repeat the papers' experiments, with their methods, ours and the bounds side by side."""
    from ponemu.experiments.parallel import choose_executor
    from ponemu.experiments.studies import catalogue

    studies = catalogue.select_studies(names or [])
    if list_only:
        width = max(len(study.name) for study in studies)
        for study in studies:
            typer.echo(f"{study.name:{width}}  {study.title}")
        return
    with closing(choose_executor(jobs, scheduler)) as executor:
        own_files = [study.name + ending for study in studies for ending in catalogue.FILE_ENDINGS]
        folder = prepare_output_folder(
            out, name="reproduce", own_files=own_files, overwrite=overwrite
        )
        for study in studies:
            typer.echo(catalogue.reproduce(study, folder, executor, quick=quick, seed=seed))
    typer.echo(f"Tables and figures are in {folder}", err=True)
