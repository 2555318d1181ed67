"""The OLT's record of one ONU."""

from dataclasses import dataclass, field
from enum import Enum, auto

from mac.messages import EvmReport, ServiceReport
from olt.members.calibration import TransmitterCalibration
from olt.members.revisions import Revisions
from olt.members.steering import Steering
from olt.members.tracking import Precision
from phy.iq.model import DualIq


@dataclass(frozen=True)
class Newcomer:
    """An ONU whose serial number and alignment are confirmed."""

    serial: str
    alloc_id: int
    window: int
    round_trip_ps: float
    offset_hz: float
    precision: Precision


class Phase(Enum):
    CALIBRATING = auto()
    OPERATING = auto()
    RELEASING = auto()
    GONE = auto()


@dataclass
class Leaf:
    """An ONU's part in calibrating the hub's transmitter."""

    is_placed: bool = False
    surveyed_subcarrier: int | None = None
    surveyed_frame: int = 0
    awaited: DualIq | None = None
    """The hub's pre-compensation during the survey whose report is still to come."""
    unanswered: int = 0
    combs_wanted: int = 0
    ripple_parts: dict[int, bytes] = field(default_factory=dict)


@dataclass(eq=False, kw_only=True)
class Member:
    serial: str
    onu_id: int
    alloc_id: int
    """Grants name this and not the ONU-ID, and each activation gets a new one."""
    subcarrier: int
    link: Revisions
    steering: Steering
    calibration: TransmitterCalibration | None
    heard_frame: int
    granted_frame: int
    phase: Phase = Phase.CALIBRATING
    leaf: Leaf = field(default_factory=Leaf)
    service: ServiceReport | None = None
    evm_report: EvmReport | None = None
    has_answered: bool = False
    is_in_exchange: bool = False
    missed_bursts: int = 0
    requests_left: int = 3
    """For its service while it calibrates, and for its acknowledgment while it is released."""
    rival: Newcomer | None = None
    """Another registration under this serial number: this ONU restarted, or an impostor."""
    backlog_symbols: int = 0
    backlog_frame: int = 0
    served_ps: int | None = None
    starved_frames: int = 0

    @property
    def is_calibrated(self) -> bool:
        return self.calibration is not None and self.calibration.has_passed

    @property
    def needs_attention(self) -> bool:
        """Whether its next burst is wanted as soon as may be."""
        awaits_report = self.leaf.awaited is not None
        return bool(self.missed_bursts or self.rival or self.backlog_symbols or awaits_report)
