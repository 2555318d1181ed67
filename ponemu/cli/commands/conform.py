"""`ponemu conform`: someone else's ONU or OLT, put through a suite of cases."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ponemu.cli import run_options as options
from ponemu.conform import CASE_TIMEOUT_S
from ponemu.errors import InputError
from ponemu.rpc.endpoint import ATTACH_TIMEOUT_S, LOOPBACK, NODE_TIMEOUT_S, endpoint_from

if TYPE_CHECKING:
    from ponemu.conform.case import Case
    from ponemu.conform.runner import Runner


class NodeUnderTest(StrEnum):
    """The kinds of node that have a conformance suite."""

    ONU = "onu"
    OLT = "olt"


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    app.command()(conform)


def conform(
    tested: Annotated[NodeUnderTest, typer.Argument(metavar="onu|olt", help="What your node is.")],
    command: Annotated[
        str | None,
        typer.Option(
            metavar="TEMPLATE",
            help="Starts the node for each case. {address}, {host}, {port}, {name}, {profile} and "
            "{case} are filled in. Without it, start the node by hand.",
        ),
    ] = None,
    profile: Annotated[str, typer.Option(metavar="NAME", help="The line profile.")] = "dscm-6x10",
    patterns: Annotated[
        list[str] | None,
        typer.Option("--case", metavar="NAME", help="Only this case; repeatable, with wildcards."),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Show the cases and stop.")] = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", dir_okay=False, help="Write JUnit XML.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each case's events and node output.")
    ] = None,
    overwrite: options.Overwrite = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Decides all noise and draws.")] = 0,
    listen: options.Listen = f"{LOOPBACK}:0",
    attach_timeout: options.AttachTimeout = ATTACH_TIMEOUT_S,
    node_timeout: options.NodeTimeout = NODE_TIMEOUT_S,
    case_timeout: Annotated[
        float,
        typer.Option(metavar="S", callback=options.positive, help="Seconds that a case may take."),
    ] = CASE_TIMEOUT_S,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    token_file: options.TokenFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Test an ONU or an OLT of your own against ours.

    Try: ponemu conform onu --command 'ponemu onu {name} --connect {address}'
    """
    from mac.profiles import PROFILES
    from ponemu.conform.bench import Role
    from ponemu.conform.cases import SUITES, chosen_cases
    from ponemu.conform.process import command_words
    from ponemu.conform.runner import Runner, case_files
    from ponemu.outputs import prepare_output_folder
    from ponemu.run.hosting import Hosting
    from ponemu.scenario.names import suggestion

    if profile not in PROFILES:
        raise InputError(f"unknown profile {profile!r}{suggestion(profile, PROFILES)}")
    role: Role = "onu" if tested is NodeUnderTest.ONU else "olt"
    cases = chosen_cases(role, patterns or ())
    if not any(case.applies_to(profile) for case in cases):
        raise InputError(f"none of the chosen cases has a meaning in the profile {profile}")
    if listing:
        for case in cases:
            if case.applies_to(profile):
                typer.echo(f"{case.name:22}{case.rule}")
        return

    plant = endpoint_from(listen, token_file, insecure, tls_cert, tls_key)
    plant.check_for_listening()
    runner = Runner(
        role=role,
        profile=profile,
        seed=seed,
        command=None if command is None else command_words(command, plant),
        hosting=Hosting(listen=plant, attach_timeout_s=attach_timeout, node_timeout_s=node_timeout),
        case_timeout_s=case_timeout,
    )
    runner.on_wait = lambda case, plant: typer.echo(
        f"{case.name}: waiting for {runner.node_name} to attach to {plant}", err=True
    )
    if out:
        own_files = [name for case in SUITES[role] for name in case_files(case)]
        runner.folder = prepare_output_folder(
            out, name="conform", own_files=own_files, overwrite=overwrite
        )
    raise typer.Exit(_run(runner, cases, junit))


def _run(runner: "Runner", cases: list["Case"], junit: Path | None) -> int:
    import asyncio
    import signal
    import sys

    from ponemu.cli.display.verdicts import VerdictPrinter
    from ponemu.conform.junit import write_junit
    from ponemu.conform.verdict import CaseVerdict, exit_status
    from ponemu.run.processes.tuning import keep_freed_memory

    printer = VerdictPrinter(sys.stdout)
    verdicts: list[CaseVerdict] = []

    def save() -> None:
        """Write the JUnit file, in which each case that has not run yet stands as an error."""
        if junit:
            rest = cases[len(verdicts) :]
            undone = [CaseVerdict(case.name, "aborted", "the suite was cut short") for case in rest]
            write_junit(junit, f"ponemu.{runner.role}.{runner.profile}", verdicts + undone)

    async def run() -> None:
        async for verdict in runner.run(cases):
            verdicts.append(verdict)
            save()
            printer.case(verdict)

    keep_freed_memory()
    save()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    asyncio.run(run())
    printer.total(f"{runner.role.upper()} in {runner.profile}", verdicts)
    return exit_status(verdicts)
