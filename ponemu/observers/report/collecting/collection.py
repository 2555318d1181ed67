"""Hands each step to the collectors. One that fails loses its picture, and nothing else."""

from collections.abc import Callable, Sequence
from typing import Any, cast

from odn import Arrival
from phy.node import Action, Capture, Transmit
from ponemu.observers.report.collecting import constellations
from ponemu.observers.report.collecting.base import Collector, ObservedCapture, RunContext
from ponemu.observers.report.collecting.drift import DriftCollector
from ponemu.observers.report.collecting.spectra import SpectrumCollector
from ponemu.observers.report.collecting.upstream import FirstImageCollector, MapCollector
from ponemu.observers.report.collecting.window import WindowCollector
from ponemu.observers.report.data import ReportData
from ponemu.observers.signals import SignalLocator, UpstreamSignal, kind_of, search_of
from ponemu.results.trace import Record
from ponemu.run.turn import Turn
from ponemu.scenario.names import OLT

COLLECTORS: dict[str, type[Collector]] = {
    "upstream_map": MapCollector,
    "spectra": SpectrumCollector,
    "window": WindowCollector,
    "upstream_constellations": constellations.UpstreamConstellations,
    "downstream_constellations": constellations.DownstreamConstellations,
    "first_images_db": FirstImageCollector,
    "drift": DriftCollector,
}
MOST_AWAITED_BURSTS = 8192


class CollectorSet:
    """All the collectors of one run."""

    def __init__(self, context: RunContext) -> None:
        self._description = context.scenario.description
        self._locator = SignalLocator(context.profile.upstream)
        self._collectors = {name: kind(context) for name, kind in COLLECTORS.items()}
        self._awaited: dict[str, UpstreamSignal] = {}
        self._problems: list[str] = []

    def add_event(self, record: Record) -> None:
        """Hand an event to every collector."""
        self._dispatch(lambda _, collector: collector.on_event(record))

    def add_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Hand a step's captures and transmissions to every collector."""
        try:
            observed = [
                self._observe(turn, c, actions) for c in turn.inputs if isinstance(c, Capture)
            ]
            signals = self._locator.signals(actions, arrivals)
        except Exception as error:
            for name in list(self._collectors):
                self._drop_collector(name, error)
            return
        sent = [one for one in actions if isinstance(one, Transmit)] if turn.node == OLT else []
        for signal in signals:
            self._await(signal)

        def deliver(_: str, collector: Collector) -> None:
            for capture in observed:
                collector.on_capture(capture)
            for signal in signals:
                collector.on_upstream(signal)
            for transmit in sent:
                collector.on_broadcast(transmit)

        self._dispatch(deliver)

    def report_data(self) -> ReportData:
        """Return what the collectors gathered, with a note on each one that failed."""
        made: dict[str, Any] = {"description": self._description, "problems": self._problems}
        self._dispatch(lambda name, collector: made.update({name: collector.plot_data()}))
        return cast(ReportData, made)

    def _await(self, signal: UpstreamSignal) -> None:
        self._awaited[f"burst:{signal.arrival.label.grant}"] = signal
        if len(self._awaited) > MOST_AWAITED_BURSTS:
            del self._awaited[next(iter(self._awaited))]

    def _observe(self, turn: Turn, capture: Capture, actions: Sequence[Action]) -> ObservedCapture:
        kind, is_olt = kind_of(capture), turn.node == OLT
        signal = self._awaited.pop(capture.tag, None) if is_olt else None
        search = search_of(capture, actions) if is_olt and kind == "window" else None
        return ObservedCapture(turn.node, turn.step.time_ps, kind, capture.blocks, signal, search)

    def _dispatch(self, deliver: Callable[[str, Collector], None]) -> None:
        for name, collector in list(self._collectors.items()):
            try:
                deliver(name, collector)
            except Exception as error:  # someone else's node may send or log anything
                self._drop_collector(name, error)

    def _drop_collector(self, name: str, error: Exception) -> None:
        del self._collectors[name]
        cause = f"{type(error).__name__}: {error}"
        self._problems.append(f"the {name.replace('_', ' ')} could not be kept: {cause}")
