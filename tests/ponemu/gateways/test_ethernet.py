"""Classifiers and actions, on frames that dpkt builds and reads."""

import dpkt
import pytest
from voltha_protos.openolt_pb2 import Action, Classifier

from ponemu.gateways.openolt.ethernet import Frame

DHCP = dpkt.ip.IP(p=17, src=bytes(4), dst=b"\xff" * 4, data=dpkt.udp.UDP(sport=68, dport=67))


def frame(*tags):
    words = "".join(f"8100{priority << 13 | vid:04x}" for priority, vid in tags)
    return bytes.fromhex(f"ffffffffffff020000000001{words}0800") + bytes(DHCP)


@pytest.mark.parametrize(
    ("tags", "right", "wrong"),
    [
        ([], {"pkt_tag_type": "untagged", "eth_type": 0x800}, {"eth_type": 0x888E}),
        ([], {"o_vid": 4096}, {"o_vid": 7}),
        ([(5, 7)], {"o_vid": 7, "o_pbits": 255}, {"o_vid": 8}),
        ([(5, 7)], {"o_pbits": 5}, {"o_pbits": 0}),
        ([(0, 7)], {"pkt_tag_type": "single_tag"}, {"pkt_tag_type": "double_tag"}),
        ([(0, 7), (0, 9)], {"o_vid": 7, "i_vid": 9}, {"i_vid": 7}),
        ([(0, 7)], {"ip_proto": 17, "src_port": 68, "dst_port": 67}, {"dst_port": 68}),
        ([], {"dst_mac": b"\xff" * 6, "dst_ip": 2**32 - 1}, {"src_mac": bytes(6)}),
    ],
)
def test_a_frame_matches_only_if_it_has_every_field(tags, right, wrong):
    assert Frame.of(frame(*tags)).matches(Classifier(**right))
    assert not Frame.of(frame(*tags)).matches(Classifier(**right | wrong))


@pytest.mark.parametrize(
    ("before", "commands", "after"),
    [
        ([(3, 7)], [], [(3, 7)]),
        ([(3, 7)], ["add_outer_tag"], [(3, 900), (3, 7)]),
        ([(3, 7)], ["add_outer_tag", "remark_outer_pbits"], [(6, 900), (3, 7)]),
        ([(1, 900), (3, 7)], ["remove_outer_tag"], [(3, 7)]),
        ([(1, 5), (3, 7)], ["translate_outer_tag", "translate_inner_tag"], [(1, 900), (3, 8)]),
        ([], ["remove_outer_tag", "translate_inner_tag"], []),
    ],
)
def test_an_action_changes_the_tags_and_nothing_else(before, commands, after):
    action = Action(cmd=dict.fromkeys(commands, True), o_vid=900, o_pbits=6, i_vid=8)
    assert bytes(Frame.of(frame(*before)).after(action)) == frame(*after)


def test_a_frame_that_is_cut_anywhere_stays_as_it_is():
    whole = frame((1, 2), (3, 4))
    for data in (whole[:end] for end in range(len(whole))):
        assert bytes(Frame.of(data)) == data
        assert Frame.of(data).matches(Classifier(o_pbits=255))
