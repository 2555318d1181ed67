"""A flow as the operator sets it up at both ends, and how guarantees are fitted on subcarriers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

Key = TypeVar("Key")
FlowDirection: TypeAlias = Literal["upstream", "downstream"]
Surplus: TypeAlias = Literal["best_effort", "non_assured", "none"]

ADD_FLOW, FLOW_ADDED = "add_flow", "flow_added"
"""The command that sets up a flow, and the event with which a node says that it has."""

CHANGE_FLOW = "change_flow"
"""The command that gives the OLT new rates for a flow, with the arguments of `add_flow`."""

FLOW_PORTS = range(1024, 0xFFFF)
"""XGEM ports. Those up to 1020 are ONU-IDs, and are kept for management."""

GUARANTEED_SHARE = 0.94
"""The share of a subcarrier's time that can be promised. Headers and joining need the rest."""


@dataclass(frozen=True, kw_only=True)
class FlowConfig:
    """The arguments of `add_flow`. Rates count the packets' own bytes."""

    serial: str
    port: int
    direction: FlowDirection
    queue_bytes: int
    bits_per_symbol: int = 2
    fixed_mbps: float = 0.0
    assured_mbps: float = 0.0
    max_mbps: float | None = None
    surplus: Surplus = "best_effort"
    framing: float = 1.0
    """The bytes of XGEM frames that are expected for each byte of its packets."""
    guaranteed_share: float = 0.0
    """The share of a subcarrier's time that its fixed and assured rates take."""


def pack_guarantees(
    shares: Mapping[Key, float], rooms: Sequence[float]
) -> tuple[dict[Key, int], list[Key]]:
    """Put each share in the first room that holds it, the largest first (first-fit decreasing).

    Returns the index of the room of each, and those that fit nowhere.
    """
    left, places, unplaced = list(rooms), {}, []
    for key in sorted(shares, key=lambda key: -shares[key]):
        place = next((k for k, room in enumerate(left) if shares[key] <= room), None)
        if place is None:
            unplaced.append(key)
        else:
            places[key] = place
            left[place] -= shares[key]
    return places, unplaced
