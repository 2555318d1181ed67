"""One ONU's upstream traffic: when each packet is made, and what becomes of it."""

from collections.abc import Collection
from dataclasses import dataclass

from phy.units import US
from ponemu.run.scoring.statistics import LatencyStatistics


@dataclass(frozen=True)
class PacketClock:
    """Packet n is made at phase + n·interval, so nothing need be kept about it."""

    interval_ps: int
    phase_ps: int

    def made_ps(self, sequence: int) -> int:
        return self.phase_ps + sequence * self.interval_ps

    def first_from(self, time_ps: int) -> int:
        """The first packet that is made at this time or later."""
        return max(-((self.phase_ps - time_ps) // self.interval_ps), 0)


class PacketAccount:
    """Packets are made while the source is on. Those made before `measure_from_ps` do not count."""

    def __init__(self, clock: PacketClock, measure_from_ps: int) -> None:
        self._clock = clock
        self._first_counted = clock.first_from(measure_from_ps)
        self._is_on = False
        self._next = self._queued = 0
        self.made = self.lost = 0
        self.latencies = LatencyStatistics()

    def switch(self, on: bool, time_ps: int) -> None:
        if on and not self._is_on:
            self._next = max(self._next, self._clock.first_from(time_ps))
        self._is_on = on

    def make_until(self, time_ps: int) -> range:
        """The numbers of the packets that are new since the last call."""
        if not self._is_on:
            return range(0)
        new = range(self._next, max(self._clock.first_from(time_ps + 1), self._next))
        self._next = new.stop
        counted = len(self._counted(new))
        self.made += counted
        self._queued += counted
        return new

    def dequeue(self, first: int, count: int) -> range:
        """Those that count, of some packets that have left the ONU's queue."""
        counted = self._counted(range(first, first + count))[: self._queued]
        self._queued -= len(counted)
        return counted

    def lose_queue(self) -> None:
        self.lost += self._queued
        self._queued = 0

    def conclude(self, sent: range, delivered: Collection[int], time_ps: int) -> dict[int, float]:
        """The latency in µs of each packet that arrived. The air carries 32 bits of its number."""
        arrived = {number % 2**32 for number in delivered}
        latencies_us = {
            number: (time_ps - self._clock.made_ps(number)) / US
            for number in sent
            if number % 2**32 in arrived
        }
        for latency_us in latencies_us.values():
            self.latencies.add(latency_us)
        self.lost += len(sent) - len(latencies_us)
        return latencies_us

    def _counted(self, numbers: range) -> range:
        return range(max(numbers.start, self._first_counted), min(numbers.stop, self._next))
