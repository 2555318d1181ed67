"""A whole run in one call, for tests, studies and sweeps."""

import asyncio
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeAlias

from ponemu.nodes import NodeFactory
from ponemu.outputs import prepare_output_folder
from ponemu.results.folder import RUN_FILES
from ponemu.results.model import Result
from ponemu.run.hosting import Hosting, Transport
from ponemu.run.observer import Observer
from ponemu.run.session import Session
from ponemu.scenario import Scenario, load_scenario

ScenarioSource: TypeAlias = Scenario | Mapping[str, Any] | str | Path


def run_scenario(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    transport: Transport = "inprocess",
    factories: Mapping[str, NodeFactory] | None = None,
    observers: Iterable[Observer] = (),
) -> Result:
    """Run a mapping, a file or a bundled scenario. Without `out` it writes no file.

    The result has the status passed or failed. Raises InputError or RunAbortedError.
    """
    hosting = Hosting(transport=transport, factories=factories or {})

    async def run() -> Result:
        session = prepare_session(
            source, overrides, seed, out, overwrite, hosting, observers, report
        )
        async with session:
            await session.run()
        return session.result()

    if not _is_in_event_loop():
        return asyncio.run(run())
    with ThreadPoolExecutor(1) as thread:  # as in a notebook, whose own loop cannot be entered
        return thread.submit(asyncio.run, run()).result()


def prepare_session(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None,
    seed: int | None,
    out: str | Path | None,
    overwrite: bool,
    hosting: Hosting,
    observers: Iterable[Observer],
    report: bool = True,
) -> Session:
    """The output folder is touched only once the rest has been found sound."""
    written = source.as_data() if isinstance(source, Scenario) else source
    scenario = load_scenario(written, overrides, seed=seed)
    hosting.check_factories([onu.name for onu in scenario.onus])
    hosting.listen.check_for_listening()
    folder = None
    if out is not None:
        folder = prepare_output_folder(
            Path(out), name=scenario.name, own_files=RUN_FILES, overwrite=overwrite
        )
    return Session(scenario, hosting, folder=folder, observers=observers, report=report)


def _is_in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
