"""The events that scoring reads. Any node may be someone else's, so each is checked first."""

from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ponemu.results.model import State
from ponemu.results.trace import Record
from ponemu.scenario.names import OLT

Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]
Pair: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=2)]


class ScoredEvent(BaseModel):
    """The validated fields of an event that a node has logged."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class IqEstimate(ScoredEvent):
    """A node's estimate of IQ impairments, each as [X, Y]."""

    skew_ps: Pair
    imbalance_db: Pair
    phase_deg: Pair


class ErrorCounts(ScoredEvent):
    """Raw errors against a known pattern, and the error vectors' energy at unit symbol energy."""

    bits: Count = 0
    bit_errors: Count = 0
    symbols: Count = 0
    error_energy: Annotated[float, Field(ge=0, le=1e100)] = 0.0


class StateChanged(ScoredEvent):
    """An ONU has entered a state."""

    state: State
    onu_id: Count | None = None


class RegistrationSent(ScoredEvent):
    """An ONU has sent a registration signal."""


class PloamReceived(ScoredEvent):
    """An ONU has read a message. Only a Refuse is scored, so any value is let through."""

    message: Any = None
    reason: Any = None


class PacketRange(ScoredEvent):
    """Consecutive packets have left an ONU's queue. Unless they were sent, they are lost."""

    first: Count
    count: Count


class PacketsSent(PacketRange):
    """An ONU has sent consecutive packets in a grant."""

    grant: Count | None


class ReceiverCalibrated(ScoredEvent):
    """An ONU has estimated its receiver's IQ impairments."""

    rx_iq: IqEstimate


class ChannelErrorCounts(ErrorCounts):
    """The errors in one polarisation of a code, and that channel's weight."""

    weight: float | None = None


class PayloadReceived(ErrorCounts):
    """An ONU has received a downstream test payload."""

    subcarrier: Count
    x: ChannelErrorCounts | None = None
    y: ChannelErrorCounts | None = None


class PayloadMissed(ScoredEvent):
    """An ONU has listened to a test payload, and could not demodulate it."""


class CodeReceived(ScoredEvent):
    """An ONU has been told its code, which is None if no code is free."""

    code: Count | None


class FlowEvent(ScoredEvent):
    """An event about the flow on an XGEM port, which either end may log."""

    port: Count


class FlowAdded(FlowEvent):
    """A node has taken on a flow."""


class DataSent(FlowEvent):
    """So many of the oldest packets in a flow's queue end in this grant."""

    grant: Count | None
    count: Count


class DataDropped(FlowEvent):
    """A flow's queue had no room for these runs of packets, each [first, count]."""

    runs: list[tuple[Count, Count]]


class TamperProgress(ScoredEvent):
    """A node has taken on a tamper's rule."""

    rule: Count


class TamperSkipped(TamperProgress):
    """A rule has let a message pass."""


class Tampered(TamperProgress):
    """A rule has harmed a message."""


class FeaturesOffered(ScoredEvent):
    """The OLT says what it can do."""

    offers: tuple[str, ...]


class GrantIssued(ScoredEvent):
    """The OLT has issued a grant, whose burst it means to arrive at `arrival_ps`."""

    grant: Count
    arrival_ps: Count


class BurstConcluded(ErrorCounts):
    """The OLT has received or missed the burst of a grant."""

    grant: Count
    serial: Any = None
    delivered: tuple[Count, ...] = ()
    blocks_lost: Count = 0
    waited_ps: Count = 0
    """For how long the burst had been over when the OLT was given it."""


class BurstMissed(BurstConcluded):
    """The OLT has missed the burst of a grant."""


class PayloadSent(ScoredEvent):
    """The OLT sends a test payload to these ONUs, which ends at `end_ps`."""

    serials: tuple[str, ...]
    end_ps: Count


class OnuEstimated(ScoredEvent):
    """The OLT has new estimates for an ONU. A value that is None keeps its earlier estimate."""

    serial: str
    onu_id: Count | None = None
    round_trip_ns: float | None = None
    laser_offset_mhz: float | None = None
    tx_iq: IqEstimate | None = None


class OltCalibrated(ScoredEvent):
    """The OLT has estimated its own IQ impairments."""

    tx_iq: IqEstimate | None = None
    rx_iq: IqEstimate | None = None


class QuietWindowOpened(ScoredEvent):
    """The OLT has scheduled a quiet window."""

    start_ps: Count
    duration_ps: Count


class AlarmRaised(ScoredEvent):
    """The OLT has raised an alarm."""


SHARED_EVENTS: dict[str, type[ScoredEvent]] = {
    "flow_added": FlowAdded,
    "data_sent": DataSent,
    "data_dropped": DataDropped,
    "tamper_armed": TamperProgress,
    "tamper_skipped": TamperSkipped,
    "tampered": Tampered,
}
ONU_EVENTS: dict[str, type[ScoredEvent]] = {
    **SHARED_EVENTS,
    "state": StateChanged,
    "registration_sent": RegistrationSent,
    "packets_sent": PacketsSent,
    "packets_dropped": PacketRange,
    "receiver_calibrated": ReceiverCalibrated,
    "payload_received": PayloadReceived,
    "payload_missed": PayloadMissed,
    "ploam_received": PloamReceived,
    "code_received": CodeReceived,
}
OLT_EVENTS: dict[str, type[ScoredEvent]] = {
    **SHARED_EVENTS,
    "grant": GrantIssued,
    "burst_received": BurstConcluded,
    "burst_missed": BurstMissed,
    "payload_sent": PayloadSent,
    "onu_estimated": OnuEstimated,
    "onu_calibrated": OnuEstimated,
    "olt_calibrated": OltCalibrated,
    "quiet_window": QuietWindowOpened,
    "alarm": AlarmRaised,
    "features": FeaturesOffered,
}


def parse_event(record: Record) -> ScoredEvent | None:
    """Validate an event's fields, or return None if it is not scored.

    Raises ValueError if the event is malformed.
    """
    kind = (OLT_EVENTS if record.node == OLT else ONU_EVENTS).get(record.event)
    try:
        return kind.model_validate(dict(record.fields)) if kind else None
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def values_of(iq: IqEstimate | None) -> Any:
    """Return an estimate in the form that a result holds, or None if there is none."""
    return None if iq is None else iq.model_dump()
