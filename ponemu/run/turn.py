"""One node's turn in a run: its inputs, and what came of them."""

from collections.abc import Sequence
from typing import TypeAlias

from odn import NodeFault, Step
from phy.node import Action, Input, Packet

TurnOutcome: TypeAlias = Sequence[Action] | NodeFault | None
"""A node's actions in its turn, the fault that makes them unusable, or None if it is gone."""


class Turn:
    """A step of the plant for the node `node`, and the user traffic that goes with it."""

    def __init__(self, step: Step, packets: tuple[Packet, ...] = ()) -> None:
        self.step, self.node, self.packets = step, step.node, packets

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The plant's inputs for the node, followed by its new packets."""
        return self.step.inputs + self.packets
