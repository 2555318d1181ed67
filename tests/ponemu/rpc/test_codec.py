import struct
import subprocess
import sys

import numpy as np
import pytest

from phy import node
from phy.block import Block
from phy.described import Demodulation, Demodulator, Description
from ponemu.rpc import codec
from ponemu.rpc.generated import node_pb2 as wire

BLOCK = Block(-5, 16e9, -6.25e9, np.array([[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]], np.complex64))
BANDS = (node.Band(6.25e9, 16e9), node.Band(-6.25e9, 16e9))


def sent(message):
    return type(message).FromString(message.SerializeToString())


def test_actions_survive_and_none_stays_apart_from_zero():
    actions = [
        node.Listen("a", 2**62, 7, BANDS),
        node.Listen("b", 0, 7, BANDS, node.Trigger(9e9, -3.0, 0)),
        node.Listen("c", 0, 7, BANDS, node.Trigger(0.0)),
        node.Tune(laser_hz=0.0),
        node.Tune(),
        node.WakeAt("", 0),
        node.Event("é", {"third": 1 / 3, "big": 2**62 + 1, "nothing": None, "pair": [1, 2.0]}),
    ]
    assert codec.unpack_actions(sent(codec.pack_reply(actions)).reply) == actions


def test_inputs_survive():
    inputs = [node.Command("disable", {"serial": "X"}), node.Wake(""), node.Packet(0, b"")]
    step = sent(codec.pack_step(-3, inputs)).step
    assert (step.now_ps, codec.unpack_inputs(step)) == (-3, inputs)


def test_descriptions_and_what_becomes_of_them_survive():
    burst = Description("ofdm", 2**62, 7, -1e9 / 3, 1e9, 0.1, 2, 9, (b"a", b"\0"), b"iq")
    spread = Demodulator(
        "spread", 35e9, (1.0, -2.0), 0.1, 0, b"iq", "bps", (1, -1), (0.5, 2.0), True
    )
    actions = [
        node.Describe(burst, node.Label("data", 0)),
        node.Listen("a", 0, 7, BANDS, None, spread),
        node.Listen("b", 0, 7, BANDS, node.Trigger(9e9), Demodulator("", 0.0)),
    ]
    assert codec.unpack_actions(sent(codec.pack_reply(actions)).reply) == actions
    heard = Demodulation(0.0, -1 / 3, 0.0, 9, (None, b"\0"), (3, 0), (0, 1), (0.1, 0.2))
    inputs = [node.Demodulated("", 0, None), node.Demodulated("a", -1, heard)]
    assert codec.unpack_inputs(sent(codec.pack_step(0, inputs)).step) == inputs


def test_an_empty_reply_is_still_a_reply():
    assert sent(codec.pack_reply([])).HasField("reply")


@pytest.mark.parametrize("order", "CF")
def test_samples_travel_as_x_then_y_in_little_endian_floats(order):
    block = Block(-5, 16e9, -6.25e9, np.array(BLOCK.samples, order=order))
    reply = sent(codec.pack_reply([node.Transmit((block,), node.Label("data", 0))])).reply
    assert reply.actions[0].transmit.blocks[0].samples == struct.pack("<8f", *range(1, 9))
    (transmit,) = codec.unpack_actions(reply)
    (again,) = transmit.blocks
    assert transmit.label == node.Label("data", 0, None)
    assert (again.start_ps, again.rate_hz, again.centre_hz) == (-5, 16e9, -6.25e9)
    np.testing.assert_array_equal(again.samples, BLOCK.samples)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({}, "no known kind"),
        ({"transmit": {"blocks": [{"samples": bytes(24)}]}}, "wrong length"),
        ({"event": {"fields_json": "[1]"}}, "not a JSON object"),
        ({"event": {"fields_json": "{"}}, "not a JSON object"),
    ],
)
def test_what_is_no_action_is_refused(action, message):
    with pytest.raises(ValueError, match=message):
        codec.unpack_actions(wire.Reply(actions=[action]))


def test_the_stubs_are_current():
    subprocess.run([sys.executable, "-m", "ponemu.rpc.generate", "--check"], check=True)
