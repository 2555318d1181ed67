"""What the OLT and the ONU ask of their modems, and what they get back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from mac.burst import BurstContents, DecodedBurst
from mac.dispatcher import Dispatcher
from mac.flow_burst import DataFormat, FlowData
from mac.profiles import LineProfile
from mac.profiles.payload import ExpectedPayload
from phy.block import Block
from phy.cdm import Multiplex
from phy.iq import IqCalibration, precompensate
from phy.iq.compensation import is_negligible
from phy.iq.model import DualIq
from phy.modem import Modulation
from phy.modem.fec import DecodedBlocks
from phy.node import Band, Label, Listen, Transmit
from phy.units import amplitude_of


class Launch(NamedTuple):
    """How a node sends: at which power, and with which impairments pre-compensated."""

    power_dbm: float
    iq: DualIq


class Hints(NamedTuple):
    """What a receiver expects of a burst."""

    offsets_hz: tuple[float, ...] = (0.0,)
    """The frequency offsets to search around, in this order."""
    length_km: float = 0.0
    due_ps: int | None = None
    """The start of its slot, if it was granted one."""


class Measurement(NamedTuple):
    """What a modem measured of a burst."""

    capture_start_ps: int
    delay_ps: float
    offset_hz: float
    snr_db: float
    symbol_count: int

    def delay_after_ps(self, time_ps: int) -> float:
        """Return how long after this time the burst began."""
        return self.capture_start_ps - time_ps + self.delay_ps


class HeardBurst(NamedTuple):
    """A decoded upstream burst, with what the modem measured of it."""

    burst: DecodedBurst
    measurement: Measurement


class Payload(NamedTuple):
    """A downstream test payload. Its pattern follows from the frame and each Alloc-ID."""

    frame: int
    alloc_ids: Mapping[int | None, int]
    """The Alloc-ID that each code serves. Without codes there is one, under None."""
    symbol_count: int
    multiplex: Multiplex


class PayloadErrors(NamedTuple):
    """The errors of a test payload against its pattern, on X and on Y."""

    bit_errors: Sequence[int]
    error_energies: Sequence[float]
    total_energy: float


HeaderHandler: TypeAlias = Callable[[bytes | None, Measurement | None], None]
"""Gets a header's bytes unless they are damaged, and the measurement of any burst found."""

BurstHandler: TypeAlias = Callable[[HeardBurst | None], None]
FlowHandler: TypeAlias = Callable[[DecodedBlocks | None], None]
PayloadHandler: TypeAlias = Callable[[PayloadErrors | None], None]


class Modems(ABC):
    """A node's modems. Each method asks for a transmission or a capture at once.

    `own_iq` is always what the listener knows of its own receiver.
    """

    def __init__(self, profile: LineProfile, dispatcher: Dispatcher) -> None:
        self._profile, self._dispatcher = profile, dispatcher

    def send_samples(self, blocks: Sequence[Block], launch: Launch, label: Label) -> None:
        """Send blocks of unit power as they are, in either fidelity."""
        amplitude, compensated = amplitude_of(launch.power_dbm), precompensate(blocks, launch.iq)
        self._dispatcher.emit(Transmit(tuple(one.scaled(amplitude) for one in compensated), label))

    @abstractmethod
    def send_header(self, data: bytes, starts_ps: Mapping[int, int], launch: Launch) -> None:
        """Send a frame's header on each of these downstream subcarriers, at its own time."""

    @abstractmethod
    def send_payload(self, payload: Payload, subcarrier: int, start_ps: int, launch: Launch) -> int:
        """Send a test payload, and return when it ends."""

    @abstractmethod
    def send_flow(
        self, flow: FlowData, subcarrier: int, start_ps: int, launch: Launch, label: Label
    ) -> None:
        """Send a downstream flow's burst."""

    @abstractmethod
    def send_burst(
        self, contents: BurstContents, subcarrier: int, start_ps: int, launch: Launch, label: Label
    ) -> None:
        """Send an upstream burst."""

    @abstractmethod
    def receive_header(
        self, listen: Listen, hints: Hints, own_iq: IqCalibration, handler: HeaderHandler
    ) -> None:
        """Listen for a header, in a band at 0 Hz."""

    @abstractmethod
    def receive_payload(
        self,
        listen: Listen,
        expected: ExpectedPayload,
        pattern: tuple[int, int],
        own_iq: IqCalibration,
        handler: PayloadHandler,
    ) -> None:
        """Listen for a test payload, whose pattern is that of a frame and an Alloc-ID."""

    @abstractmethod
    def receive_flow(
        self,
        listen: Listen,
        expected: DataFormat,
        hints: Hints,
        own_iq: IqCalibration,
        handler: FlowHandler,
    ) -> None:
        """Listen for a downstream flow's burst, in a band at 0 Hz."""

    @abstractmethod
    def receive_burst(
        self,
        listen: Listen,
        subcarrier: int,
        hints: Hints,
        own_iq: IqCalibration,
        handler: BurstHandler,
        flow: DataFormat | None = None,
    ) -> None:
        """Listen for an upstream burst, in the subcarrier's band. It may be that of a flow."""


def worth_undoing(
    own_iq: IqCalibration, band: Band, flow: DataFormat | None = None
) -> DualIq | None:
    """Return a receiver's known impairments, unless the burst is QPSK and they cannot harm that."""
    estimate, is_qpsk = own_iq.estimate, flow is None or flow.modulation is Modulation.QPSK
    return None if estimate is None or (is_qpsk and is_negligible(estimate, band)) else estimate
