from onu.queue import QUEUE_SYMBOLS, PacketQueue
from phy.modem.coding import codeword_symbols
from phy.node import Packet


def test_a_full_queue_drops_its_oldest_packets_and_no_more_than_it_must():
    queue, room = PacketQueue(), QUEUE_SYMBOLS // codeword_symbols(9000)
    queue.add(Packet(n, bytes(9000)) for n in range(room + 3))
    assert [packet.sequence for packet in queue.take_excess()] == [0, 1, 2]
    assert queue.take_excess() == []
    assert [packet.sequence for packet in queue.take()] == list(range(3, room + 3))
