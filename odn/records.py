"""What the plant hands to its host."""

from collections.abc import Callable
from dataclasses import dataclass, field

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


@dataclass(eq=False, slots=True)
class Step:
    """One node's turn, at `time_ps` on the plant's clock and `now_ps` on its own."""

    node: str
    time_ps: int
    now_ps: int
    power_cycle: int
    """The number of times the node had lost power. A later loss voids the step's actions."""
    render: Callable[[], tuple[Input, ...]] = field(repr=False)
    _inputs: tuple[Input, ...] | None = field(default=None, repr=False)

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The node's inputs: results that have waited, commands, captures, then timers.

        The first read renders the captures.
        """
        if self._inputs is None:
            self._inputs = self.render()
        return self._inputs


@dataclass(slots=True, kw_only=True)
class Arrival:
    """The truth about one upstream `Transmit` at the OLT.

    All but `delivered` is of its first block.

    A power-off, cut or other event that comes before `end_ps` updates this same object.
    """

    node: str
    label: Label
    arrival_ps: int
    """The arrival time of the first sample, with the walk-off at the block's frequency."""
    duration_ps: int
    frequency_error_hz: float
    """The frequency of the ONU's tuned laser, less that of the OLT's."""
    image_db: float | None
    """The IQ image over the wanted band, in the worse polarisation; None for a block at 0 Hz."""
    power_mw: float
    delivered: bool

    @property
    def end_ps(self) -> int:
        """When the first block ends at the OLT."""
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
    """The round trip of the fibre alone, at the channel centre."""
    laser_offset_hz: float = 0.0
    """The transmit laser's free-running offset: with drift, without tuning."""
    lo_offset_hz: float = 0.0
    upstream_snr_db: float | None = None
    downstream_snr_db: float | None = None
