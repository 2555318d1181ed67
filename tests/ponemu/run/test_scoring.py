"""The scoreboard, fed by hand with cases whose right answers are plain."""

import pytest

from odn import Arrival, Truth
from phy.iq.model import IDEAL_IQ
from phy.node import Label
from phy.units import MS, NS, US
from ponemu.results.trace import Record
from ponemu.run.scoring.events import parse_event
from ponemu.run.scoring.onu import OnuScore
from ponemu.run.scoring.packets import PacketAccount, PacketClock
from ponemu.run.scoring.scoreboard import Scoreboard
from ponemu.run.scoring.statistics import LATENCIES_KEPT, LatencyStatistics

SERIAL = "PEMU00000001"


class Bench:
    """Two ONUs, whose packet n is made at 10 + 100·n µs."""

    def __init__(self, measure_from_ps=0):
        self.logged = []
        self.board = Scoreboard(measure_from_ps, self.logged.append)
        for name in "ab":
            packets = PacketAccount(PacketClock(100 * US, 10 * US), measure_from_ps)
            self.board.add_onu(name, OnuScore(SERIAL, packets, measure_from_ps))

    def log(self, time_us, node, event, **fields):
        report = parse_event(Record.of(time_us * US, node, event, fields))
        if node == "olt":
            self.board.note_olt_event(report, time_us * US)
        else:
            self.board.note_onu_event(node, report, time_us * US)

    def burst(self, node, arrival_ps, subcarrier=0, grant=1, kind="data"):
        arrival = Arrival(
            node=node,
            label=Label(kind, subcarrier, grant),
            arrival_ps=arrival_ps,
            duration_ps=US,
            frequency_error_hz=-2e5,
            image_db=-40.0,
            power_mw=1.0,
            delivered=True,
        )
        self.board.note_arrival(arrival, 0)
        return arrival

    def result(self, name="a"):
        truth = Truth(powered=True, tx_iq=IDEAL_IQ, rx_iq=IDEAL_IQ)
        return self.board.onu_results(lambda _: truth, 10 * MS)[name]

    def packets(self):
        upstream = self.result()["upstream"]
        return [upstream[f"packets_{fate}"] for fate in ("sent", "delivered", "lost")]


def test_what_was_not_measured_is_null():
    result = Bench().result()
    unmeasured = [*result["estimate"].values(), *result["residual"].values()]
    unmeasured += [*result["upstream"]["latency_us"].values(), result["activation_ms"]]
    unmeasured += [
        result[way][key] for way in ("upstream", "downstream") for key in ("ber", "evm_pct")
    ]
    assert set(unmeasured) == {None}


def test_each_packet_is_delivered_lost_or_still_on_its_way():
    bench = Bench()
    bench.log(50, "a", "state", state="operation")
    assert bench.board.onus["a"].packets.make_until(510 * US) == range(1, 6)
    bench.log(510, "a", "packets_sent", first=1, count=3, grant=7)
    bench.log(515, "a", "packets_sent", first=4, count=1, grant=8)
    bench.burst("a", 590 * US, grant=7)
    errors = {"bits": 1000, "bit_errors": 2, "symbols": 100, "error_energy": 4.0}
    bench.log(600, "olt", "burst_received", grant=7, delivered=[1, 3], **errors)
    assert bench.packets() == [5, 2, 1]
    upstream = bench.result()["upstream"]
    assert (upstream["ber"], upstream["evm_pct"]) == (0.002, 20)
    assert (upstream["latency_us"]["p50"], upstream["latency_us"]["max"]) == (390, 490)
    assert bench.logged[0].fields == {"onu": "a", "sequences": [1, 3], "latency_us": [490, 290]}

    bench.board.settle(10 * MS)  # the OLT never spoke of grant 8
    assert bench.packets() == [5, 2, 2]
    bench.log(10_000, "a", "state", state="off")  # with packet 5 in its queue
    assert bench.packets() == [5, 2, 3]


def test_packets_made_before_measuring_do_not_count():
    bench = Bench(measure_from_ps=200 * US)
    bench.log(0, "a", "state", state="operation")
    bench.board.onus["a"].packets.make_until(310 * US)
    bench.log(310, "a", "packets_sent", first=0, count=4, grant=1)
    bench.log(400, "olt", "burst_received", grant=1, delivered=[0, 3])
    assert bench.packets() == [2, 1, 1]


def test_the_residual_is_the_last_data_bursts_and_its_peak_counts_from_measuring():
    bench = Bench(measure_from_ps=1500 * US)
    for grant, (late_ps, kind) in enumerate(
        [(9 * NS, "data"), (-300, "data"), (20, "data"), (5 * NS, "control")], 1
    ):
        bench.log(0, "olt", "grant", grant=grant, arrival_ps=grant * MS)
        bench.burst("a", grant * MS + late_ps, grant=grant, kind=kind)
    residual = bench.result()["residual"]
    assert (residual["timing_ns"], residual["timing_max_ns"]) == (0.02, 0.3)
    assert (residual["frequency_mhz"], residual["image_db"]) == (-0.2, -40)


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        ({}, {"arrival_ps": US - 1}, 2),
        ({}, {"arrival_ps": US}, 0),
        ({}, {"arrival_ps": 0, "subcarrier": 1}, 0),
        ({}, {"arrival_ps": 0, "grant": None, "kind": "rogue"}, 1),
        ({"grant": None}, {"arrival_ps": 0, "grant": None}, 0),
        ({"subcarrier": None}, {"arrival_ps": 0, "subcarrier": None}, 0),
    ],
    ids=["overlap", "back to back", "neighbours", "rogue", "contention", "guard band"],
)
def test_collisions(first, second, count):
    bench = Bench()
    bench.burst("a", 0, **first)
    bench.burst("b", **second)
    bench.board.settle(MS)
    assert bench.board.collisions.count == len(bench.logged) == count


def test_a_burst_that_a_cut_stopped_meets_nothing():
    bench = Bench()
    bench.burst("a", 0)
    bench.burst("b", 0).delivered = False
    bench.board.settle(MS)
    assert bench.board.collisions.count == 0


def test_quiet_time_counts_only_what_has_passed():
    bench = Bench()
    for start_us in (100, 1000, 2000):
        bench.log(0, "olt", "quiet_window", start_ps=start_us * US, duration_ps=250 * US)
    bench.board.settle(1100 * US)
    assert bench.board.quiet_time_us(1100 * US) == 350


def test_a_return_from_lost_sync_is_no_new_activation():
    bench = Bench()
    for time_us, state in enumerate(
        ["operation", "lost_sync", "operation", "initial", "operation"]
    ):
        bench.log(1500 + time_us, "a", "state", state=state)
    assert (bench.result()["activations"], bench.result()["activation_ms"]) == (2, 1.5)


def test_of_two_onus_with_one_serial_number_the_estimate_is_the_holders():
    bench = Bench()
    bench.log(0, "b", "state", state="operation", onu_id=4)
    bench.log(0, "olt", "onu_estimated", serial=SERIAL, onu_id=4, round_trip_ns=5.0)
    assert [bench.result(name)["estimate"]["round_trip_ns"] for name in "ab"] == [None, 5]


def test_latencies_of_a_long_run_keep_their_median_and_maximum():
    latencies, count = LatencyStatistics(), 20 * LATENCIES_KEPT
    for latency_us in range(count):
        latencies.add(latency_us)
    assert latencies.summary()["max"] == count - 1
    assert latencies.summary()["p50"] == pytest.approx(count / 2, rel=0.06)
