"""The queue of one flow, at whichever end sends it."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from mac import xgem
from mac.dispatcher import Dispatcher
from phy.node import Packet


class FlowQueue:
    """Holds a port's packets in order, and fills each grant with their XGEM frames."""

    def __init__(self, dispatcher: Dispatcher, port: int, limit_bytes: int) -> None:
        self._dispatcher, self._port, self._room_bytes = dispatcher, port, limit_bytes
        self._packets: deque[bytes] = deque()
        self._sent_bytes = 0
        """How much of the first packet has gone in fragments."""
        self.backlog_bytes = 0
        """The grant that would empty the queue."""

    def add(self, packets: Iterable[Packet], is_open: bool = True) -> None:
        """Queue the packets for which there is room, and log the others as dropped."""
        dropped = []
        for packet in packets:
            if (size := len(packet.payload)) > self._room_bytes or not is_open:
                dropped.append(packet.sequence)
            else:
                self._packets.append(packet.payload)
                self._room_bytes -= size
                self.backlog_bytes += xgem.frame_bytes(size)
        if dropped:
            self._dispatcher.log("data_dropped", port=self._port, runs=_runs(dropped))

    def fill(self, grant_bytes: int, grant: int | None) -> bytes:
        """Return the contents of a grant, and log how many packets end in it."""
        parts: list[bytes] = []
        room, packets, waiting = grant_bytes, self._packets, len(self._packets)
        free_bytes = self._room_bytes
        while packets and room >= xgem.LEAST_FRAME_BYTES:
            packet, start = packets[0], self._sent_bytes
            size = xgem.frame_bytes(len(packet) - start)
            self.backlog_bytes -= size
            if size <= room:
                end, self._sent_bytes = len(packets.popleft()), 0
                self._room_bytes += end
            else:
                size = room - room % xgem.WORD_BYTES
                end = self._sent_bytes = start + size - xgem.HEADER_BYTES
                self.backlog_bytes += xgem.frame_bytes(len(packet) - end)
            parts += xgem.frame_parts(self._port, packet, start, end)
            room -= size
        if count := waiting - len(packets):
            sent = {"count": count, "bytes": self._room_bytes - free_bytes}
            self._dispatcher.log("data_sent", port=self._port, grant=grant, **sent)
        return b"".join([*parts, xgem.idle_frames(room)])


def enqueue(
    packets: Sequence[Packet], queues: Mapping[int, FlowQueue], is_open: bool = True
) -> None:
    """Add each packet to the queue of its port, if there is one."""
    by_port: dict[int, list[Packet]] = {}
    for packet in packets:
        if packet.port in queues:
            by_port.setdefault(packet.port, []).append(packet)
    for port, its_packets in by_port.items():
        queues[port].add(its_packets, is_open)


def _runs(numbers: Iterable[int]) -> list[list[int]]:
    """Return rising numbers as runs of [first, count]."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == sum(runs[-1]):
            runs[-1][1] += 1
        else:
            runs.append([number, 1])
    return runs
