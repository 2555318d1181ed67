from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mac import fields, messages
from mac.messages import MESSAGE_TYPES, PloamDirection
from mac.ploam import BROADCAST_ID, CONTENT_BYTES, Ploam, message_integrity_check

DEFAULT_KEY = b"\x55" * 16
OTHER_KEY = bytes.fromhex("e256ce76785c78717c7b3044ab28e2cd")


@pytest.mark.parametrize(
    ("key", "direction", "message", "mic"),
    [
        (OTHER_KEY, PloamDirection.DOWNSTREAM, "00130a03044501", "46398756280814e6"),
        (OTHER_KEY, PloamDirection.UPSTREAM, "0013100003", "feaf8d09208f0d9b"),
        (
            DEFAULT_KEY,
            PloamDirection.UPSTREAM,
            "03ff0100564e44520011223312345678",
            "db79f1b44498af26",
        ),
    ],
)
def test_mic_matches_the_published_vectors(key, direction, message, mic):
    body = bytes.fromhex(message).ljust(40, b"\0")
    assert message_integrity_check(key, direction, body).hex() == mic


def test_serial_number_message_is_the_published_one_to_the_byte():
    message = messages.SerialNumberOnu("VNDR00112233", random_delay_ns=0x12345678, code=0)
    expected = "03ff0100564e44520011223312345678".ljust(80, "0") + "db79f1b44498af26"
    assert Ploam(message).pack(DEFAULT_KEY).hex() == expected


def test_assign_onu_id_has_the_standard_octets():
    data = Ploam(messages.AssignOnuId(0x123, "ABCD0000BEEF", 7)).pack(DEFAULT_KEY)
    assert data[:3] == b"\x03\xff\x03"
    assert data[4:6] == b"\x01\x23"
    assert data[6:14] == b"ABCD\x00\x00\xbe\xef"


@pytest.mark.parametrize(
    ("delay_ps", "octets"), [(1203, "01000000030003"), (-401, "03000000010001")]
)
def test_ranging_time_has_flags_a_coarse_and_a_fine_part(delay_ps, octets):
    message = messages.RangingTime.absolute(delay_ps)
    assert Ploam(message, 5).pack(DEFAULT_KEY)[4:11].hex() == octets
    assert message.delay_ps == delay_ps


@pytest.mark.parametrize("message_type", MESSAGE_TYPES.values())
def test_every_message_fits_and_survives_the_envelope(message_type):
    assert fields.packed_size(message_type) <= CONTENT_BYTES
    content = bytearray(b"AbCdEfGhIjKlMnOpQrStUvWxYzAbCdEfGhIj")
    if message_type.title == "Code_Weights":
        content[1] = 1  # a family of codes that exists
    wild = fields.unpack(message_type, bytes(content))
    unread = Ploam.unpack(Ploam(wild).pack(DEFAULT_KEY), DEFAULT_KEY, wild.direction)
    assert (unread is None) == bool(wild.LIMITS)
    message = replace(wild, **{name: int(most) for name, most in wild.LIMITS.items()})
    ploam = Ploam(message, 17, 200)
    data = ploam.pack(DEFAULT_KEY)
    assert len(data) == 48
    assert Ploam.unpack(data, DEFAULT_KEY, message.direction) == ploam


def test_a_wrong_key_direction_or_bit_fails_the_mic():
    data = Ploam(messages.Refuse(3, 1), BROADCAST_ID).pack(DEFAULT_KEY)
    assert Ploam.unpack(data, OTHER_KEY, PloamDirection.DOWNSTREAM) is None
    assert Ploam.unpack(data, DEFAULT_KEY, PloamDirection.UPSTREAM) is None
    for bit in range(48 * 8):
        damaged = (int.from_bytes(data) ^ 1 << bit).to_bytes(48)
        assert Ploam.unpack(damaged, DEFAULT_KEY, PloamDirection.DOWNSTREAM) is None


@pytest.mark.parametrize("body", ["03ff7f00", "03ff03000001ffffffff"])
def test_an_authentic_message_that_makes_no_sense_is_nothing(body):
    octets = bytes.fromhex(body).ljust(40, b"\0")
    data = octets + message_integrity_check(DEFAULT_KEY, PloamDirection.DOWNSTREAM, octets)
    assert Ploam.unpack(data, DEFAULT_KEY, PloamDirection.DOWNSTREAM) is None


@settings(derandomize=True)
@given(
    st.binary(max_size=60) | st.binary(min_size=48, max_size=48), st.sampled_from(PloamDirection)
)
def test_random_bytes_are_never_a_message(data, direction):
    assert Ploam.unpack(data, DEFAULT_KEY, direction) is None
