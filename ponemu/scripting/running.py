"""A whole run in one call, for tests, studies and sweeps."""

import asyncio
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeAlias

from mac.config import Fidelity
from ponemu.outputs import checked_pcap_path, prepare_output_folder
from ponemu.results.folder import RUN_FILES
from ponemu.results.model import Result
from ponemu.rpc.nodes import NodeFactory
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
    fidelity: Fidelity | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    transport: Transport = "inprocess",
    factories: Mapping[str, NodeFactory] | None = None,
    observers: Iterable[Observer] = (),
    pcap: str | Path | None = None,
) -> Result:
    """Run a mapping, a file or a bundled scenario. Without `out` it writes no file.

    The result has the status passed or failed. Raises InputError or RunAbortedError.
    """
    hosting = Hosting(transport=transport, factories=factories or {})
    overrides = with_fidelity(overrides, fidelity)

    async def run() -> Result:
        session = prepare_session(
            source, overrides, seed, out, overwrite, hosting, observers, report, pcap
        )
        async with session:
            await session.run()
        return session.result()

    if not _is_in_event_loop():
        return asyncio.run(run())
    with ThreadPoolExecutor(1) as thread:  # as in a notebook, whose own loop cannot be entered
        return thread.submit(asyncio.run, run()).result()


def with_fidelity(
    overrides: Mapping[str, Any] | None, fidelity: Fidelity | None
) -> Mapping[str, Any] | None:
    """Return the overrides, with the one that the argument `fidelity` stands for."""
    return overrides if fidelity is None else {**(overrides or {}), "fidelity": fidelity}


def prepare_session(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None,
    seed: int | None,
    out: str | Path | None,
    overwrite: bool,
    hosting: Hosting,
    observers: Iterable[Observer],
    report: bool = True,
    pcap: str | Path | None = None,
) -> Session:
    """Load a scenario, prepare its output folder, and return a session that is yet to start.

    The folder is touched only once everything else has been found valid.
    """
    written = source.as_data() if isinstance(source, Scenario) else source
    scenario = load_scenario(written, overrides, seed=seed)
    hosting.check_factories([onu.name for onu in scenario.onus])
    hosting.listen.check_for_listening()
    pcap = checked_pcap_path(pcap, overwrite)
    folder = None
    if out is not None:
        folder = prepare_output_folder(
            Path(out), name=scenario.name, own_files=RUN_FILES, overwrite=overwrite
        )
    return observed_session(scenario, hosting, folder, observers, report, pcap)


def observed_session(
    scenario: Scenario,
    hosting: Hosting,
    folder: Path | None,
    observers: Iterable[Observer],
    report: bool,
    pcap: Path | None = None,
) -> Session:
    """Return a session with these observers and, given a folder, its recorder and reporter.

    Those two are imported only when wanted, since a sweep's many runs have no folder.
    """
    session = Session(scenario, hosting, folder=folder, observers=observers)
    truth = session.emulation.plant.truth
    if folder and scenario.record:
        from ponemu.observers.recording.recorder import Recorder

        session.observers.append(Recorder(scenario, folder, truth, session.notify))
    if pcap:
        from ponemu.observers.messages.pcap import PcapWriter

        session.observers.append(PcapWriter(pcap, session.emulation))
    if folder and report:
        from ponemu.observers.report.reporter import Reporter

        session.observers.append(Reporter(scenario, folder, truth, session.notify))
    return session


def _is_in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
