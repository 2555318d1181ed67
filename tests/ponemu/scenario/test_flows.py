import gzip
import struct

import pytest

from mac.burst import BURST_HEADER_SYMBOLS
from mac.profiles import PROFILES
from mac.timing import FRAME_PS
from olt.flows.placement import BurstShape
from ponemu.errors import InputError
from ponemu.scenario import load_scenario
from ponemu.scenario.admission import BURST_OVERHEAD_SYMBOLS, line_capacities
from ponemu.scenario.advice import warnings_about
from tests.ponemu.scenario.pcap_files import block, pcap, pcapng


def with_flow(onu=None, scenario=None, **flow):
    onus = [{"name": "a", "flows": [{"name": "f", **flow}], **(onu or {})}]
    return load_scenario({"onus": onus, **(scenario or {})})


@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        ({}, "onus.a.flows.f.rate_mbps: is required, unless"),
        ({"rate_mbs": 1}, "did you mean 'rate_mbps'"),
        ({"rate_mbps": 0}, "rate_mbps: should be greater"),
        (
            {"rate_mbps": 1, "packet_bytes": 9601},
            "packet_bytes: should be less than or equal to 9600",
        ),
        ({"rate_mbps": 1, "packet_bytes": [64, 0]}, "packet_bytes.1: should be greater"),
        ({"rate_mbps": 1, "packet_bytes": []}, "a list of sizes"),
        ({"rate_mbps": 1e5, "packet_bytes": 1}, "more than a packet a nanosecond"),
        ({"rate_mbps": 1, "arrivals": "on_off", "on_ms": 1}, "off_ms: is required"),
        ({"rate_mbps": 1, "on_ms": 1}, "on_ms: has a meaning only with arrivals: on_off"),
        ({"rate_mbps": 1, "fixed_mbps": 5, "assured_mbps": 5, "max_mbps": 9}, "max_mbps: is below"),
        ({"rate_mbps": 1, "start_ms": 2, "stop_ms": 2}, "stop_ms: should be after"),
        ({"rate_mbps": 1, "queue_kb": 1}, "cannot hold a packet of 1,500 bytes"),
        ({"rate_mbps": 1, "name": "send-up"}, "is reserved"),
        ({"pcap": "missing.pcap"}, "pcap: cannot read .*missing.pcap: No such file"),
        ({"pcap": __file__}, "is not a pcap or pcapng file"),
    ],
)
def test_a_bad_flow_is_refused_with_the_cause(flow, cause):
    with pytest.raises(InputError, match=cause):
        with_flow(**flow)


def test_an_onus_flows_have_distinct_names():
    with pytest.raises(InputError, match="duplicate flow name 'f'"):
        load_scenario({"onus": [{"name": "a", "flows": [{"name": "f", "rate_mbps": 1}] * 2}]})


def test_a_flows_numbers_can_be_drawn_set_and_saved():
    flow = {"name": "f", "rate_mbps": {"uniform": [1, 9]}, "packet_bytes": {"uniform": [64, 99]}}
    written = {"onus": [{"name": "a", "count": 3, "flows": [flow]}]}
    scenario = load_scenario(written, {"onus.a-2.flows.f.max_mbps": 7})
    assert len({onu.flows[0].rate_mbps for onu in scenario.onus}) == 3
    assert [onu.flows[0].max_mbps for onu in scenario.onus] == [None, 7, None]
    assert load_scenario(scenario.as_data()) == scenario
    with pytest.raises(InputError, match="unknown flow 'g'"):
        load_scenario(written, {"onus.a.flows.g.max_mbps": 7})


def test_an_expectation_names_a_flow_that_some_onu_has():
    def load(metric):
        onus = [{"name": "bare"}, {"name": "a", "flows": [{"name": "video", "rate_mbps": 1}]}]
        return load_scenario({"onus": onus, "expect": [{"metric": metric, "max": 0}]})

    assert load("onus.*.flows.video.packets_lost").expect
    assert load("onus.*.flows.*.latency_us.mean").expect
    with pytest.raises(InputError, match="did you mean 'video'"):
        load("onus.*.flows.vido.packets_lost")
    with pytest.raises(InputError, match="no such ONU has a flow"):
        load("onus.bare.flows.video.packets_lost")


@pytest.mark.parametrize("direction", ["upstream", "downstream"])
@pytest.mark.parametrize(
    ("onu", "scenario", "flow", "most_mbps"),
    [
        ({}, {}, {}, 29_500),
        ({"modulation": "16qam"}, {}, {}, 59_000),
        ({}, {}, {"packet_bytes": 8, "rate_mbps": 1}, 14_800),
        ({"count": 7}, {}, {}, 14_700),  # two must share a subcarrier
        ({"count": 2}, {"olt": {"iq_calibration": False}}, {}, 14_700),
    ],
)
def test_guarantees_that_cannot_be_met_are_refused(direction, onu, scenario, flow, most_mbps):
    flow = {"rate_mbps": 1, "direction": direction} | flow
    assert with_flow(onu, scenario, **flow, assured_mbps=0.98 * most_mbps)
    with pytest.raises(
        InputError, match=f"onus: the {direction} fixed_mbps and assured_mbps .*cannot"
    ):
        with_flow(onu, scenario, **flow, fixed_mbps=0.5 * most_mbps, assured_mbps=0.52 * most_mbps)


def test_periodic_traffic_and_quiet_windows_count_against_guarantees():
    assert with_flow(rate_mbps=1, assured_mbps=25_000)
    heavy = {"traffic": {"packet_bytes": 1500, "interval_us": 2}}
    for onu, scenario in ((heavy, {}), ({}, {"olt": {"activation": "quiet_window"}})):
        with pytest.raises(InputError, match="cannot be guaranteed"):
            with_flow(onu, scenario, rate_mbps=1, assured_mbps=25_000)


@pytest.mark.parametrize("name", PROFILES)
def test_the_checks_figures_are_those_of_the_real_bursts(name):
    profile, lines = PROFILES[name], line_capacities(load_scenario({"profile": name, "onus": []}))
    up = profile.upstream_modem
    shapes = {
        "upstream": BurstShape(up.duration_ps, BURST_HEADER_SYMBOLS, up.grid_ps),
        "downstream": BurstShape(profile.downstream_modem.duration_ps, 0, 1000),
    }
    for direction, shape in shapes.items():
        line = lines[direction]
        assert line.subcarriers == len(getattr(profile, direction).centres_hz)
        assert line.subcarrier_mbps("qpsk") == pytest.approx(8e6 / shape.byte_ps, rel=2e-3)
        allowed_ps = BURST_OVERHEAD_SYMBOLS * shape.byte_ps * 1916 / 4480 + 48_000
        assert shape.overhead_ps <= allowed_ps + 1e-3 * FRAME_PS


def test_doubtful_flows_get_a_warning_before_the_run():
    scenario = with_flow({"modulation": "16qam", "snr_db": 11}, rate_mbps=1, surplus="none")
    assert [text.split()[4] for text in warnings_about(scenario)] == ["lose", "never"]
    assert not list(warnings_about(with_flow({"modulation": "16qam"}, rate_mbps=1)))


PACKETS = [(1000.5, b"a" * 61), (1000.500002, b"b" * 9600), (1001.25, b"c")]
FILES = {
    "pcap": pcap(PACKETS),
    "big-endian": pcap(PACKETS, ">"),
    "nanoseconds": pcap(PACKETS, per_second=10**9),
    "gzip": gzip.compress(pcap(PACKETS)),
    "pcapng": pcapng(PACKETS),
    "big-endian pcapng": pcapng(PACKETS, ">", [9]),
    "two interfaces": pcapng(PACKETS, digits=[9, 6]),
    "two sections": pcapng(PACKETS[:1], digits=[9]) + pcapng(PACKETS[1:], ">"),
}


def replay_of(content, folder):
    (folder / "call").write_bytes(content)
    scenario = with_flow(pcap=str(folder / "call"))
    return scenario.onus[0].flows[0].replay, " ".join(warnings_about(scenario))


@pytest.mark.parametrize("kind", FILES)
def test_a_capture_file_is_read_however_it_was_saved(kind, tmp_path):
    replay, warnings = replay_of(FILES[kind], tmp_path)
    assert replay.times_ps == [0, 2_000_000, 750_000_000_000]
    assert (replay.packets, warnings) == ([data for _, data in PACKETS], "")


def test_a_packet_without_a_time_or_before_its_time_keeps_its_place(tmp_path):
    simple = block(3, struct.pack("<I", 5) + b"plain")
    replay, _ = replay_of(pcapng([(5, b"a"), (7, b"b"), (6, b"c")]) + simple, tmp_path)
    assert replay.packets == [b"a", b"b", b"c", b"plain"]
    assert replay.times_ps == [0] + [2 * 10**12] * 3


@pytest.mark.parametrize(
    ("content", "count", "remark"),
    [
        (pcap(PACKETS)[:-30], 1, "cut short or damaged, and is read up to its packet 1"),
        (pcapng(PACKETS)[:-40], 2, "cut short or damaged, and is read up to its packet 2"),
        (pcap(PACKETS, snap_bytes=96), 3, "only the start of 1 packet"),
        (pcap([*PACKETS, (1002, bytes(20_000))]), 4, "1 packet outside 1 to 9,600 bytes"),
    ],
    ids=["pcap", "pcapng", "snap length", "offloading"],
)
def test_what_cannot_be_replayed_as_captured_is_named(content, count, remark, tmp_path):
    replay, warnings = replay_of(content, tmp_path)
    assert len(replay.packets) == count
    assert remark in warnings


def test_an_empty_file_and_a_rate_beside_a_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no packets"):
        replay_of(pcap([]), tmp_path)
    replay_of(pcap(PACKETS), tmp_path)
    with pytest.raises(InputError, match="rate_mbps: has no meaning beside pcap"):
        with_flow(pcap=str(tmp_path / "call"), rate_mbps=5)
