"""The end of a run: each estimate beside the truth, the traffic, and the verdict."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ponemu.cli.display.progress import state_text
from ponemu.results.folder import REPORT_FILE, RESULT_FILE
from ponemu.results.model import Result, RunWarning, Verdict
from ponemu.wording import counted

MISSING = "-"
FAILURES_SHOWN = WARNINGS_SHOWN = 5
PIPE_WIDTH = 400
STATUS_STYLES = {"passed": "bold green", "failed": "bold red"}

ACTIVATION_HEADINGS = "ONU|state|joined\nms|round trip ns\nestimate|truth|laser MHz\nestimate|truth"
TRANSMITTER_HEADINGS = "sender|skew ps, X Y\nestimate|truth|imbalance dB\nestimate|truth|image\ndB"
TRAFFIC_HEADINGS = "traffic|packets\ndelivered|lost|latency us\np50|max|BER|EVM %"
FLOW_HEADINGS = "flow|way|offered\nMb/s|delivered\nMb/s|packets|lost|latency us\nmean|p99|max"
LINE_HEADINGS = "line|capacity\nGb/s|carried\nGb/s|lit"

Row = Sequence[str | Text]


def print_summary(result: Result, folder: Path, stream: TextIO) -> None:
    """Print a result's tables and its verdict, and say where its files are."""
    console = Console(file=stream, width=None if stream.isatty() else PIPE_WIDTH, highlight=False)
    tables = {
        ACTIVATION_HEADINGS: _activation_rows(result),
        TRANSMITTER_HEADINGS: _transmitter_rows(result),
        TRAFFIC_HEADINGS: _traffic_rows(result),
        FLOW_HEADINGS: _flow_rows(result),
        LINE_HEADINGS: _line_rows(result),
    }
    for headings, rows in tables.items():
        if filled := list(rows):
            console.print()
            console.print(_table(headings.split("|"), filled))
    console.print()
    for line in _verdict_lines(result, folder):
        console.print(line, soft_wrap=True)


def _table(headings: Sequence[str], rows: Sequence[Row]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, cell in zip(headings, rows[0], strict=True):
        table.add_column(
            heading, justify="left" if isinstance(cell, Text) else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    return table


def _number(value: float | None, form: str) -> str:
    return MISSING if value is None else format(value, form)


def _activation_rows(result: Result) -> Iterator[Row]:
    for name, onu in result["onus"].items():
        sides = onu["estimate"], onu["truth"]
        yield (
            Text(name),
            state_text(onu["state"]),
            _number(onu["activation_ms"], ".2f"),
            *(_number(side["round_trip_ns"], "z.2f") for side in sides),
            *(_number(side["laser_offset_mhz"], "z.2f") for side in sides),
        )


def _transmitter_rows(result: Result) -> Iterator[Row]:
    nodes: dict[str, Any] = {"olt": result["olt"], **result["onus"]}
    for name, node in nodes.items():
        sides = node["estimate"]["tx_iq"], node["truth"]["tx_iq"]
        if sides[0] is not None or any(map(any, sides[1].values())):
            pairs = [
                MISSING if side is None else "{:z6.2f} {:z6.2f}".format(*side[key])
                for key in ("skew_ps", "imbalance_db")
                for side in sides
            ]
            yield Text(name), *pairs, _number(node.get("residual", {}).get("image_db"), ".1f")


def _traffic_rows(result: Result) -> Iterator[Row]:
    for name, onu in result["onus"].items():
        up, down = onu["upstream"], onu["downstream"]
        if up["packets_sent"]:
            yield (
                Text(f"{name} up"),
                str(up["packets_delivered"]),
                str(up["packets_lost"]),
                _number(up["latency_us"]["p50"], ".1f"),
                _number(up["latency_us"]["max"], ".1f"),
                _number(up["ber"], ".2g"),
                _number(up["evm_pct"], ".1f"),
            )
        if down["bits"]:
            quality = _number(down["ber"], ".2g"), _number(down["evm_pct"], ".1f")
            code = "" if down["code"] is None else f", code {down['code']}"
            yield Text(f"{name} down{code}"), *[MISSING] * 4, *quality


def _flow_rows(result: Result) -> Iterator[Row]:
    for name, onu in result["onus"].items():
        for flow_name, flow in onu["flows"].items():
            latency_us = flow["latency_us"]
            yield (
                Text(f"{name} {flow_name}"),
                Text(flow["direction"].removesuffix("stream")),
                *(_number(mbps, ".1f") for mbps in (flow["offered_mbps"], flow["throughput_mbps"])),
                *map(str, (flow["packets_delivered"], flow["packets_lost"])),
                *(
                    _number(us, ".1f")
                    for us in (latency_us["mean"], latency_us["p99"], latency_us["max"])
                ),
            )


def _line_rows(result: Result) -> Iterator[Row]:
    if any(onu["flows"] for onu in result["onus"].values()):
        for name, line in ("upstream", result["upstream"]), ("downstream", result["downstream"]):
            rates = f"{line['capacity_gbps']:.1f}", _number(line["throughput_gbps"], ".2f")
            yield Text(name), *rates, _number(line["occupancy"], ".1%")


def _verdict_lines(result: Result, folder: Path) -> Iterator[Text]:
    for fault in result["faults"]:
        yield Text(f"at {fault['at_ms']:.3f} ms, {fault['node']} {fault['reason']}", "yellow")
    for name, onu in result["onus"].items():
        if onu["downstream"]["code_status"] == "none_free":
            yield Text(f"{name} gets no payload: it was told that no code is free", "yellow")
    verdicts, warnings = result["expectations"], result["warnings"]
    facts = [
        f"{result['emulated_ms']:g} ms emulated in {result['wall_s']:.1f} s",
        *[f"{result['fidelity']} fidelity"] * (result["fidelity"] != "samples"),
        f"{result['collisions']} collisions",
        f"{result['quiet_time_us']:g} us of quiet time",
    ]
    if verdicts and result["reason"] is None:
        yield from (_failure(verdict) for verdict in verdicts if not verdict["passed"])
        met = sum(verdict["passed"] for verdict in verdicts)
        facts.insert(0, f"{met} of {len(verdicts)} expectations met")
    yield from _warning_lines(warnings)
    if warnings:
        facts.insert(0, counted(len(warnings), "warning"))
    status = Text(result["status"], STATUS_STYLES.get(result["status"], "bold yellow"))
    yield Text.assemble(status, ": ", ", ".join(facts))
    yield Text(f"Results are in {folder}")
    if (folder / REPORT_FILE).exists():
        yield Text(f"Open {folder / REPORT_FILE} in a browser to see the run")


def _warning_lines(warnings: list[RunWarning]) -> Iterator[Text]:
    """Yield the first few warnings of each kind, so that a crowd's do not hide the others."""
    counts: Counter[str] = Counter()
    for warning in warnings:
        counts[warning["kind"]] += 1
        if counts[warning["kind"]] <= WARNINGS_SHOWN:
            yield Text(f"warning: {warning['text']}", "yellow")
    for kind, count in counts.items():
        if count > WARNINGS_SHOWN:
            yield Text(f"warning: {RESULT_FILE} has {count - WARNINGS_SHOWN} more {kind}", "yellow")


def _failure(verdict: Verdict) -> Text:
    wanted = [
        f"{key} {json.dumps(verdict.get(key))}"
        for key in ("min", "max", "equals")
        if key in verdict
    ]
    found = [f"\n  {path} is {json.dumps(value)}" for path, value in verdict["failures"].items()]
    if len(found) > FAILURES_SHOWN:
        found[FAILURES_SHOWN:] = [f"\n  and {len(found) - FAILURES_SHOWN} more"]
    return Text.assemble(("not met: ", "red"), f"{verdict['metric']} {', '.join(wanted)}", *found)
