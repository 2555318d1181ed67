"""`ponemu sweep`: one scenario over a grid of settings and seeds."""

from pathlib import Path
from typing import Annotated

import typer

from ponemu.cli.factories import load_factories
from ponemu.cli.parallel_options import Jobs, Scheduler
from ponemu.cli.run_options import Factories, Fidelity, ScenarioSource, Settings, Strict, with_flags


def register(app: typer.Typer) -> None:
    """Adds the command to the application."""
    app.command()(sweep)


def sweep(
    scenario: ScenarioSource,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A list, olt.codes=16,32, or a range, plant.feeder_km=0:20:5. Repeat for a grid.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="Runs of each setting.")] = 5,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The first. Default: the scenario's.")
    ] = None,
    settings: Settings = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH",
            help="A number in result.json, such as onus.*.upstream.ber, or PATH=TEXT for a share. "
            "May be repeated. Default: the usual ones.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A sweep there is resumed. Default: new, under runs/."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the sweep in --out.")
    ] = False,
    strict: Strict = False,
    fidelity: Fidelity = None,
    factories: Factories = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario over settings and seeds; write a table with intervals, and a plot."""
    from ponemu.experiments.sweep.api import run_sweep
    from ponemu.experiments.sweep.grid import parse_variations
    from ponemu.scenario.reading.overrides import parse_setting

    done = run_sweep(
        scenario,
        dict(map(parse_setting, with_flags(settings, strict, fidelity))),
        vary=parse_variations(vary or []),
        seeds=seeds,
        seed=seed,
        metrics=metric or [],
        factories=load_factories(factories),
        out=out,
        overwrite=overwrite,
        jobs=jobs,
        scheduler=scheduler,
    )
    typer.echo(done)
    if len(versions := sorted({str(run["ponemu_version"]) for run in done.runs} - {""})) > 1:
        typer.echo(
            f"warning: the tables mix points of ponemu {' and '.join(versions)}, whose results may "
            "differ. runs.csv has each one's version; --overwrite runs them all again.",
            err=True,
        )
    typer.echo(f"Tables and plot are in {done.folder}", err=True)
    if not done.passed:
        raise typer.Exit(1)
