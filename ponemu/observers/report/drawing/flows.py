"""Draws what the flows were offered and carried, their latencies, and how full the line was."""

from collections.abc import Sequence

from ponemu.observers.report.drawing.plot import HALF, WIDE, Axis, Figure, Plot
from ponemu.observers.report.formatting import shortened
from ponemu.results.model import FlowResult, LineResult, Result

STYLES = {"upstream": "blue", "downstream": "ranging"}
LEGEND = [(style, direction) for direction, style in STYLES.items()]
MOST_ROWS, ROW_HEIGHT, HEIGHT = 40, 18, 240


def flow_figures(result: Result) -> list[Figure]:
    """Draw throughput against offered load, and occupancy. Release 0.1.0 stored neither."""
    if "upstream" not in result or result["upstream"]["occupancy"] is None:
        return []
    occupancy = _occupancy(result["upstream"], result["downstream"])
    return [_throughput(flows), occupancy] if (flows := _flows(result)) else [occupancy]


def flow_latencies(result: Result) -> list[Figure]:
    """Draw a row for each flow. Of too many, rows are picked evenly from fastest to slowest."""
    flows = [one for one in _flows(result) if one[1]["latency_us"]["max"] is not None]
    if not flows:
        return []
    caption = "The bar runs from the median to the 99th percentile, and the line on to the longest."
    caption += " The dot is the mean."
    if len(flows) > MOST_ROWS:
        flows.sort(key=lambda one: one[1]["latency_us"]["mean"] or 0.0)
        caption += (
            f" These are {MOST_ROWS} of {len(flows):,} flows, from the fastest to the slowest."
        )
        flows = [flows[n * (len(flows) - 1) // (MOST_ROWS - 1)] for n in range(MOST_ROWS)]
    longest_us = max(flow["latency_us"]["max"] or 0.0 for _, flow in flows)
    x, rows = (
        Axis(0, 1.04 * longest_us + 1e-3, "Latency (µs)"),
        Axis(-len(flows), 0, has_ticks=False),
    )
    plot = Plot(WIDE, ROW_HEIGHT * len(flows) + 48, x, rows, left=190)
    for row, (name, flow) in enumerate(flows):
        latency, y, style = flow["latency_us"], -row - 0.5, STYLES[flow["direction"]]
        p50, p99, longest, mean = (latency[key] or 0.0 for key in ("p50", "p99", "max", "mean"))
        plot.boxes([(p50, p99, y - 0.25, y + 0.25)], style, name)
        plot.line([p99, longest], [y, y], style)
        plot.dots([mean], [y], "small ink", f"{name}: {mean:.1f} µs")
        plot.label(0, y, shortened(name, 28), "end", nudge=-8)
    return [plot.figure("Each flow's latency", caption, LEGEND)]


def _flows(result: Result) -> list[tuple[str, FlowResult]]:
    onus = result["onus"].items()
    return [
        (f"{onu} {name}", flow) for onu, its in onus for name, flow in its.get("flows", {}).items()
    ]


def _throughput(flows: Sequence[tuple[str, FlowResult]]) -> Figure:
    rates_mbps = [
        (flow["offered_mbps"] or 0.0, flow["throughput_mbps"] or 0.0) for _, flow in flows
    ]
    most_mbps = 1.06 * max(map(max, rates_mbps))
    unit, name = (1000, "Gb/s") if most_mbps > 2000 else (1, "Mb/s")
    x, y = (
        Axis(0, most_mbps + 1e-6, f"{what} ({name})", unit) for what in ("Offered", "Delivered")
    )
    plot = Plot(HALF, HEIGHT, x, y)
    plot.line([0, x.high], [0, x.high], "ink thin dashed")
    for (label, flow), (offered_mbps, delivered_mbps) in zip(flows, rates_mbps, strict=True):
        plot.dots([offered_mbps], [delivered_mbps], STYLES[flow["direction"]], label)
    caption = "Each dot is a flow. One below the dashed line offered more than it was granted."
    return plot.figure("Throughput against offered load", caption, LEGEND)


def _occupancy(upstream: LineResult, downstream: LineResult) -> Figure:
    count = max(len(line["subcarrier_occupancy"]) for line in (upstream, downstream))
    x = Axis(-0.5, count - 0.5, "Subcarrier", has_ticks=False)
    plot = Plot(HALF, HEIGHT, x, Axis(0, 104, "Lit (% of the time)"))
    sentences = []
    for (direction, style), line, left in zip(
        STYLES.items(), (upstream, downstream), (-0.36, 0.02), strict=True
    ):
        for k, share in enumerate(line["subcarrier_occupancy"]):
            plot.boxes([(k + left, k + left + 0.34, 0, 100 * share)], style, f"{100 * share:.1f} %")
        carried = f"{line['throughput_gbps']:.3g} of {line['capacity_gbps']:.3g} Gb/s"
        lit_pct = 100 * (line["occupancy"] or 0.0)
        sentences.append(f"The {direction} was {lit_pct:.1f} % lit, and carried {carried}.")
    for k in range(count):
        plot.label(k, -6, str(k), "middle")
    return plot.figure("Occupancy", " ".join(sentences), LEGEND)
