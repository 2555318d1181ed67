"""The truth about upstream light, kept up to date for as long as it is on its way."""

from dataclasses import dataclass

from odn.medium.light import Emission, Passage
from odn.medium.path import Path
from odn.optics.transmitter import Launch
from odn.records import Arrival
from phy.fibre import walk_off_ps
from phy.node import Transmit


@dataclass(frozen=True, slots=True)
class _Flight:
    arrival: Arrival
    emission: Emission
    path: Path

    def update(self) -> None:
        emission, path, wanted = self.emission, self.path, self.emission.beams[0]
        delay_ps = path.delay_ps(emission.start_ps)
        delay_ps += walk_off_ps(path.length_km, wanted.frequency_hz)
        passage = Passage.of(emission, path)
        self.arrival.arrival_ps = wanted.start_ps + round(delay_ps)
        self.arrival.delivered = passage is not None and not passage.darkness


class Arrivals:
    def __init__(self) -> None:
        self._flights: list[_Flight] = []

    def add(self, transmit: Transmit, emission: Emission, light: Launch, path: Path) -> Arrival:
        arrival = Arrival(
            node=emission.node,
            label=transmit.label,
            arrival_ps=emission.start_ps,
            duration_ps=transmit.blocks[0].duration_ps,
            frequency_error_hz=emission.laser.frequency_hz(emission.start_ps),
            image_db=light.image_db,
            power_mw=light.power_mw * path.gain,
            delivered=True,
        )
        self._flights.append(flight := _Flight(arrival, emission, path))
        flight.update()
        return arrival

    def update(self) -> None:
        for flight in self._flights:
            flight.update()

    def forget(self, before_ps: int) -> None:
        self._flights = [one for one in self._flights if one.arrival.end_ps >= before_ps]
