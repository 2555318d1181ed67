"""The bandwidth allocation in closed loop, against the ITU's model and queueing formulas."""

import math
import random
from collections import defaultdict
from functools import partial
from itertools import pairwise

import pytest
from scipy import optimize

import ponemu
from mac.header import MAX_HEADER_BYTES
from phy.node import Describe
from tests.integration.logged import IMPAIRED, Log, run_logged

FRAME_US = 125
NA, BE = "non_assured", "best_effort"
CONTRACTS = [(0, 0.1, 0.9, NA), (0, 0.3, 0.9, NA), (0, 0, 0.6, BE), (0.05, 0, 0.05, "none")]
CONTRACTS += [(0, 0.1, 0.4, BE)]
"""The fixed, assured and maximum rates, as shares of a subcarrier, and the eligibility."""

# Four bits a symbol, 15 of 16 symbols, the FEC's rate, XGEM's header, and the rogue watch or gap.
CAPACITY_MBPS = {
    direction: 40_000 * 15 / 16 * 1916 / 2240 * 1500 / 1508 * (1 - dark_us / FRAME_US)
    for direction, dark_us in (("upstream", 4), ("downstream", 2))
}

run_abstract = partial(run_logged, fidelity="abstract")


def itu_model(contracts, loads, capacity):
    rates = [min(f + a, max(f, load)) for (f, a, *_), load in zip(contracts, loads, strict=True)]
    for eligibility in (NA, BE):

        def at(level, rates=rates, eligibility=eligibility):
            return [
                max(rate, min(rate + level * (f + a if kind == NA else m - f - a), m, load))
                if kind == eligibility
                else rate
                for (f, a, m, kind), load, rate in zip(contracts, loads, rates, strict=True)
            ]

        if sum(at(1e6)) > capacity:
            return at(optimize.brentq(lambda level: sum(at(level)) - capacity, 0, 1e6))
        rates = at(1e6)
    return rates


def flows_of(contracts, loads, direction, **keys):
    unit = CAPACITY_MBPS[direction]
    return [
        {"name": str(n), "direction": direction, "rate_mbps": load * unit, "surplus": kind}
        | {"fixed_mbps": f * unit, "assured_mbps": a * unit, "max_mbps": m * unit, **keys}
        for n, ((f, a, m, kind), load) in enumerate(zip(contracts, loads, strict=True))
    ]


def rates_of(result, onu="a"):
    return [flow["throughput_mbps"] for flow in result["onus"][onu]["flows"].values()]


@pytest.mark.parametrize(
    ("direction", "loads"),
    [
        ("upstream", [0.9, 0.9, 0.9, 0.03, 0.05]),
        ("upstream", [0.15, 0.35, 0.9, 0.05, 0.9]),
        ("upstream", [0.05, 0.1, 0.9, 0.2, 0.1]),
        ("downstream", [0.15, 0.35, 0.9, 0.05, 0.9]),
    ],
)
def test_steady_rates_follow_the_itu_model(direction, loads):
    flows = flows_of(CONTRACTS, loads, direction)
    result, _ = run_abstract([{"name": "a", "drop_km": 20, "flows": flows}], 8, measure_from_ms=4)
    shares = map(min, itu_model(CONTRACTS, loads, 1), loads)
    wanted = [share * CAPACITY_MBPS[direction] for share in shares]
    assert rates_of(result) == pytest.approx(wanted, rel=0.05, abs=1)


@pytest.mark.parametrize("packet_bytes", [1, 64, [64, 1500, 9600]])
def test_rates_count_the_packets_own_bytes_however_small(packet_bytes):
    mbps = 5 if packet_bytes == 1 else 300
    source = {"rate_mbps": 3 * mbps, "packet_bytes": packet_bytes, "surplus": "none"}
    flows = [
        source | {"name": "fixed", "fixed_mbps": mbps},
        source | {"name": "assured", "assured_mbps": mbps},
        source | {"name": "capped", "max_mbps": mbps, "surplus": BE},
        source | {"name": "down", "direction": "downstream", "max_mbps": mbps, "surplus": BE},
    ]
    result, _ = run_abstract([{"name": "a", "flows": flows}], 13, measure_from_ms=3)
    assert rates_of(result) == pytest.approx([mbps] * 4, rel=0.04)


def test_after_a_load_step_the_assured_rate_is_back_in_2_ms_and_all_converge_in_6():
    loads, step_ms = [0.2, 0.9, 0.9, 0.05, 0.9], 4
    flows = flows_of(CONTRACTS, loads, "upstream")
    flows[1]["start_ms"] = step_ms
    _, log = run_abstract([{"name": "a", "drop_km": 20, "flows": flows}], step_ms + 6.5)

    def shares(from_ms):
        packets = defaultdict(int)
        for sent in log.find("data_sent"):
            if 0 <= sent.time_ps / 1e9 - from_ms < 0.5:
                packets[sent.fields["port"] - 1024] += sent.fields["count"]
        return [packets[n] * 12_000 / 500 / CAPACITY_MBPS["upstream"] for n in range(5)]

    assert shares(step_ms - 0.5)[2] > 0.35  # the best effort had what is now taken from it
    assert shares(step_ms + 0.5)[1] >= 0.3
    assert shares(step_ms + 5.5) == pytest.approx(
        itu_model(CONTRACTS, loads, 1), rel=0.05, abs=1e-3
    )


WAITS_US = {
    "ample fixed grant": ({"rate_mbps": 500, "fixed_mbps": 4000}, 20, FRAME_US / 2),
    "one packet a frame": ({"rate_mbps": 48, "fixed_mbps": 96}, 20, FRAME_US / (2 * (1 - 0.5))),
    # A report is answered by the first header that is built after it has come in.
    "reported, near": ({"rate_mbps": 500, "surplus": BE}, 5, FRAME_US / 2 + 1 * FRAME_US),
    "reported, far": ({"rate_mbps": 500, "surplus": BE}, 30, FRAME_US / 2 + 3 * FRAME_US),
}


@pytest.mark.slow
@pytest.mark.parametrize("service", WAITS_US)
def test_mean_waits_follow_the_formulas(service):
    terms, reach_km, wait_us = WAITS_US[service]
    flow = {"name": "f", "arrivals": "poisson", "surplus": "none"} | terms
    duration_ms = 2000 if service == "one packet a frame" else 100
    olt = {"reach_km": [0, reach_km], "window_interval_ms": 1e3}
    onus = [{"name": "a", "flows": [flow]}]
    result, log = run_abstract(onus, duration_ms, measure_from_ms=4, olt=olt)
    # A burst is closed 11 µs before it begins, and its packets are delivered when it has ended.
    burst_us = log.find("grant", kind="data")[-1].fields["duration_ps"] / 1e6
    mean_us = result["onus"]["a"]["flows"]["f"]["latency_us"]["mean"]
    assert mean_us - 11 - burst_us == pytest.approx(wait_us, rel=0.05)


def saturating(direction, **keys):
    return {"name": direction, "direction": direction, "rate_mbps": 34_000, **keys}


BOTH_WAYS = [saturating("upstream"), saturating("downstream")]


@pytest.mark.slow
def test_sixteen_onus_join_beneath_a_full_line_without_harm_or_delay():
    def run(**changes):
        return ponemu.run_scenario("full-line", {"strict": True} | changes)

    full, idle = run(), run(**{"onus.bulk.flows": [], "expect": []})
    alone = run(**{"onus.home.power_on_ms": None, "expect": []})
    assert full["status"] == "passed"
    for n in range(1, 17):
        times_ms = [one["onus"][f"home-{n}"]["activation_ms"] for one in (full, idle)]
        assert times_ms[0] < times_ms[1] + 1
    fixed, undisturbed = (one["onus"]["mast"]["flows"]["fronthaul"] for one in (full, alone))
    assert fixed["packets_lost"] == 0
    assert fixed["latency_us"]["max"] == pytest.approx(undisturbed["latency_us"]["max"], abs=5)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["upstream", "downstream"])
def test_the_full_line_is_confirmed_on_samples(direction):
    flow = saturating(direction, start_ms=1.5)
    onus = [IMPAIRED | {"name": "a", "count": 6, "drop_km": 0.5, "flows": [flow]}]
    result, _ = run_logged(onus, 2.25, measure_from_ms=1.875, olt={"reach_km": [0, 1]})
    assert 160 < result[direction]["throughput_gbps"] < result[direction]["capacity_gbps"]
    assert result[direction]["occupancy"] > 0.9
    assert (result["collisions"], result["warnings"]) == (0, [])


def test_onus_are_moved_to_free_subcarriers_by_load_and_then_stay():
    """The seventh to join shares the first one's subcarriers."""
    onus = [{"name": "a", "flows": BOTH_WAYS}, {"name": "idle", "count": 5, "power_on_ms": 0.2}]
    onus += [{"name": "b", "power_on_ms": 1.5, "flows": BOTH_WAYS}]
    result, log = run_abstract(onus, 6, measure_from_ms=4.5, olt={"reach_km": [0, 1]})
    assert sorted(moved.fields["direction"] for moved in log.find("onu_moved")) == [
        "downstream",
        "upstream",
    ]
    for name in "ab":
        assert rates_of(result, name) == pytest.approx([*CAPACITY_MBPS.values()], rel=0.03)
    assert result["collisions"] == 0


def test_without_calibration_a_mirror_stays_dark_and_nobody_is_moved():
    onus = [IMPAIRED | {"name": "a", "count": 2, "flows": BOTH_WAYS}]
    result, log = run_abstract(onus, 4, measure_from_ms=3, olt={"iq_calibration": False})
    assert not log.find("onu_moved")
    for direction in CAPACITY_MBPS:
        line = result[direction]
        assert 0.85 < sum(line["subcarrier_occupancy"]) < 1
        assert 0.85 < line["throughput_gbps"] / line["capacity_gbps"] < 1


@pytest.mark.parametrize("activation", ["overlay", "quiet_window"])
def test_guarantees_up_to_the_limit_hold_and_newcomers_still_join(activation):
    mbps = {"overlay": 29_000, "quiet_window": 18_000}[activation]
    flows = [saturating("upstream", fixed_mbps=mbps, surplus="none", packet_bytes=9600)]
    onus = [{"name": "a", "count": 2, "flows": flows}]
    onus += [IMPAIRED | {"name": "late", "power_on_ms": 4}]
    result, _ = run_abstract(onus, 18, measure_from_ms=12, olt={"activation": activation})
    assert result["onus"]["late"]["state"] == "operation"
    assert rates_of(result, "a-1") + rates_of(result, "a-2") == pytest.approx([mbps] * 2, rel=0.05)


@pytest.mark.slow
def test_more_flows_than_a_header_can_grant_take_turns():
    flows = [{"name": f"f{n}", "rate_mbps": 40, "packet_bytes": 500} for n in range(50)]
    onus = [{"name": "a", "count": 24, "flows": flows}]
    result, _ = run_abstract(onus, 4, measure_from_ms=2.5, olt={"reach_km": [0, 1], "codes": 128})
    operating = [onu for onu in result["onus"].values() if onu["activation_ms"] < 2]
    assert len(operating) * len(flows) > 1000
    for onu in operating:
        assert min(flow["packets_delivered"] for flow in onu["flows"].values()) > 5


def strict_priority(demands, capacity_bytes):
    shares = {}
    for demand in sorted(demands, key=lambda demand: -demand.port):
        shares[demand.alloc_id] = min(demand.backlog_bytes, capacity_bytes)
        capacity_bytes -= shares[demand.alloc_id]
    return shares


def test_a_users_policy_decides_the_shares():
    flows = [
        saturating("upstream", name="low"),
        saturating("upstream", name="high", rate_mbps=25e3),
    ]
    factories = {"olt": partial(ponemu.Olt, dba=strict_priority)}
    result, _ = run_abstract(
        [{"name": "a", "flows": flows}], 5, measure_from_ms=3, factories=factories
    )
    assert rates_of(result) == pytest.approx([CAPACITY_MBPS["upstream"] - 25e3, 25e3], rel=0.06)


class Headers(Log):
    longest_bytes = 0

    def on_step(self, turn, actions, arrivals):
        super().on_step(turn, actions, arrivals)
        for action in actions:
            if isinstance(action, Describe) and action.label.kind == "header":
                self.longest_bytes = max(self.longest_bytes, len(action.burst.codewords[0]))


@pytest.mark.parametrize("calibrates", [True, False])
def test_no_policy_can_break_the_guard_mirror_and_header_rules(calibrates):
    rng, log = random.Random(0), Headers()

    def wild(demands, capacity_bytes):
        values = [-5, 0, 1, 17, 1e4, 1e12, math.inf, math.nan]
        return {12345: 1e6} | {demand.alloc_id: rng.choice(values) for demand in demands}

    flows = [{"name": f"f{n}", "rate_mbps": 100} for n in range(12)]
    onus = [{"name": "a", "count": 6, "flows": flows}, {"name": "late", "power_on_ms": 1.5}]
    scenario = {"onus": onus, "duration_ms": 3, "olt": {"iq_calibration": calibrates}}
    factories = {"olt": partial(ponemu.Olt, dba=wild)}
    result = ponemu.run_scenario(
        scenario, fidelity="abstract", factories=factories, observers=[log]
    )
    assert result["onus"]["late"]["state"] == "operation"
    assert [alarm.fields["kind"] for alarm in log.find("alarm")] == ["policy_fault"]
    assert log.longest_bytes <= MAX_HEADER_BYTES
    lanes = defaultdict(list)
    for burst in log.arrivals:
        if (subcarrier := burst.label.subcarrier) is not None:
            lanes[subcarrier if calibrates else min(subcarrier, 5 - subcarrier)].append(burst)
    assert len(lanes) == (6 if calibrates else 1)
    for bursts in lanes.values():
        bursts.sort(key=lambda burst: burst.arrival_ps)
        assert min(b.arrival_ps - a.end_ps for a, b in pairwise(bursts)) > 45_000
