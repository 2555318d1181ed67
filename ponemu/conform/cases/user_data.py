"""Cases for user data. They are skipped for a node that does not take a flow on."""

import random

from mac.config import MAX_PACKET_BYTES
from mac.timing import FRAME_PS
from phy.units import US
from ponemu.conform.bench import HOME, Bench
from ponemu.conform.case import Case
from ponemu.conform.verdict import CaseSkippedError, require
from ponemu.results.model import FlowResult
from ponemu.scenario.names import OLT

SIZES = (1, 7, 8, 61, 1500, 1917, MAX_PACKET_BYTES)
DELIVERY_FRAMES, SETTLING_FRAMES, MEASURED_FRAMES = 16, 8, 24
RATE_MBPS, RATE_TOLERANCE = 40, 0.1


async def user_data(bench: Bench) -> str:
    """Packets of 1 to 9,600 bytes cross both ways in 16QAM, intact and in order."""
    for size in SIZES:
        packet = random.Random(size).randbytes(size)
        bench.network.send(HOME, packet)
        bench.network.send(OLT, packet, to=HOME)
    await _bring_up(bench)
    await bench.advance(DELIVERY_FRAMES)
    for flow in _checked_flows(bench):
        count = flow["packets_delivered"]
        require(count == len(SIZES), f"{count} of {len(SIZES)} packets came {flow['direction']}")
    return f"{2 * len(SIZES)} packets delivered"


async def lost_fragments(bench: Bench) -> str:
    """While a fifth of all bursts are lost, it delivers whole packets, and never a damaged one."""
    await _bring_up(bench)
    for direction in ("upstream", "downstream"):
        bench.inject("drop_messages", direction=direction, probability=0.2)
    await bench.advance(2 * MEASURED_FRAMES)
    flows = _checked_flows(bench)
    for flow in flows:
        require(flow["packets_delivered"], f"no packet came {flow['direction']}")
    return f"{sum(flow['packets_lost'] for flow in flows)} packets lost, and none damaged"


async def flow_rates(bench: Bench) -> str:
    """Overloaded flows get their fixed, assured and maximum rates, to within 10 %."""
    await _bring_up(bench)
    await bench.advance(SETTLING_FRAMES)
    before = _checked_flows(bench)
    await bench.advance(MEASURED_FRAMES)
    for name, first, last in zip(_RATES, before, _checked_flows(bench), strict=True):
        bits = 8 * _SMALL_BYTES * (last["packets_delivered"] - first["packets_delivered"])
        mbps = bits / (MEASURED_FRAMES * FRAME_PS / US)
        problem = f"the flow with {name} {RATE_MBPS} got {mbps:.1f} Mb/s"
        require(abs(mbps / RATE_MBPS - 1) <= RATE_TOLERANCE, problem)
    return f"three flows at {RATE_MBPS} Mb/s"


async def _bring_up(bench: Bench) -> None:
    await bench.bring_up()
    for warning in bench.network.result()["warnings"]:
        if warning["kind"] == "flow_unsupported":
            raise CaseSkippedError("it does not offer user data")


def _checked_flows(bench: Bench) -> list[FlowResult]:
    result = bench.network.result()
    for warning in result["warnings"]:
        require(warning["kind"] != "flow_corrupt", warning["text"])
    return list(result["onus"][HOME]["flows"].values())


_SMALL_BYTES = 200
_RATES = {"fixed_mbps": "none", "assured_mbps": "none", "max_mbps": "best_effort"}
_OVERLOADED = [
    {"name": key, key: RATE_MBPS, "surplus": surplus}
    | {"rate_mbps": 3 * RATE_MBPS, "packet_bytes": _SMALL_BYTES}
    for key, surplus in _RATES.items()
]
# A grant holds a packet and a half, so that most packets are cut in two.
_FRAGMENTED = [
    {"name": way, "direction": way, "rate_mbps": 200, "max_mbps": 96, "packet_bytes": 1001}
    for way in ("upstream", "downstream")
]

FOR_BOTH = (
    Case(user_data, onus={HOME: {"modulation": "16qam"}}),
    Case(lost_fragments, onus={HOME: {"flows": _FRAGMENTED}}),
)
FOR_AN_OLT = (Case(flow_rates, onus={HOME: {"flows": _OVERLOADED}}),)
