"""The plant without a MAC: some nodes send once, and one listens once."""

from collections.abc import Mapping, Sequence

from odn import Arrival, Plant
from phy.block import Block
from phy.node import Action, Capture
from phy.units import SECOND


def single_shot(
    plant: Plant, actions: Mapping[str, Sequence[Action]]
) -> tuple[tuple[Block, ...], list[Arrival]]:
    """Apply each node's actions once, and return the one capture and the upstream arrivals.

    Times are on each node's own clock.
    """
    for node in actions:
        plant.set_power(node, True)
    arrivals = [
        arrival for step in plant.next_steps(0) for arrival in plant.apply(step, actions[step.node])
    ]
    (step,) = plant.next_steps(SECOND)
    return next(item.blocks for item in step.inputs if isinstance(item, Capture)), arrivals
