"""A running network, which its owner advances, changes and reads."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from odn import NodeFault
from phy.units import MS, US
from ponemu.blas import one_blas_thread
from ponemu.errors import InputError, RunAbortedError
from ponemu.results.folder import EVENTS_FILE, RESULT_FILE, SCENARIO_FILE, write_json, write_text
from ponemu.results.model import RESULT_FORMAT, Result, Status
from ponemu.results.trace import Record, Trace
from ponemu.run import specs
from ponemu.run.diagnosis import warnings_of
from ponemu.run.emulation import Emulation
from ponemu.run.hosting import Hosting
from ponemu.run.observer import Observer
from ponemu.run.pacing import WallClockPace
from ponemu.run.pool import NodePool
from ponemu.run.processes.tuning import fewer_collections, raise_malloc_thresholds
from ponemu.run.turn import Turn, TurnOutcome
from ponemu.scenario import Scenario, scenario_yaml
from ponemu.scenario.names import OLT
from ponemu.scenario.nodes import OnuSection
from ponemu.scenario.reading.validation import validate

YIELD_INTERVAL_S = 0.02
"""How often the session yields to the event loop, since local nodes never wait."""

PACING_SLEEP_S = 0.001
FLUSH_S = 0.25
FLUSHES_PER_CHECKPOINT = 8
CHECKPOINT_SHARE = 0.01
"""The most of a run's time that its checkpoints take. A large network gets them less often."""

UNFINISHED = "the plant's process has not finished this run"


class _Subscriber(Observer):
    def __init__(self, callback: Callable[[Record], None]) -> None:
        self._callback = callback

    def on_event(self, record: Record) -> None:
        self._callback(record)


class Session:
    """One run: its emulation, its nodes, its observers and its files.

    Use it as `async with Session(scenario) as session`. Any task may call any method. However the
    block ends, the files in `folder` are complete and no process is left.
    """

    def __init__(
        self,
        scenario: Scenario,
        hosting: Hosting | None = None,
        *,
        folder: Path | None = None,
        observers: Iterable[Observer] = (),
    ) -> None:
        hosting = hosting or Hosting()
        raise_malloc_thresholds()
        self.folder = folder
        self.is_paused = False
        self.observers = list(observers)
        self._events = (folder / EVENTS_FILE).open("wb") if folder else None
        trace = Trace(self._events.write if self._events else None, scenario.event_log == "brief")
        self.emulation = Emulation(scenario, trace, self.observers)
        self.pool = NodePool(hosting, folder, self._note_change, self.notify)
        self._began_s = self._yielded_s = time.monotonic()
        self._pace = WallClockPace() if hosting.realtime else None
        self._pending_step: asyncio.Task[None] | None = None
        self._adding = asyncio.Lock()
        self._wakeup = asyncio.Event()
        self.is_stopped = False
        self._failure: RunAbortedError | None = None
        self._final: Result | None = None
        self._saving: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        try:
            for observer in self.observers:
                observer.on_start(self.scenario, self.folder)
            if self.folder:
                self._save(self.result("aborted", UNFINISHED), with_scenario=True)
                self._saving = asyncio.create_task(self._save_periodically())
            await self._attach(self.scenario, self.scenario.onus, with_olt=True)
        except BaseException as error:
            await self.__aexit__(type(error), error, None)
            raise
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.stop()
        for task in filter(None, (self._saving, self._pending_step)):
            task.cancel()
        result = self.result(*_ending(error or self._failure))
        try:
            self.emulation.finish()
            self._save(result, with_scenario=True)
        finally:
            self._final = result
            await self.pool.close(result["reason"])
            if self._events:
                self._events.close()
        for observer in self.observers:
            observer.on_finish(result)

    @property
    def scenario(self) -> Scenario:
        """The scenario, including the ONUs and events that have been added since the start."""
        return self.emulation.scenario

    @property
    def now_ps(self) -> int:
        """The emulated time."""
        return self.emulation.now_ps

    async def run(self, until_ps: int | None = None) -> None:
        """Advance to the scenario's end, or to `until_ps` if that is given.

        This is the only way of advancing that heeds `pause`.
        """
        stops_early = until_ps is None and self.scenario.stop_when == "all_operating"
        end_ps = round(self.scenario.duration_ms * MS) if until_ps is None else until_ps
        with one_blas_thread(), fewer_collections():
            while not self.is_stopped and not (stops_early and self.emulation.is_all_operating):
                if self.is_paused and self._failure is None:
                    self._wakeup.clear()
                    await self._wakeup.wait()
                elif not await self._take_turns(end_ps):
                    return

    async def advance_to(self, time_ps: int) -> None:
        """Advance emulated time to `time_ps`."""
        await self.advance_until(lambda: False, time_ps)

    async def advance_until(self, condition: Callable[[], object], limit_ps: int) -> bool:
        """Advance until the condition holds, and return whether it did.

        It did not if emulated time reached `limit_ps` first, or if the session was stopped.
        """
        with one_blas_thread(), fewer_collections():
            while not condition():
                if not await self._take_turns(limit_ps):
                    return False
        return True

    def pause(self) -> None:
        """Make `run` wait until `resume` is called."""
        self.is_paused = True

    def resume(self) -> None:
        """Let a paused `run` go on."""
        self.is_paused = False
        self._wakeup.set()

    def stop(self) -> None:
        """Stop emulated time for good, so that every call that advances it returns."""
        self.is_stopped = True
        self._wakeup.set()

    def end_scenario_here(self) -> None:
        """Set the scenario's duration to the time now, so that a steered run can be replayed."""
        if self.now_ps >= US:
            ending = {"duration_ms": self.now_ps / MS, "stop_when": None}
            self.emulation.scenario = self.scenario.model_copy(update=ending)

    async def add_onu(self, entry: Mapping[str, Any]) -> list[str]:
        """Add an ONU or a group, written as under `onus`, and return the new names.

        By default it is powered on now.
        """
        async with self._adding:
            known = len(self.scenario.onus)
            trial = validate(self.scenario.extended("onus", entry), "add_onu")
            await self._attach(trial, trial.onus[known:], with_olt=False)
            added = [self._not_before_now(onu) for onu in trial.onus[known:]]
            onus = [*self.scenario.onus, *added]
            self.emulation.scenario = self.scenario.model_copy(update={"onus": onus})
            for onu in added:
                self.emulation.add_onu(onu)
        return [onu.name for onu in added]

    def inject(self, event: Mapping[str, Any]) -> None:
        """Schedule an event, written as under `events`.

        Without `at_ms` it happens as soon as time goes on.
        """
        now_ms = self.now_ps / MS
        scenario = validate(self.scenario.extended("events", {"at_ms": now_ms, **event}), "inject")
        if (at_ms := scenario.events[-1].at_ms) < now_ms:
            raise InputError(f"at_ms: {at_ms:g} ms is past; it is now {now_ms:g} ms")
        self.emulation.scenario = scenario
        self.emulation.schedule(scenario.events[-1])

    def notify(self, text: str) -> None:
        """Pass a message for the user to every observer."""
        for observer in self.observers:
            observer.on_notice(text)

    def subscribe(self, callback: Callable[[Record], None]) -> Callable[[], None]:
        """Call back for each event from now on. Returns the function that ends this."""
        subscriber = _Subscriber(callback)
        self.observers.append(subscriber)
        return lambda: self.observers.remove(subscriber)

    def result(self, status: Status | None = None, reason: str | None = None) -> Result:
        """Return the result so far, or the final one once the session has ended."""
        if self._final is not None:
            return self._final
        measured = self.emulation.measurements(time.monotonic() - self._began_s)
        verdicts = [expectation.judge(measured) for expectation in self.scenario.expect]
        warnings = list(warnings_of(self.emulation, measured))
        is_met = all(one["passed"] for one in verdicts) and not (self.scenario.strict and warnings)
        return {
            "format": RESULT_FORMAT,
            "status": status or ("passed" if is_met else "failed"),
            "reason": reason,
            "name": self.scenario.name,
            "profile": self.scenario.profile,
            "fidelity": self.scenario.fidelity,
            **measured,
            "faults": list(self.emulation.faults),
            "warnings": warnings,
            "expectations": verdicts,
        }

    async def _attach(self, scenario: Scenario, onus: Sequence[OnuSection], with_olt: bool) -> None:
        configs = {OLT: specs.olt_config(scenario)} if with_olt else {}
        configs |= {onu.name: specs.onu_config(scenario, onu) for onu in onus}
        external = [onu.name for onu in onus if onu.external] + [OLT] * scenario.olt.external
        with one_blas_thread():
            await self.pool.attach(configs, external)

    def _not_before_now(self, onu: OnuSection) -> OnuSection:
        if onu.power_on_ms is None:
            return onu
        return onu.model_copy(update={"power_on_ms": max(onu.power_on_ms, self.now_ps / MS)})

    async def _take_turns(self, until_ps: int) -> bool:
        if self.pool.remote:
            self.pool.check_event_loop()
        if time.monotonic() - self._yielded_s > YIELD_INTERVAL_S:
            await asyncio.sleep(0)
            self._yielded_s = time.monotonic()
        while self._pending_step and not self._pending_step.done():
            await asyncio.shield(self._pending_step)
        turns = None
        if not (self._failure or self.is_stopped):
            allowed_ps = (
                min(self._pace.allowed_ps(self.now_ps), until_ps) if self._pace else until_ps
            )
            turns = self.emulation.next_turns(allowed_ps)
            if turns is None and allowed_ps < until_ps:
                await asyncio.sleep(PACING_SLEEP_S)
                turns = []
        if turns and self.pool.remote:
            # A caller that is cancelled, as by a timeout, must not leave the turns half taken.
            self._pending_step = asyncio.create_task(self._step(turns))
            await asyncio.shield(self._pending_step)
        elif turns:
            await self._step(turns)
        if self._failure:
            raise self._failure
        return turns is not None

    async def _step(self, turns: Sequence[Turn]) -> None:
        try:
            with one_blas_thread():  # this task may outlive the call that made it
                await self.pool.step(turns, self._complete, self.emulation.plant.render_ahead)
        except RunAbortedError as error:
            self._fail(error)

    def _complete(self, turn: Turn, outcome: TurnOutcome) -> None:
        try:
            if isinstance(outcome, NodeFault):
                raise outcome
            if outcome is not None:
                self.emulation.complete(turn, outcome)
        except NodeFault as fault:
            reason = f"was dropped: {fault.reason}"
            self.pool.drop(turn.node, f"{turn.node} {reason}")
            self._note_change(turn.node, reason)

    def _note_change(self, name: str, lost_reason: str | None) -> None:
        if name == OLT:
            self._fail(RunAbortedError(f"the OLT ({OLT}) {lost_reason}"))
        elif lost_reason is None:
            self.emulation.node_restarted(name)
        else:
            self.emulation.node_lost(name, lost_reason)

    def _fail(self, failure: RunAbortedError) -> None:
        self._failure = self._failure or failure
        self._wakeup.set()

    async def _save_periodically(self) -> None:
        """Save the events and an "aborted" result, so that even a killed plant leaves both."""
        try:
            saving_s = 0.0
            while self._events:
                flushes = round(saving_s / CHECKPOINT_SHARE / FLUSH_S)
                for _ in range(max(flushes, FLUSHES_PER_CHECKPOINT)):
                    await asyncio.sleep(FLUSH_S)
                    self._events.flush()
                began_s = time.process_time()
                self._save(self.result("aborted", UNFINISHED))
                saving_s = time.process_time() - began_s
        except (OSError, InputError) as error:
            self._fail(RunAbortedError(f"the results cannot be saved: {error}"))

    def _save(self, result: Result, with_scenario: bool = False) -> None:
        if self.folder and self._events:
            self._events.flush()
            if with_scenario:
                write_text(self.folder / SCENARIO_FILE, scenario_yaml(self.scenario))
            write_json(self.folder / RESULT_FILE, result)


def _ending(error: BaseException | None) -> tuple[Status | None, str | None]:
    if error is None:
        return None, None
    if isinstance(error, asyncio.CancelledError | KeyboardInterrupt):
        return "interrupted", str(error) or "interrupted"
    return "aborted", str(error) or type(error).__name__
