"""Moving ONUs between the subcarriers of one direction, by their guarantees and their load."""

from collections.abc import Sequence
from dataclasses import dataclass

from mac.flows import GUARANTEED_SHARE, pack_guarantees

CROWDED_LOAD = 0.9
"""Nobody leaves a subcarrier with less load than this."""
HYSTERESIS = 0.1
"""The new subcarrier must end up this much less loaded than the old one was."""
LEAST_LOAD, LEAST_LOAD_IF_FIXED = 0.02, 0.25
"""A lighter ONU is not worth moving. A move disturbs a fixed flow, so that needs more reason."""


@dataclass(eq=False)
class Tenant:
    """An ONU on its subcarrier. Its load and guarantees are shares of that subcarrier's time."""

    subcarrier: int
    load: float
    guaranteed: float
    has_fixed_flow: bool
    is_movable: bool
    also_blocks: tuple[int, ...] = ()
    """The mirror that is dark while it sends, if its image is not known to be weak."""


def rebalance(tenants: Sequence[Tenant], usable: Sequence[int]) -> None:
    """Change tenants' `subcarrier`, to one of those `usable`, where that is needed or pays."""
    if max(_totals(tenants, "guaranteed", usable).values()) > GUARANTEED_SHARE:
        _repack(tenants, usable)
    movable = [
        one
        for one in tenants
        if one.is_movable
        and one.load >= (LEAST_LOAD_IF_FIXED if one.has_fixed_flow else LEAST_LOAD)
    ]
    while move := _best_move(tenants, movable, usable):
        tenant, target = move
        tenant.subcarrier = target
        movable.remove(tenant)


def _totals(tenants: Sequence[Tenant], share: str, usable: Sequence[int]) -> dict[int, float]:
    totals = dict.fromkeys(usable, 0.0)
    for tenant in tenants:
        for subcarrier in tenant.subcarrier, *tenant.also_blocks:
            totals[subcarrier] = totals.get(subcarrier, 0.0) + getattr(tenant, share)
    return totals


def _repack(tenants: Sequence[Tenant], usable: Sequence[int]) -> None:
    """Pack the guarantees as the scenario's check did, unless those that must stay forbid it."""
    taken = _totals([one for one in tenants if not one.is_movable], "guaranteed", usable)
    shares = {one: one.guaranteed for one in tenants if one.is_movable and one.guaranteed}
    places, unplaced = pack_guarantees(shares, [GUARANTEED_SHARE - taken[k] for k in usable])
    if not unplaced:
        for tenant, place in places.items():
            tenant.subcarrier = usable[place]


def _best_move(
    tenants: Sequence[Tenant], movable: Sequence[Tenant], usable: Sequence[int]
) -> tuple[Tenant, int] | None:
    """Find the move that most lowers the higher of the two loads that it changes."""
    loads, promised = _totals(tenants, "load", usable), _totals(tenants, "guaranteed", usable)
    gains: dict[tuple[Tenant, int], float] = {}
    for tenant in movable:
        if (before := loads[tenant.subcarrier]) > CROWDED_LOAD:
            for target in usable:
                after = loads[target] + tenant.load
                has_room = promised[target] + tenant.guaranteed <= GUARANTEED_SHARE
                if has_room and after < before - HYSTERESIS:
                    gains[tenant, target] = before - max(after, before - tenant.load)
    return max(gains, key=gains.__getitem__, default=None)
