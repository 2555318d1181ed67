"""What `ponemu run` and `ponemu odn` do once their options are read."""

import asyncio
import json
import signal
import sys
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import typer

from ponemu.cli.failures import explain
from ponemu.errors import INTERRUPTED_STATUS, RunAbortedError
from ponemu.gateways.tap.device import TapDevice
from ponemu.outputs import prepare_output_folder
from ponemu.results.folder import RESULT_FILE, RUN_FILES, read_result, write_json
from ponemu.rpc.endpoint import Endpoint
from ponemu.run.hosting import Hosting
from ponemu.run.processes.supervisor import STOP_SIGNALS, supervise
from ponemu.run.processes.tuning import keep_freed_memory
from ponemu.scenario import Scenario

EXIT_STATUS = {
    "passed": 0,
    "failed": 1,
    "aborted": RunAbortedError.exit_status,
    "interrupted": INTERRUPTED_STATUS,
}
REPEAT_SIGNAL_S = 1.0
"""The time within which a second signal is taken for a copy of the first.

One Ctrl-C reaches the plant twice: from the terminal, and passed on by the supervisor.
"""


class RunOptions(NamedTuple):
    """The options that say where a run's output goes, and whether the run stays live."""

    out: Path | None
    overwrite: bool
    as_json: bool
    live: bool
    paused: bool
    report: bool
    pcap: Path | None
    taps: Mapping[str, TapDevice]
    openolt: Endpoint | None


def run_to_exit(scenario: Scenario, hosting: Hosting, options: RunOptions) -> typer.Exit:
    """Run a scenario with its display and its files, and return the exit for typer to raise."""
    folder = prepare_output_folder(
        options.out, name=scenario.name, own_files=RUN_FILES, overwrite=options.overwrite
    )

    def plant() -> int:
        try:
            return _run_plant(scenario, hosting, folder, options)
        except (Exception, KeyboardInterrupt) as error:
            return explain(error)

    if hosting.transport == "inprocess" or not hosting.launch:
        return typer.Exit(plant())
    try:
        return typer.Exit(supervise(plant, hosting.node_timeout_s))
    except RunAbortedError as error:
        with suppress(FileNotFoundError):
            result = read_result(folder)
            result["status"], result["reason"] = "aborted", str(error)
            write_json(folder / RESULT_FILE, result)
            if options.as_json:
                typer.echo(json.dumps(result))
            if options.report:
                _report_without_plant(folder)
        raise


def _report_without_plant(folder: Path) -> None:
    """Draw the report from the events on disk, after the plant has died with its samples."""
    try:
        from ponemu.observers.report.page import write_report

        write_report(folder)
    except Exception as error:
        typer.echo(f"warning: the report could not be drawn: {error}", err=True)


class _InterruptHandler:
    """Cancels the run on Ctrl-C or SIGTERM, so that it can clean up. A later signal forces it."""

    def __init__(self) -> None:
        self._first_s: float | None = None
        self._task: asyncio.Task[None] | None = None
        for number in STOP_SIGNALS:
            signal.signal(number, self._handle)

    def set_task(self, task: "asyncio.Task[None] | None") -> None:
        self._task = task
        if self._first_s is not None:
            self._cancel()

    def _handle(self, *_: object) -> None:
        if self._first_s is None:
            self._first_s = time.monotonic()
            if self._task:
                self._task.get_loop().call_soon_threadsafe(self._cancel)
        elif self._task and time.monotonic() - self._first_s > REPEAT_SIGNAL_S:
            self._task = None
            raise KeyboardInterrupt

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel()


def _run_plant(scenario: Scenario, hosting: Hosting, folder: Path, options: RunOptions) -> int:
    interruption = _InterruptHandler()
    keep_freed_memory()
    from ponemu.cli.display.progress import progress_display, unless_closed
    from ponemu.cli.display.summary import print_summary
    from ponemu.gateways.tap.bridge import TapGateway
    from ponemu.run.session import Session
    from ponemu.scripting.running import observed_session

    drive: Callable[[Session], Awaitable[None]] = Session.run
    if options.live:
        from ponemu.gateways.control.service import ControlService

        control = ControlService(options.paused)
        hosting, drive = replace(hosting, services=[control.add_to]), control.drive
    display = progress_display(sys.stderr if options.as_json else sys.stdout)
    session = observed_session(scenario, hosting, folder, [display], options.report, options.pcap)

    async def run() -> None:
        interruption.set_task(asyncio.current_task())
        async with session, AsyncExitStack() as gateways:
            try:
                if options.openolt:
                    from ponemu.gateways.openolt.server import serving_openolt

                    serving = serving_openolt(session, options.openolt, options.taps)
                    await gateways.enter_async_context(serving)
                else:
                    gateways.enter_context(TapGateway(session, options.taps).running())
                await drive(session)
            finally:
                interruption.set_task(None)

    try:
        asyncio.run(run())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    finally:
        interruption.set_task(None)
        result = session.result()
        with unless_closed(sys.stdout):
            if options.as_json:
                typer.echo(json.dumps(result))
            elif result["emulated_ms"] or result["reason"] is None:
                print_summary(result, folder, sys.stdout)
    return EXIT_STATUS[result["status"]]
