import itertools
import random

import pytest

from mac.dbru import pack_dbru, unpack_dbru
from mac.dispatcher import Dispatcher
from mac.flow_queue import FlowQueue
from mac.xgem import IDLE_PORT, Reassembler, XgemHeader, idle_frames
from phy.modem.fec import BLOCK_BYTES
from phy.node import Packet

PORT = 1024

# The first three are among the PON test vectors of Intel's intel-ipsec-mb.
HEADERS = {
    "0020271100002123": XgemHeader(8, 0, 10001, 0, True),
    "010027110000330B": XgemHeader(64, 0, 10001, 0, True),
    "000503FD0000B9B4": XgemHeader(1, 1, 1021, 2, True),
    "0000FFFF0000299E": XgemHeader(0, 0, IDLE_PORT, 0, True),
    "01900400000011D2": XgemHeader(100, 0, 1024, 0, False),
}


def queue_of(*payloads, limit_bytes=10**9):
    dispatcher = Dispatcher()
    queue = FlowQueue(dispatcher, PORT, limit_bytes)
    queue.add(Packet(n, payload, PORT) for n, payload in enumerate(payloads))
    return queue, dispatcher


@pytest.mark.parametrize(("packed", "header"), HEADERS.items())
def test_headers_match_the_vectors(packed, header):
    assert header.pack() == bytes.fromhex(packed)
    assert XgemHeader.unpack(bytes.fromhex(packed)) == header


def test_the_hec_corrects_two_errors_and_detects_three():
    word, header = 0x000503FD0000B9B4, HEADERS["000503FD0000B9B4"]
    for count, wanted in ((1, header), (2, header), (3, None)):
        for places in itertools.combinations(range(64), count):
            damaged = word ^ sum(1 << place for place in places)
            assert XgemHeader.unpack(damaged.to_bytes(8)) == wanted


def test_a_report_matches_the_vector_and_is_checked():
    assert pack_dbru(4 * 380) == pack_dbru(4 * 380 - 3) == 0x00017C66
    assert unpack_dbru(0x00017C66) == 1520
    assert all(unpack_dbru(0x00017C66 ^ 1 << bit) is None for bit in range(32))
    assert unpack_dbru(pack_dbru(2**40)) == 4 * 0xFFFFFE
    assert all(unpack_dbru(0xFFFFFF00 | crc) is None for crc in range(256))


def test_short_packets_are_padded_and_leftovers_are_idle():
    queue, _ = queue_of(b"a", b"123456789")
    assert queue.backlog_bytes == 16 + 20
    data = queue.fill(48, 0)
    assert data[8:16] == b"a" + b"\x55" * 7
    assert data[24:36] == b"123456789\x55\x55\x55"
    assert XgemHeader.unpack(data[36:44]) == XgemHeader(4, 0, IDLE_PORT, 0, True)
    assert idle_frames(8).hex().upper() == "0000FFFF0000299E"
    assert idle_frames(4) == bytes(4)


def test_a_packet_is_fragmented_only_if_sixteen_bytes_remain():
    packet = bytes(range(200))
    queue, _ = queue_of(packet)
    assert queue.fill(12, 0) == idle_frames(12)
    assert queue.fill(108, 1) == bytes.fromhex("01900400000011D2") + packet[:100]
    assert queue.backlog_bytes == 108
    assert queue.fill(108, 2)[8:] == packet[100:]
    assert queue.backlog_bytes == 0


def test_a_full_queue_drops_the_newest_and_names_them():
    queue, dispatcher = queue_of(bytes(60), bytes(50), bytes(45), bytes(40), b"x", limit_bytes=100)
    assert [event.fields["runs"] for event in dispatcher.take_actions()] == [[[1, 2], [4, 1]]]
    assert Reassembler(PORT, BLOCK_BYTES).read(queue.fill(500, 0)) == [bytes(60), bytes(40)]


def test_the_pieces_of_two_packets_are_not_joined_even_after_an_unnoticed_loss():
    queue, _ = queue_of(b"a" * 100, b"b" * 100)
    first, _, third = (queue.fill(size, 0) for size in (48, 116, 100))
    reassembler = Reassembler(PORT, BLOCK_BYTES)
    assert reassembler.read(first) == reassembler.read(third) == []


def random_packet(rng):
    size = rng.choice([rng.randint(1, 20), rng.randint(1, 1600), rng.randint(1, 9600), 9600])
    # Some hold what looks like frames, in which a careless receiver could lose its way.
    lookalike = (XgemHeader(8, 0, PORT, 0, True).pack() + b"imposter") * 600
    return rng.choice([rng.randbytes(size), bytes(size), lookalike[:size]])


@pytest.mark.parametrize("loss", [0, 0.02, 0.3])
@pytest.mark.parametrize("seed", range(6))
def test_whatever_the_sizes_grants_and_losses_nothing_corrupt_is_delivered(seed, loss):
    rng = random.Random(seed)
    packets = [random_packet(rng) for _ in range(300)]
    queue, dispatcher = queue_of(*packets)
    reassembler, done, delivered, was_whole = Reassembler(PORT, BLOCK_BYTES), 0, 0, False
    while queue.backlog_bytes:
        size = rng.choice([rng.randint(0, 40), 4 * rng.randint(0, 600), 4 * rng.randint(0, 9000)])
        data = bytearray(queue.fill(size, 0))
        assert len(data) == size
        count = sum(event.fields["count"] for event in dispatcher.take_actions())
        sent, done = packets[done : done + count], done + count
        if rng.random() < loss:
            if rng.random() < 0.5:  # else the receiver does not even know that there was a burst
                reassembler.note_loss()
            was_whole = False
            continue
        lost = [k for k in range(-(-size // BLOCK_BYTES)) if rng.random() < loss]
        for block in lost:
            span = slice(block * BLOCK_BYTES, (block + 1) * BLOCK_BYTES)
            data[span] = rng.randbytes(len(data[span]))
        heard, rest = reassembler.read(bytes(data), lost), iter(sent)
        assert all(packet in rest for packet in heard)  # they are among those sent, in order
        if not lost:  # an intact burst loses at most the packet that began in a damaged one
            assert heard == sent or (heard == sent[1:] and not was_whole)
        delivered += len(heard)
        was_whole = not lost and (was_whole or bool(sent))
    assert done == len(packets)
    assert (delivered == done) if not loss else (0 < delivered < done)
