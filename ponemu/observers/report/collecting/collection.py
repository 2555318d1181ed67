"""Hands each step to the collectors. One that fails loses its picture, and nothing else."""

from collections.abc import Callable, Sequence
from typing import Any, cast

from odn import Arrival
from phy.node import Action, Capture, Transmit
from ponemu.observers.report.collecting.base import Collector, Heard, Setting
from ponemu.observers.report.collecting.constellations import DownstreamSymbols, UpstreamSymbols
from ponemu.observers.report.collecting.drift import DriftCollector
from ponemu.observers.report.collecting.spectra import SpectrumCollector
from ponemu.observers.report.collecting.upstream import FirstImages, MapCollector
from ponemu.observers.report.collecting.window import WindowCollector
from ponemu.observers.report.exhibits import Exhibits
from ponemu.observers.sightings import Light, Spotter, kind_of, search_of
from ponemu.results.trace import Record
from ponemu.run.turn import Turn
from ponemu.scenario.names import OLT

COLLECTORS: dict[str, type[Collector]] = {
    "upstream_map": MapCollector,
    "spectra": SpectrumCollector,
    "window": WindowCollector,
    "upstream_constellations": UpstreamSymbols,
    "downstream_constellations": DownstreamSymbols,
    "first_images_db": FirstImages,
    "drift": DriftCollector,
}
MOST_AWAITED_BURSTS = 8192


class Collection:
    def __init__(self, setting: Setting) -> None:
        self._description = setting.scenario.description
        self._spotter = Spotter(setting.profile.upstream)
        self._collectors = {name: kind(setting) for name, kind in COLLECTORS.items()}
        self._awaited: dict[str, Light] = {}
        self._problems: list[str] = []

    def add_event(self, record: Record) -> None:
        self._tell(lambda _, collector: collector.on_event(record))

    def add_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        try:
            heard = [self._heard(turn, c, actions) for c in turn.inputs if isinstance(c, Capture)]
            lights = self._spotter.lights(actions, arrivals)
        except Exception as error:
            for name in list(self._collectors):
                self._give_up(name, error)
            return
        sent = [one for one in actions if isinstance(one, Transmit)] if turn.node == OLT else []
        for light in lights:
            self._await(light)

        def tell(_: str, collector: Collector) -> None:
            for capture in heard:
                collector.on_capture(capture)
            for light in lights:
                collector.on_light(light)
            for transmit in sent:
                collector.on_broadcast(transmit)

        self._tell(tell)

    def exhibits(self) -> Exhibits:
        made: dict[str, Any] = {"description": self._description, "problems": self._problems}
        self._tell(lambda name, collector: made.update({name: collector.exhibit()}))
        return cast(Exhibits, made)

    def _await(self, light: Light) -> None:
        self._awaited[f"burst:{light.arrival.label.grant}"] = light
        if len(self._awaited) > MOST_AWAITED_BURSTS:
            del self._awaited[next(iter(self._awaited))]

    def _heard(self, turn: Turn, capture: Capture, actions: Sequence[Action]) -> Heard:
        kind, is_olt = kind_of(capture), turn.node == OLT
        light = self._awaited.pop(capture.tag, None) if is_olt else None
        search = search_of(capture, actions) if is_olt and kind == "window" else None
        return Heard(turn.node, turn.step.time_ps, kind, capture.blocks, light, search)

    def _tell(self, tell: Callable[[str, Collector], None]) -> None:
        for name, collector in list(self._collectors.items()):
            try:
                tell(name, collector)
            except Exception as error:  # someone else's node may send or log anything
                self._give_up(name, error)

    def _give_up(self, name: str, error: Exception) -> None:
        del self._collectors[name]
        cause = f"{type(error).__name__}: {error}"
        self._problems.append(f"the {name.replace('_', ' ')} could not be kept: {cause}")
