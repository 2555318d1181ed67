"""Runs cases, each in a network of its own, to which the node under test attaches anew."""

import asyncio
import os
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO

from mac.profiles import PROFILES
from olt.config import OltConfig
from onu.config import OnuConfig
from ponemu.conform import CASE_TIMEOUT_S
from ponemu.conform.bench import HOME, TAP, Bench, Role
from ponemu.conform.case import Case
from ponemu.conform.instruments import HeaderGenerator, PassiveTap
from ponemu.conform.monitor import FibreMonitor
from ponemu.conform.process import NodeProcess
from ponemu.conform.verdict import (
    CaseBlockedError,
    CaseFailedError,
    CaseOutcome,
    CaseSkippedError,
    CaseVerdict,
)
from ponemu.errors import RunAbortedError
from ponemu.results.folder import write_text
from ponemu.rpc.endpoint import Endpoint
from ponemu.rpc.nodes import NodeFactory
from ponemu.run.hosting import Hosting
from ponemu.run.session import Session
from ponemu.scenario.names import OLT
from ponemu.scenario.profiles import DEFAULT_PROFILE

EVENTS_KEPT = 30
OUTPUT_BYTES_KEPT = 4096


def case_files(case: Case) -> tuple[str, str]:
    """Return the names of the files for a case's events and for its node's output."""
    return f"{case.name}.jsonl", f"{case.name}.log"


@dataclass(kw_only=True)
class Runner:
    """Runs conformance cases against one node.

    That node is started by `command`, built by `factory`, or else started by hand.
    """

    role: Role
    profile: str = DEFAULT_PROFILE
    seed: int = 0
    command: list[str] | None = None
    factory: NodeFactory | None = None
    hosting: Hosting = field(default_factory=Hosting)
    case_timeout_s: float = CASE_TIMEOUT_S
    folder: Path | None = None
    on_wait: Callable[[Case, Endpoint], None] = lambda case, plant: None
    """The function that is called when it is time to start the node by hand."""
    _is_absent: bool = field(default=False, init=False)

    @property
    def node_name(self) -> str:
        """The name under which the node under test attaches."""
        return OLT if self.role == "olt" else HOME

    async def run(self, cases: Sequence[Case]) -> AsyncIterator[CaseVerdict]:
        """Yield each case's verdict. Once the node has failed to attach, the rest are skipped."""
        for case in cases:
            if not case.applies_to(self.profile):
                yield CaseVerdict(case.name, "skipped", f"has no meaning in {self.profile}")
            elif self._is_absent:
                yield CaseVerdict(case.name, "skipped", "not run, since the node did not attach")
            else:
                yield await self._run_case(case)

    async def _run_case(self, case: Case) -> CaseVerdict:
        began_s, (events_file, log_file) = time.monotonic(), case_files(case)
        path = self.folder / log_file if self.folder and self.command else None
        with path.open("a+b") if path else tempfile.TemporaryFile("a+b") as log:
            process = NodeProcess(self.command or [], log)
            session, bench = self._set_up(case, process)
            try:
                outcome, detail = await self._judge(case, session, bench, process)
            finally:
                await process.close()
                if self.folder:
                    lines = (f"{record.line}\n" for record in bench.network.events())
                    write_text(self.folder / events_file, "".join(lines))
            wall_s, events = time.monotonic() - began_s, bench.network.recent_events(EVENTS_KEPT)
            return CaseVerdict(case.name, outcome, detail, case.rule, wall_s, events, _tail(log))

    def _set_up(self, case: Case, process: NodeProcess) -> tuple[Session, Bench]:
        scenario = case.scenario(self.role, self.profile, self.seed)
        key = bytes.fromhex(scenario.olt.ploam_key)
        monitor = FibreMonitor(PROFILES[self.profile], scenario.plant.launch_dbm, key)

        def tap(config: OnuConfig) -> PassiveTap:
            return PassiveTap(config, lambda heard: monitor.on_frame(heard, bench.truth(TAP)))

        def generator(config: OltConfig) -> HeaderGenerator:
            bench.generator = HeaderGenerator(config)
            return bench.generator

        def start_node(_: object) -> None:
            assert session.pool.remote, "only a plant that listens has services"
            plant = session.pool.remote.endpoint
            if self.command:
                values = {"name": self.node_name, "profile": self.profile, "case": case.name}
                process.start(plant, values)
            else:
                self.hosting = replace(self.hosting, listen=plant)  # the same port for each case
                self.on_wait(case, plant)

        factories = {TAP: tap, **case.factories} | ({OLT: generator} if case.is_scripted else {})
        if self.factory:
            hosting = replace(self.hosting, factories=factories | {self.node_name: self.factory})
        else:
            hosting = replace(self.hosting, factories=factories, services=[start_node])
        session = Session(scenario, hosting, observers=[monitor])
        bench = Bench(session, monitor, self.role)
        return session, bench

    async def _judge(
        self, case: Case, session: Session, bench: Bench, process: NodeProcess
    ) -> tuple[CaseOutcome, str]:
        try:
            async with AsyncExitStack() as stack:
                self._is_absent = True
                await _attached(stack, session, process)
                self._is_absent = False
                return await self._check(case, bench)
        except RunAbortedError as error:
            return "aborted", str(error)

    async def _check(self, case: Case, bench: Bench) -> tuple[CaseOutcome, str]:
        try:
            async with asyncio.timeout(self.case_timeout_s):
                return "passed", await case.check(bench)
        except CaseFailedError as failure:
            return "failed", str(failure)
        except CaseBlockedError as obstacle:
            return "blocked", str(obstacle)
        except CaseSkippedError as reason:
            return "skipped", str(reason)
        except TimeoutError:
            slow = f"{self.node_name} took longer than {self.case_timeout_s:g} s (--case-timeout)"
            raise RunAbortedError(slow) from None


async def _attached(stack: AsyncExitStack, session: Session, process: NodeProcess) -> None:
    """Enter the session, unless the node's process fails before the node has attached."""
    entering = asyncio.create_task(stack.enter_async_context(session))
    dying = asyncio.create_task(process.failure())
    try:
        await asyncio.wait([entering, dying], return_when=asyncio.FIRST_COMPLETED)
    finally:
        entering.cancel()
        dying.cancel()
        await asyncio.wait([entering, dying])
    if entering.cancelled():
        raise dying.result()
    entering.result()


def _tail(log: IO[bytes]) -> str:
    log.seek(max(log.seek(0, os.SEEK_END) - OUTPUT_BYTES_KEPT, 0))
    return log.read().decode(errors="replace").strip()
