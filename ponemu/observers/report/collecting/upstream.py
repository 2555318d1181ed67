"""What the plant knows of the light that reaches the OLT."""

import math
from collections import deque

from mac.timing import RANDOM_DELAY_PS
from phy.fibre import DELAY_PS_PER_KM
from phy.units import US
from ponemu.observers.report.collecting.base import Collector, Setting
from ponemu.observers.report.exhibits import Burst, UpstreamMap
from ponemu.observers.sightings import Light

BEFORE_PS = 300 * US
ACTIVATION_PS, ACTIVATION_ROUND_TRIPS = 1000 * US, 6
"""Together, time enough for a newcomer to reach operation."""
MOST_BURSTS = 2500


class FirstImages(Collector):
    """The image of each ONU's first burst, which nothing has pre-compensated yet."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._images_db: dict[str, float] = {}

    def on_light(self, light: Light) -> None:
        arrival = light.arrival
        if arrival.label.kind == "control" and arrival.image_db is not None:
            self._images_db.setdefault(arrival.node, arrival.image_db)

    def exhibit(self) -> list[tuple[str, float]]:
        return list(self._images_db.items())


class MapCollector(Collector):
    """The stretch in which most is going on: ONUs join, best of all beside data."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._recent: deque[Light] = deque(maxlen=MOST_BURSTS // 3)
        self._kept: list[Light] = []
        nearest_ps, farthest_ps = (2 * km * DELAY_PS_PER_KM for km in setting.scenario.reach_km)
        self._after_ps = ACTIVATION_PS + ACTIVATION_ROUND_TRIPS * farthest_ps
        self._together_ps = farthest_ps - nearest_ps + RANDOM_DELAY_PS
        self._data_ps = self._crowd_ps = self._chosen_ps = -math.inf
        self._crowd = 0
        self._best = (False, 0)

    def on_light(self, light: Light) -> None:
        label, time_ps = light.arrival.label, light.arrival.arrival_ps
        if label.kind == "data":
            self._data_ps = time_ps
        elif label.kind in ("registration", "serial_number") and label.grant is None:
            self._consider(time_ps)
        self._recent.append(light)
        if time_ps < self._chosen_ps + self._after_ps and len(self._kept) < MOST_BURSTS:
            self._kept.append(light)

    def _consider(self, time_ps: int) -> None:
        if time_ps - self._crowd_ps > self._together_ps:
            self._crowd_ps, self._crowd = time_ps, 0
        self._crowd += 1
        score = (time_ps - self._data_ps < 2 * BEFORE_PS, self._crowd)
        if score > self._best:
            self._best, self._chosen_ps = score, self._crowd_ps
            from_ps = self._chosen_ps - BEFORE_PS
            self._kept = [one for one in self._recent if one.arrival.arrival_ps >= from_ps]

    def exhibit(self) -> UpstreamMap | None:
        lights = [one for one in self._kept or self._recent if one.arrival.delivered]
        if not lights:
            return None
        bursts = [
            Burst(
                onu=light.arrival.node,
                kind=light.arrival.label.kind,
                start_ps=light.arrival.arrival_ps,
                duration_ps=light.arrival.duration_ps,
                centre_hz=centre_hz,
                width_hz=light.width_hz,
            )
            for light in lights
            for centre_hz in light.centres_hz
        ]
        return UpstreamMap(
            start_ps=min(light.arrival.arrival_ps for light in lights),
            end_ps=max(light.arrival.end_ps for light in lights),
            centres_hz=list(self._profile.upstream.centres_hz),
            baud_hz=self._profile.upstream.baud_hz,
            bursts=bursts,
        )
