"""The observer that saves the captures which a scenario's `record` asks for."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mac.profiles import PROFILES
from odn import Arrival, Truth
from phy.block import Block
from phy.node import Action, Capture, Listen, Transmit, Tune
from phy.units import MS
from ponemu.errors import InputError, RunAbortedError
from ponemu.lab.captures import Annotation, CaptureData, write_capture
from ponemu.observers.recording.annotations import Annotator
from ponemu.observers.signals import SignalLocator, WindowSearch, kind_of, search_of
from ponemu.results.folder import RECORDED_FOLDER
from ponemu.results.model import Result
from ponemu.run.observer import Observer
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario
from ponemu.scenario.names import EVERY_ONU, OLT, members
from ponemu.scenario.recording import RecordSection
from ponemu.wording import counted


class Recorder(Observer):
    """The observer that writes each capture that a `record` rule matches as annotated SigMF."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        truth: Callable[[str], Truth],
        notify: Callable[[str], None],
    ) -> None:
        self._scenario, self._folder = scenario, folder / RECORDED_FOLDER
        self._truth, self._notify = truth, notify
        self._profile = profile = PROFILES[scenario.profile]
        self._locator, self._annotator = SignalLocator(profile.upstream), Annotator(profile)
        self._taken: Counter[tuple[int, str]] = Counter()
        self._numbers: Counter[str] = Counter()
        self._lo_hz: dict[str, float] = {}
        self._listening_at_hz: dict[tuple[str, str], float] = {}

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Save the step's matching captures, and note its transmissions and tuning."""
        for item in turn.inputs:
            if isinstance(item, Capture):
                self._consider(turn, item, search_of(item, actions))
        for signal in self._locator.signals(actions, arrivals):
            self._annotator.add_upstream(signal)
        for action in actions:
            match action:
                case Transmit() if turn.node == OLT:
                    self._annotator.add_broadcast(action)
                case Tune(oscillator_hz=hz) if hz is not None:
                    self._lo_hz[turn.node] = hz
                case Listen(tag) if turn.node in self._lo_hz:
                    # By kind, so that tags which never come back cannot pile up.
                    key = turn.node, tag.partition(":")[0]
                    self._listening_at_hz[key] = self._lo_hz[turn.node]

    def on_finish(self, result: Result) -> None:
        """Warn of rules that matched nothing, and say how much was recorded."""
        served = {index for index, _ in self._taken}
        for index, rule in enumerate(self._scenario.record):
            if index not in served:
                self._notify(f"warning: {rule.node} had no {rule.kind} capture to record")
        if count := self._numbers.total():
            self._notify(f"recorded {counted(count, 'capture')} in {self._folder}")

    def _consider(self, turn: Turn, capture: Capture, search: WindowSearch | None) -> None:
        node, kind = turn.node, kind_of(capture)
        rules = {
            index: rule
            for index, rule in enumerate(self._scenario.record)
            if rule.kind == kind
            and self._taken[index, node] < rule.limit
            and turn.step.time_ps >= rule.from_ms * MS
            and _covers(rule, node)
        }
        if not rules:
            return
        oscillator_hz = self._listening_at_hz.get((node, kind), 0.0)
        bands = [replace(one, centre_hz=oscillator_hz + one.centre_hz) for one in capture.blocks]
        marks = [self._annotations(node, band, search) for band in bands]
        if kind == "window" and not any(map(_is_joining, marks[0])):
            rules = {index: rule for index, rule in rules.items() if rule.keep_empty}
        if rules:
            self._taken.update((index, node) for index in rules)
            fields = self._fields(turn, capture, bands[0], search)
            self._write(f"{_safe(node)}-{kind}", bands, marks, fields)

    def _annotations(self, node: str, band: Block, search: WindowSearch | None) -> list[Annotation]:
        if node != OLT:
            return list(self._annotator.downstream(band, self._truth(node)))
        found = self._annotator.detections(band, search) if search else ()
        return [*self._annotator.upstream(band), *found]

    def _fields(
        self, turn: Turn, capture: Capture, band: Block, search: WindowSearch | None
    ) -> dict[str, Any]:
        scenario = self._scenario
        fields: dict[str, Any] = {
            "scenario": scenario.name,
            "seed": scenario.seed,
            "profile": scenario.profile,
            "node": turn.node,
            "tag": capture.tag,
            "start_ps": band.start_ps - (turn.step.now_ps - turn.step.time_ps),
        }
        if search:
            fields["codes"] = search.codes
            fields |= scenario.olt.model_dump(include={"detector", "cancellation", "search"})
        if kind_of(capture) == "tfit":
            plan = self._profile.upstream if turn.node == OLT else self._profile.downstream
            nearest_hz = min(plan.centres_hz, key=lambda hz: abs(hz - band.centre_hz))
            fields["baud_gbd"], fields["subcarrier_ghz"] = plan.baud_hz / 1e9, nearest_hz / 1e9
        return fields

    def _write(
        self, stem: str, bands: list[Block], marks: list[list[Annotation]], fields: dict[str, Any]
    ) -> None:
        # Names that differ only in case or in odd characters share a stem, and so a count.
        self._numbers[stem.casefold()] += 1
        stem += f"-{self._numbers[stem.casefold()]}"
        at_ms = fields["start_ps"] / MS
        description = f"{fields['tag']} as {fields['node']} received it, at {at_ms:.6f} ms"
        for index, (band, annotations) in enumerate(zip(bands, marks, strict=True)):
            name = f"{stem}.band{index + 1}" if index else stem
            data = CaptureData(
                band.samples, band.rate_hz, description, band.centre_hz, annotations, fields
            )
            try:
                write_capture(self._folder / f"{name}.sigmf-meta", data)
            except InputError as error:
                raise RunAbortedError(f"a recording cannot be saved: {error}") from None


def _covers(rule: RecordSection, node: str) -> bool:
    return node != OLT if rule.node == EVERY_ONU else bool(members(rule.node, [node]))


def _is_joining(mark: Annotation) -> bool:
    return bool(mark.fields["source"] == OLT or mark.fields["kind"] == "registration")


def _safe(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name).strip("-")[:48] or "_"
