"""One ONU's upstream traffic: when each packet is made, and what becomes of it."""

from collections.abc import Collection
from dataclasses import dataclass

from phy.units import US
from ponemu.run.scoring.statistics import LatencyStatistics


@dataclass(frozen=True)
class PacketClock:
    """The times of a periodic source: packet n is made at phase + n·interval."""

    interval_ps: int
    phase_ps: int

    def made_ps(self, sequence: int) -> int:
        """Return the time at which this packet is made."""
        return self.phase_ps + sequence * self.interval_ps

    def first_from(self, time_ps: int) -> int:
        """Return the number of the first packet that is made at this time or later."""
        return max(-((self.phase_ps - time_ps) // self.interval_ps), 0)


class PacketAccount:
    """Counts one ONU's packets as they are made, queued, delivered or lost.

    Packets are made only while the source is on. Those made before `measure_from_ps` do not count.
    """

    def __init__(self, clock: PacketClock, measure_from_ps: int) -> None:
        self._clock = clock
        self._first_counted = clock.first_from(measure_from_ps)
        self._is_on = False
        self._has_been_on = False
        self._next = self._queued = self._unmade = 0
        self.made = self.lost = 0
        self.overflowed = 0
        """The lost packets for which the queue had no room."""
        self.latencies = LatencyStatistics()

    def switch(self, on: bool, time_ps: int) -> None:
        """Switch the source on or off."""
        if on and not self._is_on:
            self._unmade, self._has_been_on = self.unmade(time_ps), True
            self._next = max(self._next, self._clock.first_from(time_ps))
        self._is_on = on

    def unmade(self, time_ps: int) -> int:
        """Return how many packets the source has left out in its pauses, up to this time."""
        if self._is_on or not self._has_been_on:
            return self._unmade
        paused = range(max(self._next, self._first_counted), self._clock.first_from(time_ps))
        return self._unmade + len(paused)

    def make_until(self, time_ps: int) -> range:
        """Return the numbers of the packets that are new since the last call."""
        if not self._is_on or time_ps < self._clock.made_ps(self._next):
            return range(0)
        new = range(self._next, self._clock.first_from(time_ps + 1))
        self._next = new.stop
        counted = len(self._counted(new))
        self.made += counted
        self._queued += counted
        return new

    def dequeue(self, first: int, count: int) -> range:
        """Note that these packets have left the ONU's queue, and return those that count."""
        counted = self._counted(range(first, first + count))[: self._queued]
        self._queued -= len(counted)
        return counted

    def drop(self, first: int, count: int, is_overflow: bool) -> None:
        """Count these queued packets as lost."""
        dropped = len(self.dequeue(first, count))
        self.lost += dropped
        self.overflowed += dropped * is_overflow

    def lose_queue(self) -> None:
        """Count every queued packet as lost."""
        self.lost += self._queued
        self._queued = 0

    def conclude(self, sent: range, delivered: Collection[int], time_ps: int) -> dict[int, float]:
        """Count a burst's packets as delivered or lost, and return each delivered one's latency.

        Latencies are in µs. The fibre carries only the low 32 bits of a packet's number.
        """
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
