"""The result's figures as rows of plain text."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from phy.units import MS
from ponemu.observers.report.formatting import MISSING, number, time_text
from ponemu.results.model import (
    CodeChannel,
    Downstream,
    FlowResult,
    OnuResult,
    Result,
    Upstream,
    Verdict,
)

FAILURES_SHOWN = 8


@dataclass(frozen=True)
class Table:
    """A table of plain text."""

    headings: list[str]
    rows: list[list[str]]


class ExpectationRow(NamedTuple):
    """The verdict on one expectation, with what was wanted and the values that broke it."""

    passed: bool
    metric: str
    wanted: str
    found: list[str]


Columns = dict[str, Callable[[OnuResult], str]]

ACTIVATION: Columns = {
    "State": lambda onu: onu["state"],
    "Serial": lambda onu: onu["serial"],
    "ONU-ID": lambda onu: number(onu["onu_id"], ".0f"),
    "Attempts": lambda onu: str(onu["attempts"]),
    "Activations": lambda onu: str(onu["activations"]),
    "Joined in (ms)": lambda onu: number(onu["activation_ms"], ".2f"),
}
ESTIMATES: Columns = {
    "Round trip (ns)": lambda onu: number(onu["estimate"]["round_trip_ns"], ".3f"),
    "True (ns)": lambda onu: number(onu["truth"]["round_trip_ns"], ".3f"),
    "Laser offset (MHz)": lambda onu: number(onu["estimate"]["laser_offset_mhz"], ".2f"),
    "True (MHz)": lambda onu: number(onu["truth"]["laser_offset_mhz"], ".2f"),
    "Timing error (ns)": lambda onu: number(onu["residual"]["timing_ns"], ".3f"),
    "Frequency error (MHz)": lambda onu: number(onu["residual"]["frequency_mhz"], ".2f"),
    "Image (dB)": lambda onu: number(onu["residual"]["image_db"], ".1f"),
}
UPSTREAM: Columns = {
    "Sent": lambda onu: f"{onu['upstream']['packets_sent']:,}",
    "Delivered": lambda onu: f"{onu['upstream']['packets_delivered']:,}",
    "Lost": lambda onu: f"{onu['upstream']['packets_lost']:,}",
    "Median (µs)": lambda onu: number(onu["upstream"]["latency_us"]["p50"], ".1f"),
    "99th percentile (µs)": lambda onu: number(onu["upstream"]["latency_us"]["p99"], ".1f"),
    "Longest (µs)": lambda onu: number(onu["upstream"]["latency_us"]["max"], ".1f"),
    "BER": lambda onu: number(onu["upstream"]["ber"], ".2g"),
    "EVM (%)": lambda onu: number(onu["upstream"]["evm_pct"], ".1f"),
}
DOWNSTREAM: Columns = {
    "Subcarrier": lambda onu: number(onu["downstream"]["subcarrier"], ".0f"),
    "Code": lambda onu: _code(onu["downstream"]),
    "Bits": lambda onu: f"{onu['downstream']['bits']:,}",
    "BER": lambda onu: number(onu["downstream"]["ber"], ".2g"),
    "EVM (%)": lambda onu: number(onu["downstream"]["evm_pct"], ".1f"),
    "X: BER, weight": lambda onu: _channel(onu["downstream"]["x"]),
    "Y: BER, weight": lambda onu: _channel(onu["downstream"]["y"]),
}
FLOWS: dict[str, Callable[[FlowResult], str]] = {
    "Direction": lambda flow: flow["direction"],
    "Offered (Mb/s)": lambda flow: number(flow["offered_mbps"], ",.1f"),
    "Delivered (Mb/s)": lambda flow: number(flow["throughput_mbps"], ",.1f"),
    "Packets offered": lambda flow: f"{flow['packets_offered']:,}",
    "Delivered": lambda flow: f"{flow['packets_delivered']:,}",
    "Lost": lambda flow: f"{flow['packets_lost']:,}",
    "Mean (µs)": lambda flow: number(flow["latency_us"]["mean"], ".1f"),
    "99th percentile (µs)": lambda flow: number(flow["latency_us"]["p99"], ".1f"),
    "Longest (µs)": lambda flow: number(flow["latency_us"]["max"], ".1f"),
}


def _code(downstream: Downstream) -> str:
    is_refused = downstream["code_status"] == "none_free"
    return "no code is free" if is_refused else number(downstream["code"], ".0f")


def _channel(channel: CodeChannel | None) -> str:
    if channel is None:
        return MISSING
    return f"{number(channel['ber'], '.2g')}, {number(channel['weight'], '.3f')}"


def onu_tables(result: Result) -> dict[str, Table]:
    """Return the tables that have a row for each ONU or for each flow, by name."""

    def table(columns: Columns, belongs: Callable[[OnuResult], object] = bool) -> Table:
        """Build a table, without the columns in which nothing was measured."""
        onus = {name: onu for name, onu in result["onus"].items() if belongs(onu)}
        cells = {heading: [*map(cell, onus.values())] for heading, cell in columns.items()}
        cells = {heading: texts for heading, texts in cells.items() if set(texts) != {MISSING}}
        return Table(["ONU", *cells], [*map(list, zip(onus, *cells.values(), strict=True))])

    flow_rows = [
        [f"{name} {flow_name}", *(cell(flow) for cell in FLOWS.values())]
        for name, onu in result["onus"].items()
        for flow_name, flow in onu.get("flows", {}).items()  # release 0.1.0 stored none
    ]
    return {
        "flows": Table(["Flow", *FLOWS], flow_rows),
        "activation": table(ACTIVATION),
        "estimates": table(ESTIMATES),
        "upstream": table(UPSTREAM, lambda onu: onu["upstream"]["packets_sent"]),
        "downstream": table(
            DOWNSTREAM, lambda onu: onu["downstream"]["bits"] or onu["downstream"]["code_status"]
        ),
    }


def headline(result: Result) -> list[tuple[str, str]]:
    """Return the figures at the top of the page, each with its caption."""
    onus = result["onus"].values()
    operating = sum(onu["state"] == "operation" for onu in onus)
    slowest_ms = max((float(onu["activation_ms"] or 0) for onu in onus), default=0.0)
    counts: list[Upstream | FlowResult] = [onu["upstream"] for onu in onus]
    counts += [flow for onu in onus for flow in onu.get("flows", {}).values()]
    delivered = sum(one["packets_delivered"] for one in counts)
    lost = sum(one["packets_lost"] for one in counts)
    return [
        (f"{operating} of {len(onus)}", "ONUs in operation"),
        (time_text(slowest_ms * MS) if slowest_ms else MISSING, "slowest activation"),
        (f"{delivered:,} / {lost:,}", "packets delivered / lost"),
        (f"{result['collisions']:,}", "collisions"),
        (f"{result['quiet_time_us']:,.0f} µs", "quiet time"),
        (f"{result['olt']['alarms']:,}", "alarms"),
    ]


def expectation_row(verdict: Verdict) -> ExpectationRow:
    """Put the verdict on one expectation into words."""

    def text(value: object) -> str:
        is_real = isinstance(value, float)
        return f"{value:.6g}" if is_real else json.dumps(value, ensure_ascii=False)

    signs = {"min": "≥", "max": "≤", "equals": "="}
    wanted = [f"{sign} {text(verdict.get(key))}" for key, sign in signs.items() if key in verdict]
    found = [f"{path} is {text(value)}" for path, value in verdict["failures"].items()]
    if len(found) > FAILURES_SHOWN:
        found[FAILURES_SHOWN:] = [f"and {len(found) - FAILURES_SHOWN} more"]
    return ExpectationRow(verdict["passed"], verdict["metric"], " and ".join(wanted), found)
