"""For how much of the time each subcarrier of one direction is lit."""

from typing import NamedTuple

from odn import Arrival
from phy.node import Describe, Label, Transmit

SPARE_PENDING = 8
"""The pending light is added up whenever it has doubled, and grown by this much more."""


class Departure(NamedTuple):
    """A downstream transmission as it leaves the OLT, under the names of an `Arrival`."""

    label: Label
    arrival_ps: int
    duration_ps: int
    delivered: bool = True

    @staticmethod
    def of(sent: Transmit | Describe) -> "Departure":
        """Return the time that one of the OLT's transmissions takes."""
        light = sent.burst if isinstance(sent, Describe) else sent.blocks[0]
        return Departure(sent.label, int(light.start_ps), int(light.duration_ps))


class Occupancy:
    """Adds up the light at the OLT's end of the fibre, from `measure_from_ps` on."""

    def __init__(self, subcarriers: int, measure_from_ps: int) -> None:
        self._measure_from_ps = measure_from_ps
        self._lit_ps = [0] * subcarriers
        self._pending: list[Arrival | Departure] = []
        self._most_pending = SPARE_PENDING

    def add(self, light: Arrival | Departure, now_ps: int) -> None:
        """Note light that is to come. It is added up once it is past, since a cut may stop it."""
        if light.label.subcarrier in range(len(self._lit_ps)):
            self._pending.append(light)
        if len(self._pending) > self._most_pending:
            past = [one for one in self._pending if one.arrival_ps + one.duration_ps < now_ps]
            self._lit_ps = self._with(past, now_ps)
            self._pending = [o for o in self._pending if o.arrival_ps + o.duration_ps >= now_ps]
            self._most_pending = 2 * len(self._pending) + SPARE_PENDING

    def shares(self, now_ps: int) -> list[float]:
        """Return the share of the time so far for which each subcarrier was lit, or none yet."""
        if (measured_ps := now_ps - self._measure_from_ps) <= 0:
            return []
        return [min(lit_ps / measured_ps, 1.0) for lit_ps in self._with(self._pending, now_ps)]

    def _with(self, lights: list[Arrival | Departure], now_ps: int) -> list[int]:
        lit_ps = self._lit_ps.copy()
        for light in lights:
            if light.delivered:
                end_ps = min(light.arrival_ps + light.duration_ps, now_ps)
                span_ps = end_ps - max(light.arrival_ps, self._measure_from_ps)
                lit_ps[int(light.label.subcarrier or 0)] += max(span_ps, 0)
        return lit_ps
