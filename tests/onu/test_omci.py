import random

import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

from mac.messages import PloamDirection
from mac.omci import sealed, unsealed
from onu.omci.agent import OmciAgent
from onu.omci.entities import CLASSES
from tests.onu import omci
from tests.onu.omci import CREATE, DELETE, GET, GET_NEXT, RESET, SET


@pytest.fixture
def agent():
    return OmciAgent("OPEN0000002A")


@pytest.fixture
def ask(agent):
    def ask(*words):
        asked = omci.request(*words)
        return omci.contents_of(agent.answer(asked), asked)

    return ask


def changes(ask):
    return ask(GET, 2, 0, "8000")[3]


def test_it_says_who_it_is(ask):
    assert ask(GET, 256, 0, "a000")[:15] == b"\0\xa0\0OPENOPEN\0\0\0\x2a"
    assert ask(GET, 257, 0, "c000")[23] == 0xA3
    assert ask(GET, 7, 0, "e000")[17:19] == b"\1\1"


def test_what_was_created_or_set_is_got_and_uploaded_until_a_reset(ask):
    fresh = omci.upload(ask)
    assert ask(CREATE, 268, 1024, "0400 8001 03 8001 0000 0001 0000 03")[0] == 0
    assert ask(SET, 268, 1024, "0800 0407")[0] == ask(SET, 262, 0x8001, "8000 0400")[0] == 0
    assert ask(GET, 268, 1024, "8a00")[:9].hex() == "008a00040004070001"
    uploaded = omci.upload(ask)
    assert uploaded[268, 1024, 0xFBC0][:15].hex() == "040080010380010407000100000003"
    assert (uploaded[262, 0x8001, 0xE000][:2].hex(), changes(ask)) == ("0400", 3)
    assert ask(DELETE, 268, 1024)[0] == 0
    assert ask(GET, 268, 1024, "8000")[0] == 5
    assert ask(RESET, 2, 0)[0] == 0
    assert omci.upload(ask) == fresh


@pytest.mark.parametrize("entity_class", [n for n, one in CLASSES.items() if one.created])
def test_each_created_attribute_comes_back(ask, entity_class):
    given, got = CLASSES[entity_class].created, b""
    contents = random.Random(entity_class).randbytes(sum(one.octets for one in given))
    assert ask(CREATE, entity_class, 7, contents.hex())[0] == 0
    for one in given:
        got += ask(GET, entity_class, 7, f"{one.bit:04x}")[3 : 3 + one.octets]
    assert got == contents


@pytest.mark.parametrize(
    ("words", "start"),
    [
        ((GET, 9999, 0, "8000"), "04"),
        ((CREATE, 9999, 0), "04"),
        ((SET, 11, 0x0102, "0800 01"), "05"),
        ((CREATE, 11, 0x0101), "07"),
        ((CREATE, 11, 0x0102), "02"),
        ((DELETE, 256, 0), "02"),
        ((19, 7, 0), "02"),  # a software download
        ((SET, 256, 0, "8400 41424344 01"), "0900008000"),
        ((SET, 256, 0, "0001"), "0900010000"),
        ((SET, 11, 0x0101, "0800 02"), "0900000800"),
        ((GET, 263, 0x8001, "8040"), "09800001" + "00" * 24 + "0040"),  # no optical level
    ],
)
def test_what_cannot_be_done_gets_the_standards_error_and_changes_nothing(ask, words, start):
    before = omci.upload(ask)
    assert ask(*words).hex().startswith(start)
    assert omci.upload(ask) == before


def test_a_table_is_set_by_rows_and_read_in_pieces(ask):
    rows = [bytes([n] * 16) for n in (1, 2, 3)]
    ask(CREATE, 171, 1, "02 0101")
    for row in (*rows, rows[1][:8] + b"\xff" * 8, rows[0][:8] + bytes(8)):
        assert ask(SET, 171, 1, "0400" + row.hex())[0] == 0
    assert ask(GET, 171, 1, "0400")[3:7] == (32).to_bytes(4)
    first, second, beyond = (ask(GET_NEXT, 171, 1, f"0400{n:04x}") for n in range(3))
    assert (first[3:] + second[3:])[:32] == rows[2] + rows[0][:8] + bytes(8)
    assert beyond[0] == 3


def test_a_request_that_is_sent_again_is_not_done_again(agent, ask):
    create = omci.request(CREATE, 272, 1, "0800")
    assert agent.answer(create)[8] == agent.answer(create)[8] == 0
    assert changes(ask) == 1


def test_the_count_of_changes_goes_from_255_to_1(ask):
    ask(SET, 2, 0, "8000 ff")
    ask(CREATE, 272, 1)
    assert changes(ask) == 1


def test_any_request_is_answered_or_ignored(agent):
    rng, answered = random.Random(1), 0
    for _ in range(20_000):
        entity = rng.choice([*CLASSES, 0]), rng.choice([0, 1, 0x0101, 0x8001])
        asked = omci.request(rng.randrange(32), *entity, rng.randbytes(32).hex())
        answered += len(agent.answer(asked)) == 44
        assert agent.answer(asked[:3] + b"\x0b" + asked[4:]) is None
    assert answered == 20_000


def test_the_mic_is_the_start_of_a_cmac_over_direction_and_message():
    key, message, mic = b"k" * 16, omci.request(GET, 2, 0), CMAC(AES(b"k" * 16))
    mic.update(b"\x01" + message)
    packet = sealed(message, key, PloamDirection.DOWNSTREAM)
    assert packet == message + mic.finalize()[:4]
    assert unsealed(packet, key, PloamDirection.DOWNSTREAM) == message
    assert unsealed(packet, key, PloamDirection.UPSTREAM) is None
    assert unsealed(packet[:-1], key, PloamDirection.DOWNSTREAM) is None
