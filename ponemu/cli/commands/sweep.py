"""`ponemu sweep`: one scenario over a grid of settings and seeds."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ponemu.cli.parallel_options import Jobs, Scheduler
from ponemu.cli.run_options import Fidelity, ScenarioSource, Settings, Strict, with_flags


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
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario over settings and seeds; write a table with intervals, and a plot."""
    from ponemu.experiments.parallel import choose_executor
    from ponemu.experiments.sweep.grid import parse_variations, plan_points
    from ponemu.experiments.sweep.metrics import SweepMetric, choose_metrics
    from ponemu.experiments.sweep.store import SweepStore
    from ponemu.experiments.sweep.summary import SweepSummary
    from ponemu.scenario import Scenario
    from ponemu.scenario.reading.overrides import parse_setting

    variations = parse_variations(vary or [])
    overrides = dict(map(parse_setting, with_flags(settings, strict, fidelity)))
    names_vary = any(key.split(".")[-1] in ("onus", "flows", "name", "count") for key in variations)

    def check_metrics(valid: Scenario) -> None:
        for name in metric or []:
            is_of_any_onu = name.startswith("onus.*") and ".flows." not in name
            if not names_vary or not name.startswith("onus.") or is_of_any_onu:
                SweepMetric(name).check([valid.names or {"ONU": ()}])

    points = plan_points(scenario, variations, overrides, seeds, seed, check_metrics)
    metrics = choose_metrics(metric or [], points)
    from ponemu.experiments.sweep.running import run_points, write_summary  # slow to import

    with closing(choose_executor(jobs, scheduler)) as executor:
        store = SweepStore(out, list(variations), points, overwrite)
        try:
            runs = run_points(points, metrics, store, executor)
        except BaseException:
            typer.echo(f"To resume, repeat the command with --out {store.folder}", err=True)
            raise
    summary = SweepSummary(list(variations), metrics, runs)
    write_summary(store.folder, Path(scenario).stem, summary)
    typer.echo(summary.as_text())
    if len(versions := sorted({run.ponemu_version for run in runs} - {""})) > 1:
        typer.echo(
            f"warning: the tables mix points of ponemu {' and '.join(versions)}, whose results may "
            "differ. runs.csv has each one's version; --overwrite runs them all again.",
            err=True,
        )
    typer.echo(f"Tables and plot are in {store.folder}", err=True)
    if any(run.status != "passed" for run in runs):
        raise typer.Exit(1)
