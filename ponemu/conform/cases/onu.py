"""Cases for an ONU that faces our OLT."""

from ponemu.conform.bench import ACTIVATION_FRAMES, HOME, NEIGHBOUR, Bench
from ponemu.conform.case import Case
from ponemu.conform.verdict import CaseBlockedError, require

TRAFFIC_FRAMES = 12
DELIVERY_FRAMES = 8
WORST_BER = 1e-2
"""The highest raw BER allowed. It is a few in 10¹² here, but one half for an altered payload."""

OLT_SKEW_LIMIT_PS = 1.0
OLT_IMBALANCE_LIMIT_DB = 0.2


async def traffic(bench: Bench) -> str:
    """It reports its service, and each packet reaches the OLT once, in order and intact."""
    await bench.bring_up()
    await bench.advance(TRAFFIC_FRAMES)
    handed = [packet.sequence for packet in bench.monitor.packets[HOME]]
    require(handed, "it was handed no packets, since it never logged the state operation")
    require(bench.has_sent("Service_Report"), "no Service_Report came")
    await bench.advance(DELIVERY_FRAMES)
    bursts = [event.fields for event in bench.network.events("burst_received", node="olt")]
    delivered = [sequence for burst in bursts for sequence in burst["delivered"]]
    missing = len(set(handed) - set(delivered))
    require(not missing, f"{missing} of {len(handed)} packets did not arrive")
    require(delivered == sorted(set(delivered)), "packets came twice or out of order")
    ber = sum(burst["bit_errors"] for burst in bursts) / sum(burst["bits"] for burst in bursts)
    require(ber <= WORST_BER, f"{ber:.0%} of the packets' bits were wrong")
    return f"{len(handed)} packets delivered"


async def hub_survey(bench: Bench) -> str:
    """From its Hub_IQ_Reports, the OLT learns its own skew to 1 ps and imbalance to 0.2 dB."""
    await bench.bring_up()
    await bench.advance(DELIVERY_FRAMES)
    estimates = [one.fields["tx_iq"] for one in bench.network.events("olt_calibrated", node="olt")]
    require(estimates and estimates[-1], "no usable Hub_IQ_Report came")
    skew_ps, imbalance_db = (
        max(
            abs(estimate - getattr(truth, key))
            for estimate, truth in zip(estimates[-1][key], bench.truth("olt").tx_iq, strict=True)
        )
        for key in ("skew_ps", "imbalance_db")
    )
    measured = f"off by {skew_ps:.2f} ps and {imbalance_db:.2f} dB"
    is_close = skew_ps <= OLT_SKEW_LIMIT_PS and imbalance_db <= OLT_IMBALANCE_LIMIT_DB
    require(is_close, f"its reports left the OLT {measured}")
    return measured


async def own_grants_only(bench: Bench) -> str:
    """Beside a neighbour with traffic, all its light lies in windows and in its own grants."""
    checked = 0
    for _ in range(ACTIVATION_FRAMES):
        await bench.advance()
        for transmission in bench.transmissions()[checked:]:
            require(bench.answer(transmission), f"{transmission} lay in no grant of its own")
            checked += 1
        if len(bench.data_bursts()) >= 3 and bench.data_bursts(onu=NEIGHBOUR):
            return f"{checked} transmissions, all granted"
    raise CaseBlockedError(bench.progress())


CASES = (
    Case(traffic, onus={HOME: {"traffic": {"packet_bytes": 200, "interval_us": 50}}}),
    Case(
        hub_survey,
        olt={"tx_iq": {"skew_ps": [5, -3], "imbalance_db": [1, -0.8]}},
        onus={HOME: {"rx_iq": {"skew_ps": [-4, 3], "imbalance_db": -1}}},
        needs="olt.tx_iq",
    ),
    Case(own_grants_only, onus={NEIGHBOUR: {"drop_km": 0.2, "traffic": {}}}),
)
