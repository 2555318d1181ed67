"""The policy of the bandwidth allocation: how the flows of one subcarrier share one frame."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from mac.flows import Surplus


class Demand(NamedTuple):
    """What one flow wants and is owed, beyond its fixed grant. Bytes include XGEM's framing."""

    alloc_id: int
    serial: str
    port: int
    backlog_bytes: float
    """What it has reported, less what it has been granted since."""
    assured_bytes: float
    """What its assured rate gives it in this frame, with what earlier frames still owe it."""
    max_bytes: float
    """Likewise for its maximum rate. Without one this is infinite."""
    surplus: Surplus
    weight: float
    """Its claim on the surplus, against those of the same `surplus`."""
    cost: float
    """The capacity that one of its bytes takes: 1 in QPSK, and 0.5 in 16QAM."""


DbaPolicy: TypeAlias = Callable[[Sequence[Demand], float], Mapping[int, float]]
"""Gets the demands and the capacity in bytes, and returns the bytes for each Alloc-ID."""


def itu_policy(demands: Sequence[Demand], capacity_bytes: float) -> dict[int, float]:
    """Share a frame by the reference model of ITU-T PONs.

    Assured rates come first. The non-assured flows share what is left by their weights, each up to
    its backlog or its maximum. Only once all of them have stopped do the best-effort flows share.
    """
    granted = {demand.alloc_id: 0.0 for demand in demands}
    assured = [
        (one, min(one.assured_bytes, one.backlog_bytes), one.assured_bytes) for one in demands
    ]
    capacity_bytes = _fill(granted, assured, capacity_bytes)
    for surplus in ("non_assured", "best_effort"):
        claims = [
            (one, min(one.max_bytes, one.backlog_bytes) - granted[one.alloc_id], one.weight)
            for one in demands
            if one.surplus == surplus
        ]
        capacity_bytes = _fill(granted, claims, capacity_bytes)
    return granted


def _fill(
    granted: dict[int, float], claims: list[tuple[Demand, float, float]], capacity_bytes: float
) -> float:
    """Add min(need, λ·weight) to each grant, with the highest λ that fits. Return what is left."""
    claims = sorted((one for one in claims if one[1] > 0), key=lambda one: one[1] / one[2])
    weights = sum(demand.cost * weight for demand, _, weight in claims)
    for demand, need_bytes, weight in claims:
        share_bytes = min(need_bytes, capacity_bytes * weight / max(weights, demand.cost * weight))
        granted[demand.alloc_id] += share_bytes
        capacity_bytes = max(capacity_bytes - demand.cost * share_bytes, 0.0)
        weights -= demand.cost * weight
    return capacity_bytes
