"""The options that the commands which run a network share."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ponemu.rpc.endpoint import TOKEN_VARIABLE

if TYPE_CHECKING:
    from ponemu.scenario import Scenario


def positive(seconds: float) -> float:
    """Return a timeout option's value, or refuse it if it is not above zero."""
    if not seconds > 0:
        raise typer.BadParameter("should be more than 0 seconds")
    return seconds


ScenarioSource = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A YAML or JSON file, or a bundled name.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as olt.codes=64."),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Replace the scenario's seed.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a new folder under runs/.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier run's files in --out.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result alone on standard output.")]
Strict = Annotated[bool, typer.Option("--strict", help="Fail the run on any warning.")]
Fidelity = Annotated[
    Literal["samples", "abstract"] | None,
    typer.Option(help="Replace the scenario's. Abstract is for long, loaded or large runs."),
]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Draw no report.html, and keep no samples for one.")
]
Records = Annotated[
    list[str] | None,
    typer.Option(
        "--record",
        metavar="NODE:KIND[:LIMIT]",
        help="Save captures as SigMF, such as olt:window or north:tfit:2.",
    ),
]
Live = Annotated[
    bool, typer.Option("--live", help="Stay up for `ponemu ctl`, past the scenario's end.")
]
Paused = Annotated[
    bool, typer.Option("--paused", help="As --live, with time held at 0 until a step or resume.")
]
Pcap = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write headers, messages and delivered packets as pcapng."),
]
Factories = Annotated[
    list[str] | None,
    typer.Option(
        "--factory",
        metavar="NODE=MODULE:CALLABLE",
        help="Build olt, an ONU, a group or * with your own code, such as olt=mine:make_olt.",
    ),
]
Taps = Annotated[
    list[str] | None,
    typer.Option(
        "--tap",
        metavar="NODE=INTERFACE",
        help="Make a TAP interface for olt or an ONU (Linux). Implies --live.",
    ),
]
OpenOlt = Annotated[
    str | None,
    typer.Option(
        "--openolt", metavar="HOST:PORT", help="Serve OpenOLT, for VOLTHA. Implies --live."
    ),
]
Realtime = Annotated[
    bool, typer.Option("--realtime", help="Never let emulated time run ahead of the wall clock.")
]
Listen = Annotated[
    str, typer.Option(metavar="HOST:PORT", help="For the nodes; port 0 is a free one.")
]
Connect = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the plant listens.")]
AttachTimeout = Annotated[
    float, typer.Option(metavar="S", callback=positive, help="Seconds to wait for the other side.")
]
NodeTimeout = Annotated[
    float,
    typer.Option(metavar="S", callback=positive, help="Seconds that a process may stay silent."),
]
TlsCert = Annotated[Path | None, typer.Option(metavar="PEM", help="The plant's certificate chain.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="PEM", help="Its private key.")]
TlsCa = Annotated[
    Path | None, typer.Option(metavar="PEM", help="The plant's certificate, or its authority's.")
]
TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help=f"Default: the value of {TOKEN_VARIABLE}.")
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Go beyond loopback without TLS or a token.")
]


def with_flags(settings: list[str] | None, strict: bool, fidelity: str | None) -> list[str]:
    """Return the `--set` options, with those that `--strict` and `--fidelity` stand for."""
    flags = ["strict=true"] * strict + [f"fidelity={fidelity}"] * bool(fidelity)
    return [*(settings or []), *flags]


def scenario_from(
    source: str,
    settings: list[str] | None,
    seed: int | None = None,
    records: list[str] | None = None,
) -> "Scenario":
    """Load a scenario with the command line's changes, and print any warnings about it."""
    from ponemu.scenario import load_scenario
    from ponemu.scenario.advice import warnings_about
    from ponemu.scenario.reading.overrides import parse_setting
    from ponemu.scenario.reading.validation import validate
    from ponemu.scenario.recording import parse_recording

    overrides: dict[str, object] = {}
    for key, value in map(parse_setting, settings or []):
        overrides.pop(key, None)  # the last word on a key also comes last
        overrides[key] = value
    with warnings.catch_warnings(record=True) as caught:
        scenario = load_scenario(source, overrides, seed=seed, as_flags=True)
    for text in records or []:
        scenario = validate(scenario.extended("record", parse_recording(text)), f"--record {text}")
    for warning in (*(one.message for one in caught), *warnings_about(scenario)):
        typer.echo(f"warning: {warning}", err=True)
    return scenario
