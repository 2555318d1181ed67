"""The OLT's records of one ONU: before it has an ONU-ID, and from then on."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mac.messages import EvmReport, ServiceReport
from olt.onus.backlog import Backlog
from olt.onus.calibration import TransmitterCalibration
from olt.onus.flow import Flow
from olt.onus.link_control import LinkControl, Ranging
from olt.onus.revisions import Revisions
from olt.onus.states import ServingMachine
from phy.iq.model import DualIq

FLOW_TRIES = 32
"""An ONU that has not confirmed its flows after this many bursts is no longer pressed for that."""


@dataclass(eq=False)
class Candidate(ServingMachine):
    """An ONU that was detected under a code in a window, and has no ONU-ID yet."""

    window: int
    code: int
    round_trip_ps: int = 0
    offset_hz: float = 0.0
    """A registration signal gives this and the round trip; a quiet window gives neither."""
    alloc_id: int = 0
    """It is chosen when the ONU is asked for its serial number."""


@dataclass
class SurveyState:
    """An ONU's part in calibrating the OLT's transmitter."""

    is_placed: bool = False
    """Whether the ONU has been given its downstream subcarrier."""
    subcarrier: int | None = None
    frame: int = 0
    """The last survey was sent in this frame, on that subcarrier."""
    awaited: DualIq | None = None
    """The OLT's pre-compensation during the survey whose report is still to come."""
    unanswered: int = 0
    combs_wanted: int = 0
    ripple_parts: dict[int, bytes] = field(default_factory=dict)


class PowerReading(NamedTuple):
    """When an ONU's received power was last measured, and to which power it was then set."""

    frame: int
    power_db: float


@dataclass(eq=False, kw_only=True)
class OnuContext(ServingMachine):
    """All that the OLT keeps about an ONU that holds an ONU-ID."""

    serial: str
    onu_id: int
    alloc_id: int
    """Grants name this and not the ONU-ID, and each activation gets a new one."""
    subcarrier: int
    """The upstream subcarrier of its data."""
    settings: Revisions
    link_control: LinkControl
    calibration: TransmitterCalibration | None
    survey: SurveyState = field(default_factory=SurveyState)
    service: ServiceReport | None = None
    evm_report: EvmReport | None = None
    power_reading: PowerReading | None = None
    has_answered: bool = False
    rival: tuple[Candidate, Ranging] | None = None
    """A contested registration under this serial number: this ONU restarted, or an impostor."""
    backlog: Backlog = field(default_factory=Backlog)
    credit_ps: int = 0
    """The part of its fair share of a crowded subcarrier that it has yet to get."""
    starved_frames: int = 0
    """How many frames in a row had no room for its data grant."""
    was_passed_over: bool = False
    """Whether a frame has had no room for its question, which gives the next ones precedence."""
    flows: list[Flow] = field(default_factory=list)
    confirmed_flows: int = 0
    """How many of its flows it has confirmed. Only those are granted."""
    flow_tries: int = 0
    """The bursts that it has sent since it last confirmed one."""
    sends_until_ps: int = 0
    """When the last of its control and data bursts ends."""
    moved_frames: dict[str, int] = field(default_factory=dict)
    """When it was last moved to another subcarrier, in each direction."""

    @property
    def is_calibrated(self) -> bool:
        """Whether its transmitter's image is weak enough to fall on a subcarrier in use."""
        return self.calibration is not None and self.calibration.has_passed

    @property
    def needs_attention(self) -> bool:
        """Whether its next burst is wanted as soon as may be."""
        owes_flows = self.confirmed_flows < len(self.flows) and self.flow_tries < FLOW_TRIES
        awaits_report = owes_flows or self.survey.awaited is not None
        is_in_doubt = self.missed_bursts or self.rival or self.settings.doubts
        return bool(is_in_doubt or self.backlog.reported or awaits_report)
