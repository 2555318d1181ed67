"""One node's turn in a run: its inputs, and what came of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from odn import NodeFault, Step
from phy.node import Action, Input, Packet

TurnOutcome: TypeAlias = Sequence[Action] | NodeFault | None
"""A node's actions in its turn, the fault that makes them unusable, or None if it is gone."""


@dataclass(frozen=True, eq=False)
class Turn:
    """A step of the plant, and the user traffic that goes with it."""

    step: Step
    packets: tuple[Packet, ...] = ()

    @property
    def node(self) -> str:
        """The name of the node whose turn it is."""
        return self.step.node

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """The plant's inputs for the node, followed by its new packets."""
        return self.step.inputs + self.packets
