"""`ponemu check`, `ponemu scenarios` and `ponemu schema`: all about scenario files."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ponemu.cli import run_options as options
from ponemu.errors import InputError
from ponemu.wording import counted


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(check)
    app.command()(scenarios)
    app.command()(schema)


def check(
    source: options.ScenarioSource,
    seed: options.Seed = None,
    settings: options.Settings = None,
    resolved: Annotated[
        bool, typer.Option("--resolved", help="Print it with groups, draws and defaults filled in.")
    ] = False,
) -> None:
    """Validate a scenario, and warn of what may not do what was meant."""
    from ponemu.scenario import scenario_yaml

    scenario = options.scenario_from(source, settings, seed)
    if resolved:
        typer.echo(scenario_yaml(scenario), nl=False)
        return
    counts = len(scenario.onus), len(scenario.events), len(scenario.expect)
    nouns = "ONU", "event", "expectation"
    parts = map(counted, counts, nouns)
    extent = f"{scenario.profile}, {scenario.duration_ms:g} ms"
    typer.echo(f"{scenario.name} is valid: {extent}, {', '.join(parts)}")


def scenarios(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print or copy this one.")
    ] = None,
    copy: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Copy it to this file or folder; without NAME, all."),
    ] = None,
) -> None:
    """List the bundled scenarios, print one, or copy them."""
    from ponemu.scenario import bundled_scenarios, load_scenario
    from ponemu.scenario.names import suggestion

    bundled = bundled_scenarios()
    if name is not None and name not in bundled:
        raise InputError(f"no bundled scenario is named {name!r}{suggestion(name, bundled)}")
    if copy is not None:
        _copy([bundled[name]] if name else list(bundled.values()), copy)
    elif name:
        typer.echo(bundled[name].read_text(encoding="utf-8"), nl=False)
    else:
        width = max(map(len, bundled))
        for stem, path in bundled.items():
            typer.echo(f"{stem:{width}}  {load_scenario(path).description}")


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from ponemu.scenario.model import json_schema

    typer.echo(json.dumps(json_schema(), indent=2))


def _copy(sources: list[Path], target: Path) -> None:
    is_file = len(sources) == 1 and target.suffix.lower() in (".yaml", ".yml")
    copies = {source: target if is_file else target / source.name for source in sources}
    for copy in copies.values():
        if copy.exists():
            raise InputError(f"{copy} exists already; nothing was copied")
    for source, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(source.read_bytes())
        typer.echo(copy)
