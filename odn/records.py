"""What the plant hands to its host."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from phy.iq.model import DualIq
from phy.node import Input, Label


class NodeFault(Exception):
    """A node asked for the impossible. None of that step's actions took effect."""

    def __init__(self, node: str, reason: str) -> None:
        super().__init__(node, reason)
        self.node = node
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.node}: {self.reason}"


@dataclass(frozen=True, eq=False)
class Step:
    """One node's turn, at `time_ps` on the plant's clock and `now_ps` on its own."""

    node: str
    time_ps: int
    now_ps: int
    power_cycle: int
    """How often the node had lost power by then. A later loss voids the step's actions."""
    render: Callable[[], tuple[Input, ...]] = field(repr=False)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """Commands, captures, then timers. Captures are rendered when this is first read."""
        return self.render()


@dataclass(slots=True, kw_only=True)
class Arrival:
    """The truth about one upstream `Transmit` at the OLT; all but `delivered` of its first block.

    A power-off, cut or other event that comes before `end_ps` updates this same object.
    """

    node: str
    label: Label
    arrival_ps: int
    """Of the first sample, with the walk-off at the block's frequency."""
    duration_ps: int
    frequency_error_hz: float
    """Where the ONU's tuned laser lies, from the OLT's."""
    image_db: float | None
    """Mirror over wanted band, for the worse polarisation; None for a block at centre 0."""
    power_mw: float
    delivered: bool

    @property
    def end_ps(self) -> int:
        return self.arrival_ps + self.duration_ps


@dataclass(frozen=True, kw_only=True)
class Truth:
    """A node's real state at one moment. The OLT has no path, so those fields are 0 or None."""

    powered: bool
    tx_iq: DualIq
    rx_iq: DualIq
    connected: bool = True
    epoch_ps: int = 0
    """The node's clock less the plant's."""
    length_km: float = 0.0
    round_trip_ps: float = 0.0
    """Of the fibre alone, at the channel centre."""
    laser_offset_hz: float = 0.0
    """Free-running: with drift, without tuning."""
    lo_offset_hz: float = 0.0
    upstream_snr_db: float | None = None
    downstream_snr_db: float | None = None
