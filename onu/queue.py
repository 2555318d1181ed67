"""The packets that wait for a grant."""

from collections import deque
from collections.abc import Iterable

from phy.modem.coding import codeword_symbols
from phy.node import Packet

QUEUE_SYMBOLS = 2**22
"""The queue's size, which is about a megabyte of packets."""


class PacketQueue:
    """A first-in, first-out queue, which counts the symbols that its packets will take."""

    def __init__(self) -> None:
        self._packets: deque[Packet] = deque()
        self.backlog_symbols = 0

    def add(self, packets: Iterable[Packet]) -> None:
        """Queue packets, even if that makes the queue overflow."""
        for packet in packets:
            self._packets.append(packet)
            self.backlog_symbols += codeword_symbols(len(packet.payload))

    def take_excess(self) -> list[Packet]:
        """Remove the oldest run of the packets for which there is no room.

        Dropping the newest would leave gaps in the numbers, and a burst must end at each gap.
        """
        if (excess := self.backlog_symbols - QUEUE_SYMBOLS) <= 0:
            return []
        return self.take(excess + codeword_symbols(len(self._packets[0].payload)) - 1)

    def take(self, room_symbols: int = QUEUE_SYMBOLS) -> list[Packet]:
        """Remove the oldest packets that fit, while they have one size and consecutive numbers."""
        run: list[Packet] = []
        while self._packets:
            packet = self._packets[0]
            symbols = codeword_symbols(len(packet.payload))
            if symbols > room_symbols or (run and not _follows(packet, run[-1])):
                break
            run.append(self._packets.popleft())
            room_symbols -= symbols
            self.backlog_symbols -= symbols
        return run


def _follows(packet: Packet, previous: Packet) -> bool:
    same_size = len(packet.payload) == len(previous.payload)
    return same_size and packet.sequence == previous.sequence + 1
