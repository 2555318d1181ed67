"""The inputs and actions of a node. All times are on the node's own clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from phy.block import Block
from phy.described import Demodulation, Demodulator, Description
from phy.units import US

PROCESSING_LATENCY_PS = 10 * US
"""The least time from a step to the start of a transmission that it asks for."""


@dataclass(frozen=True, slots=True)
class Capture:
    """The samples that a `Listen` asked for: one block for each of its bands, in their order."""

    tag: str
    blocks: tuple[Block, ...]


@dataclass(frozen=True, slots=True)
class Demodulated:
    """What the demodulator of a `Listen` made of the light from `start_ps` on, in place of samples.

    `burst` is None if it found none.
    """

    tag: str
    start_ps: int
    burst: Demodulation | None


@dataclass(frozen=True, slots=True)
class Wake:
    """A `WakeAt` timer has run out."""

    tag: str


@dataclass(frozen=True, slots=True)
class Command:
    """An operator's command, such as `power_on`, or `disable` with a `serial`."""

    name: str
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Packet:
    """A user's packet to send. It wakes nobody: it comes with the node's next step."""

    sequence: int
    payload: bytes
    port: int = 0
    """The XGEM port of its flow. With 0 it belongs to an ONU's periodic service."""


@dataclass(frozen=True, slots=True)
class Label:
    """What a transmission is meant to be. Scoring reads it; no receiver ever does."""

    kind: str
    subcarrier: int | None = None
    grant: int | None = None
    contents: bytes = b""
    """A frame header's own bytes, for `--pcap`."""


@dataclass(frozen=True, slots=True)
class Transmit:
    """Send a coherent group of blocks, which share one laser's phase noise.

    The first block is the wanted signal. Others may be, for one, the mirror block that
    pre-compensates it.
    """

    blocks: tuple[Block, ...]
    label: Label


@dataclass(frozen=True, slots=True)
class Describe:
    """Send a burst without samples. Only a run in the abstract fidelity allows this."""

    burst: Description
    label: Label


@dataclass(frozen=True, slots=True)
class Band:
    """A slice of spectrum to sample, counted from the node's local oscillator (LO)."""

    centre_hz: float
    rate_hz: float


@dataclass(frozen=True, slots=True)
class Trigger:
    """A signal detect, which watches `bandwidth_hz` around the centre of the first band.

    It fires once, when light begins whose power there is `threshold_db` or more above the
    receiver's noise there. If none begins before `until_ps`, it lapses without a capture.
    """

    bandwidth_hz: float
    threshold_db: float = 0.0
    until_ps: int | None = None


@dataclass(frozen=True, slots=True)
class Listen:
    """Sample some bands through one LO. It replaces a pending `Listen` of the same tag.

    With a trigger, `start_ps` is when the trigger is armed. The capture then begins a few
    jittered nanoseconds before the light and ends a few after it, or after `duration_ps`.
    """

    tag: str
    start_ps: int
    duration_ps: int
    bands: tuple[Band, ...]
    trigger: Trigger | None = None
    demodulator: Demodulator | None = None
    """In the abstract fidelity: what listens to the first band, to give a `Demodulated`."""


@dataclass(frozen=True, slots=True)
class Tune:
    """Tune the laser or the local oscillator from where it runs free; None leaves one alone.

    It holds for each `Transmit` and `Listen` asked for after it. Power-off resets both to zero.
    """

    laser_hz: float | None = None
    oscillator_hz: float | None = None


@dataclass(frozen=True, slots=True)
class WakeAt:
    """Set a timer. It replaces a pending timer of the same tag."""

    tag: str
    time_ps: int


@dataclass(frozen=True, slots=True)
class Deliver:
    """Hand over the packets of a flow that ended in the burst of one grant."""

    port: int
    grant: int
    packets: tuple[bytes, ...]
    waited_ps: int = 0
    """For how long the burst had been over when the node was given it."""


@dataclass(frozen=True, slots=True)
class Event:
    """A line for the log. Its fields are plain JSON values."""

    name: str
    fields: Mapping[str, Any] = field(default_factory=dict)


Input: TypeAlias = Capture | Demodulated | Wake | Command | Packet
Action: TypeAlias = Transmit | Describe | Listen | Tune | WakeAt | Deliver | Event


class Node(Protocol):
    """An OLT or an ONU. It owns no socket, clock or task, and its first input is `power_on`."""

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        """Take the inputs that are due at `now_ps`, and return the node's actions."""
