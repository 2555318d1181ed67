from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mac.header import MAX_HEADER_BYTES, PSYNC, FrameHeader, FrameParameters, Grant, GrantKind
from mac.profiles import PROFILES
from mac.timing import STAGGER_PS
from phy.modem.coding import codeword_symbols

PARAMETERS = FrameParameters(1, 0x01020304, 1, 8, 196_396, 32, 24, 36, 32, 2, 0x01020300)
HEADER = FrameHeader(
    PARAMETERS, (Grant(0x0102, GrantKind.DATA, 3, 0, 8000, 1544),), (bytes(range(48)),)
)


def test_header_bytes_are_as_documented():
    parameters = "01 01020304 00000001 00000008 0002ff2c 0020 0018 0024 0020 02 01020300"
    grant = "0102 07 03 00 00001f40 00000608"
    expected = bytes.fromhex(f"C5E51840FD59BB49 {parameters} 0001 0001 {grant}") + bytes(range(48))
    assert HEADER.pack() == expected
    assert FrameHeader.unpack(expected) == HEADER


def test_a_header_of_the_wrong_length_is_nothing():
    data = HEADER.pack()
    assert all(FrameHeader.unpack(data[:length]) is None for length in range(len(data)))
    assert FrameHeader.unpack(data + b"\0") is None


@pytest.mark.parametrize("gap_frames", [0, 9])
def test_a_header_with_an_impossible_gap_is_nothing(gap_frames):
    assert (
        FrameHeader.unpack(FrameHeader(replace(PARAMETERS, gap_frames=gap_frames)).pack()) is None
    )


@settings(derandomize=True)
@given(st.binary(max_size=300), st.sampled_from([b"", PSYNC]))
def test_random_bytes_are_never_a_header(data, prefix):
    assert FrameHeader.unpack(prefix + data) is None


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
def test_the_longest_header_ends_before_its_mirror_begins(profile):
    assert profile.downstream_modem.duration_ps(codeword_symbols(MAX_HEADER_BYTES)) < STAGGER_PS
