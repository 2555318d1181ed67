"""The account of one flow: each packet is delivered intact and in order, lost, or on its way."""

from bisect import bisect_left
from collections import OrderedDict, deque
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import TypeAlias

from mac.config import MAX_PACKET_BYTES
from mac.flows import FlowConfig
from phy.node import Packet
from phy.units import US
from ponemu.results.model import FlowResult
from ponemu.run.scoring.statistics import LatencyStatistics

Made: TypeAlias = tuple[int, Packet]
"""A packet, and when it was made."""

_MADE_PS = itemgetter(0)


class FlowAccount:
    """Follows each packet from its making, through its sender's queue and its grant, to its end.

    Packets that were made before `measure_from_ps` count only towards the throughput.
    """

    def __init__(self, config: FlowConfig, measure_from_ps: int, longest_flight_ps: int) -> None:
        self.config, self._measure_from_ps = config, measure_from_ps
        self._longest_flight_ps = longest_flight_ps
        self.waiting: list[Made] = []
        """The packets that the sender has not been handed yet."""
        self._waiting_bytes = self._sequence = 0
        self._queued: deque[Made] = deque()
        self._in_flight: OrderedDict[int | None, tuple[int, list[Made]]] = OrderedDict()
        self._offered = self._offered_bytes = self._lost = 0
        self.delivered_bytes = 0
        self.unexpected = 0
        """The packets that were delivered, but not sent so: damaged, repeated or out of order."""
        self._latencies = LatencyStatistics()

    def offer(self, times_ps: list[int], packets: list[bytes], is_open: bool) -> None:
        """Take new packets. They are lost unless the flow `is_open` and its queue has room."""
        counted = packets[bisect_left(times_ps, self._measure_from_ps) :]
        self._offered += len(counted)
        self._offered_bytes += sum(map(len, counted))
        if not is_open:
            self._lost += len(counted)
            return
        room_bytes, port = self.config.queue_bytes - self._waiting_bytes, self.config.port
        for time_ps, data in zip(times_ps, packets, strict=True):
            if 0 < len(data) <= room_bytes and len(data) <= MAX_PACKET_BYTES:
                self.waiting.append((time_ps, Packet(self._sequence, data, port)))
                self._sequence += 1
                room_bytes -= len(data)
            else:
                self._lost += time_ps >= self._measure_from_ps
        self._waiting_bytes = self.config.queue_bytes - room_bytes

    def hand_over(self) -> list[Packet]:
        """Return the waiting packets, which are in the sender's queue from now on."""
        handed, self.waiting, self._waiting_bytes = self.waiting, [], 0
        self._queued += handed
        return [packet for _, packet in handed]

    def note_dropped(self, runs: Iterable[tuple[int, int]]) -> None:
        """Count as lost the queued packets in these runs of [first, count]."""
        kept: list[Made] = []
        for first, count in sorted(runs, reverse=True):
            while self._queued and (sequence := self._queued[-1][1].sequence) >= first:
                if sequence < first + count:
                    self._lost += self._queued.pop()[0] >= self._measure_from_ps
                else:
                    kept.append(self._queued.pop())
        self._queued += reversed(kept)

    def note_sent(self, grant: int | None, count: int, time_ps: int) -> None:
        """Note that this many of the oldest queued packets end in a grant."""
        self.expire(time_ps)
        sent = [self._queued.popleft() for _ in range(min(count, len(self._queued)))]
        self._in_flight.setdefault(grant, (time_ps + self._longest_flight_ps, []))[1].extend(sent)

    def note_delivered(self, grant: int, packets: Sequence[bytes], time_ps: int) -> list[Made]:
        """Return the packets sent in a grant that equal those delivered. The others are lost."""
        self.expire(time_ps)
        sent: list[Made] = []
        while grant in self._in_flight:  # what was sent earlier can no longer come in order
            self._lose(sent)
            sent = self._in_flight.popitem(last=False)[1][1]
        arrived = _matching(sent, packets)
        self.unexpected += len(packets) - len(arrived)
        counted = self._counted(arrived)
        self._lost += len(self._counted(sent)) - len(counted)
        for made_ps, _ in counted:
            self._latencies.add((time_ps - made_ps) / US)
        if time_ps >= self._measure_from_ps:
            self.delivered_bytes += sum([len(packet.payload) for _, packet in arrived])
        return arrived

    def lose_queue(self) -> None:
        """Count as lost all that has not been sent."""
        self.hand_over()
        self._lose(list(self._queued))
        self._queued.clear()

    def expire(self, time_ps: int) -> None:
        """Count as lost the grants that should have been delivered by this time."""
        while self._in_flight and next(iter(self._in_flight.values()))[0] < time_ps:
            self._lose(self._in_flight.popitem(last=False)[1][1])

    def result(self, now_ps: int) -> FlowResult:
        """Return the flow's part of a result."""
        measured_us = max(now_ps - self._measure_from_ps, 0) / US
        return {
            "direction": self.config.direction,
            "packets_offered": self._offered,
            "packets_delivered": self._latencies.count,
            "packets_lost": self._lost,
            "offered_mbps": 8 * self._offered_bytes / measured_us if measured_us else None,
            "throughput_mbps": 8 * self.delivered_bytes / measured_us if measured_us else None,
            "latency_us": {"mean": self._latencies.mean_us, **self._latencies.summary()},
        }

    def _counted(self, made: list[Made]) -> list[Made]:
        return made[bisect_left(made, self._measure_from_ps, key=_MADE_PS) :]

    def _lose(self, made: list[Made]) -> None:
        self._lost += len(self._counted(made))


def _matching(sent: list[Made], packets: Sequence[bytes]) -> list[Made]:
    """Return those of `sent` that the packets equal, in order."""
    payloads, found, position = [packet.payload for _, packet in sent], [], 0
    if payloads == list(packets):
        return sent
    for packet in packets:
        if packet in payloads[position:]:
            position = payloads.index(packet, position) + 1
            found.append(sent[position - 1])
    return found
