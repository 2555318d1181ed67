"""Collectors of the plant's record of the signals that reach the OLT."""

import math
from collections import deque

from mac.timing import RANDOM_DELAY_PS
from phy.fibre import DELAY_PS_PER_KM
from phy.units import US
from ponemu.observers.report.collecting.base import Collector, RunContext
from ponemu.observers.report.data import MapBurst, UpstreamMap
from ponemu.observers.signals import UpstreamSignal

BEFORE_PS = 300 * US
ACTIVATION_PS, ACTIVATION_ROUND_TRIPS = 1000 * US, 6
"""The time that an ONU is allowed to reach operation: a fixed part, and some round trips."""
MOST_BURSTS = 2500


class FirstImageCollector(Collector):
    """Collects the IQ image of each ONU's first burst, which is not yet pre-compensated."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._images_db: dict[str, float] = {}

    def on_upstream(self, signal: UpstreamSignal) -> None:
        """Keep the image of an ONU's first control burst."""
        arrival = signal.arrival
        if arrival.label.kind == "control" and arrival.image_db is not None:
            self._images_db.setdefault(arrival.node, arrival.image_db)

    def plot_data(self) -> list[tuple[str, float]]:
        """Return each ONU's name and first image, in dB."""
        return list(self._images_db.items())


class MapCollector(Collector):
    """Collects the busiest stretch of upstream time: ONUs joining, if possible beside data."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._recent: deque[UpstreamSignal] = deque(maxlen=MOST_BURSTS // 3)
        self._kept: list[UpstreamSignal] = []
        nearest_ps, farthest_ps = (2 * km * DELAY_PS_PER_KM for km in context.scenario.reach_km)
        self._after_ps = ACTIVATION_PS + ACTIVATION_ROUND_TRIPS * farthest_ps
        self._together_ps = farthest_ps - nearest_ps + RANDOM_DELAY_PS
        self._data_ps = self._crowd_ps = self._chosen_ps = -math.inf
        self._crowd = 0
        self._best = (False, 0)

    def on_upstream(self, signal: UpstreamSignal) -> None:
        """Keep the signal if it belongs to the best stretch so far."""
        label, time_ps = signal.arrival.label, signal.arrival.arrival_ps
        if label.kind == "data":
            self._data_ps = time_ps
        elif label.kind in ("registration", "serial_number") and label.grant is None:
            self._consider(time_ps)
        self._recent.append(signal)
        if time_ps < self._chosen_ps + self._after_ps and len(self._kept) < MOST_BURSTS:
            self._kept.append(signal)

    def _consider(self, time_ps: int) -> None:
        if time_ps - self._crowd_ps > self._together_ps:
            self._crowd_ps, self._crowd = time_ps, 0
        self._crowd += 1
        score = (time_ps - self._data_ps < 2 * BEFORE_PS, self._crowd)
        if score > self._best:
            self._best, self._chosen_ps = score, self._crowd_ps
            from_ps = self._chosen_ps - BEFORE_PS
            self._kept = [one for one in self._recent if one.arrival.arrival_ps >= from_ps]

    def plot_data(self) -> UpstreamMap | None:
        """Return the signals of the chosen stretch, or the latest ones if no ONU tried to join."""
        signals = [one for one in self._kept or self._recent if one.arrival.delivered]
        if not signals:
            return None
        bursts = [
            MapBurst(
                onu=signal.arrival.node,
                kind=signal.arrival.label.kind,
                start_ps=signal.arrival.arrival_ps,
                duration_ps=signal.arrival.duration_ps,
                centre_hz=centre_hz,
                width_hz=signal.width_hz,
            )
            for signal in signals
            for centre_hz in signal.centres_hz
        ]
        return UpstreamMap(
            start_ps=min(signal.arrival.arrival_ps for signal in signals),
            end_ps=max(signal.arrival.end_ps for signal in signals),
            centres_hz=list(self._profile.upstream.centres_hz),
            baud_hz=self._profile.upstream.baud_hz,
            bursts=bursts,
        )
