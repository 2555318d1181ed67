"""The packets that wait for a grant."""

from collections import deque

from phy.modem.coding import codeword_symbols
from phy.node import Packet

QUEUE_SYMBOLS = 2**22
"""The queue's size, which is about a megabyte of packets."""


class PacketQueue:
    """A first-in, first-out queue, which counts the symbols that its packets will take."""

    def __init__(self) -> None:
        self._packets: deque[Packet] = deque()
        self.backlog_symbols = 0

    def offer(self, packet: Packet) -> bool:
        """Queue a packet, and say whether there was room for it."""
        symbols = codeword_symbols(len(packet.payload))
        if self.backlog_symbols + symbols > QUEUE_SYMBOLS:
            return False
        self._packets.append(packet)
        self.backlog_symbols += symbols
        return True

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
