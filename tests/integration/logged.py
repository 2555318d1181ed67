"""Runs whose events a test can read."""

from ponemu.run.observer import Observer
from ponemu.scenario.profiles import PROFILE_RULES
from ponemu.scripting.running import run_scenario

IMPAIRED = {
    "drop_km": {"uniform": [0, 20]},
    "laser_offset_mhz": {"uniform": [-500, 500]},
    "tx_iq": {
        "skew_ps": {"uniform": [-15, 15]},
        "imbalance_db": {"uniform": [-3, 3]},
        "phase_deg": {"uniform": [-5, 5]},
    },
}
TRAFFIC = {"traffic": {"packet_bytes": 256, "interval_us": 125}}


def interval_us(profile, packet_bytes, load):
    """The interval at which packets' codewords fill this share of a subcarrier's time."""
    return PROFILE_RULES[profile].limits.packet_ps(packet_bytes) / load / 1e6


class Log(Observer):
    def __init__(self):
        self.records, self.arrivals = [], []

    def on_event(self, record):
        self.records.append(record)

    def on_step(self, turn, actions, arrivals):
        self.arrivals += arrivals

    def find(self, event, node=None, **fields):
        return [
            record
            for record in self.records
            if record.event == event
            and node in (None, record.node)
            and fields.items() <= record.fields.items()
        ]

    def states(self, node):
        return [record.fields["state"] for record in self.find("state", node)]

    def ms_of(self, event, node=None, **fields):
        return self.find(event, node, **fields)[0].time_ps / 1e9


def run_logged(onus, duration_ms, *, factories=None, **scenario):
    log = Log()
    scenario |= {"onus": onus, "duration_ms": duration_ms}
    return run_scenario(scenario, observers=[log], factories=factories), log


def run_until_operating(onus, duration_ms, **scenario):
    result, log = run_logged(onus, duration_ms, stop_when="all_operating", **scenario)
    assert {onu["state"] for onu in result["onus"].values()} == {"operation"}
    assert len({onu["onu_id"] for onu in result["onus"].values()}) == len(result["onus"])
    assert result["collisions"] == 0
    return result, log
