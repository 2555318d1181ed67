import errno
import os

import pytest

from ponemu.errors import InputError
from ponemu.gateways.tap.bridge import LearningBridge
from ponemu.gateways.tap.device import TapDevice, parse_taps

A, B, ALL = b"\2aaaaa", b"\2bbbbb", b"\xff" * 6


def test_the_bridge_floods_until_it_has_learnt_and_follows_a_host_that_moves():
    bridge = LearningBridge(["olt", "north", "south"])

    def forward(destination, source, port):
        return bridge.forward(destination + source + b"\x08\x00", port)

    assert forward(B, A, "north") == ["olt", "south"]
    assert forward(A, B, "south") == ["north"]
    assert forward(B, A, "north") == ["south"]
    assert forward(ALL, B, "olt") == ["north", "south"]
    assert forward(B, A, "north") == ["olt"]
    assert forward(B, b"\2ccccc", "olt") == []
    assert bridge.forward(b"runt", "olt") == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["pon0"], "should be NODE=INTERFACE"),
        (["nrth=pon0"], "did you mean 'north'"),
        (["olt=a-name-that-is-too-long"], "up to 15 bytes"),
        (["olt=a/b"], "no space"),
        (["olt=pon0", "north=pon0"], "pon0 is named twice"),
        (["olt=pon0", "olt=pon1"], "olt is named twice"),
    ],
)
def test_a_bad_option_is_refused_with_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        parse_taps(options, ["north"])


@pytest.mark.parametrize(
    ("number", "needed"), [(errno.EACCES, "CAP_NET_ADMIN"), (errno.ENOENT, "--device /dev/net/tun")]
)
def test_without_the_right_or_the_device_the_message_says_what_is_needed(
    number, needed, monkeypatch
):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("ponemu.gateways.tap.device.os.open", refuse)
    with pytest.raises(InputError, match=needed):
        TapDevice("pon0")
