"""Joining, stopping a rogue and throughput on a busy line: a grid in the abstract fidelity."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import pytest

from mac.profiles import PROFILES
from tests.integration.logged import Log, interval_us, run_scenario

LOADS = 0.5, 0.8, 0.9, 0.95, 1.0, 1.5
SETTLED_MS, LATE_MS, ROGUE_MS, END_MS = 1.0, 1.5, 3.0, 4.25


class Outcome(NamedTuple):
    join_ms: float
    states: list[str]
    innocent_collisions: int
    carried: float
    """The share of the subcarrier's time that the packets delivered before the rogue would fill."""


def traffic(profile, packet_bytes, load):
    return {"packet_bytes": packet_bytes, "interval_us": interval_us(profile, packet_bytes, load)}


def run(scenario, fidelity="abstract"):
    log = Log()
    return run_scenario(scenario, fidelity=fidelity, observers=[log]), log


def carried(log, name, profile, packet_bytes, from_ms, until_ms):
    """Time between two deliveries, so that no burst counts in part."""
    deliveries = log.find("packets_delivered", onu=name)
    first, *rest = [one for one in deliveries if from_ms <= one.time_ps / 1e9 < until_ms]
    packets = sum(len(one.fields["sequences"]) for one in rest)
    return (
        packets * interval_us(profile, packet_bytes, 1) * 1e6 / (rest[-1].time_ps - first.time_ps)
    )


@cache
def outcome(profile, packet_bytes, load, fidelity="abstract"):
    busy = {"traffic": traffic(profile, packet_bytes, load)} if load else {}
    result, log = run(
        {
            "profile": profile,
            "duration_ms": END_MS,
            "olt": {"reach_km": [0, 2]},
            "onus": [
                {"name": "busy", "drop_km": 1, "snr_db": 20} | busy,
                {"name": "bad", "drop_km": 2, "snr_db": 20, "power_on_ms": 0.3},
                {"name": "late", "drop_km": 1.5, "snr_db": 20, "power_on_ms": LATE_MS},
            ],
            "events": [{"at_ms": ROGUE_MS, "action": "rogue", "onu": "bad"}],
        },
        fidelity,
    )
    collided = [(one.fields["onu"], *one.fields["met"]) for one in log.find("collision")]
    return Outcome(
        result["onus"]["late"]["activation_ms"],
        [onu["state"] for onu in result["onus"].values()],
        sum("bad" not in names for names in collided),
        load and carried(log, "busy", profile, packet_bytes, SETTLED_MS, ROGUE_MS),
    )


def assert_orderly(loaded, idle):
    assert loaded.states == ["operation", "stopped", "operation"]
    assert loaded.join_ms <= idle.join_ms + 0.5
    assert loaded.innocent_collisions == 0


def grid():
    """The small packets of DSCM are as small as the least interval of 0.1 µs allows."""
    for profile in PROFILES:
        for packet_bytes in (64 if profile == "ofdma-256" else 400), 9000:
            is_quick = (profile, packet_bytes) == ("dscm-6x10", 9000)
            yield pytest.param(profile, packet_bytes, marks=[] if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("profile", "packet_bytes"), list(grid()))
def test_at_any_load_a_newcomer_joins_a_rogue_is_stopped_and_throughput_has_no_cliff(
    profile, packet_bytes
):
    outcomes = [outcome(profile, packet_bytes, load) for load in LOADS]
    for loaded in outcomes:
        assert_orderly(loaded, outcome(profile, 0, 0))
    shares = [one.carried for one in outcomes]
    assert shares[:2] == pytest.approx(LOADS[:2], abs=0.02)
    assert shares[-1] > 0.88
    # A window of 2 ms begins and ends on bursts of unlike lengths, which is worth up to 0.5 %.
    assert all(more >= less - 0.005 for less, more in pairwise(shares))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "packet_bytes", "load"), [("dscm-4x8", 9000, 1.5), ("ofdma-256", 64, 0.95)]
)
def test_samples_agree_with_the_abstract_fidelity(profile, packet_bytes, load):
    sampled = outcome(profile, packet_bytes, load, "samples")
    assert_orderly(sampled, outcome(profile, 0, 0, "samples"))
    assert sampled.carried == pytest.approx(outcome(profile, packet_bytes, load).carried, abs=0.01)


@pytest.mark.slow
def test_overloaded_onus_share_alike_whatever_their_packets_and_a_modest_one_loses_nothing():
    profile, sizes = "ofdma-256", {"small": 200, "large": 1500}
    onus = [
        {"name": name, "count": 4, "traffic": traffic(profile, packet_bytes, 1.0)}
        for name, packet_bytes in sizes.items()
    ]
    modest = {"name": "modest", "power_on_ms": 1.5, "traffic": traffic(profile, 256, 0.05)}
    scenario = {"profile": profile, "duration_ms": 6, "olt": {"reach_km": [0, 2]}}
    onus[1]["power_on_ms"] = 0.75
    result, log = run(scenario | {"onus": [*onus, modest]})

    users = {}
    for one in log.arrivals[-60:]:
        users.setdefault(one.label.subcarrier, set()).add(one.node)
    for names in users.values():
        greedy = names - {"modest"}
        shares = [carried(log, n, profile, sizes[n.split("-")[0]], 3, 6) for n in greedy]
        assert len(shares) == 2
        assert shares[0] == pytest.approx(shares[1], rel=0.1)
        assert sum(shares) > 0.75
    upstream = result["onus"]["modest"]["upstream"]
    assert (upstream["packets_lost"], result["collisions"]) == (0, 0)
    assert upstream["latency_us"]["max"] < 500
