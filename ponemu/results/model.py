"""The shape of result.json. A value that was not measured is None."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

RESULT_FORMAT = 1

State: TypeAlias = Literal[
    "off", "initial", "registration", "ranging", "calibration", "operation", "lost_sync", "stopped"
]
Status: TypeAlias = Literal["passed", "failed", "aborted", "interrupted"]
CodeStatus: TypeAlias = Literal["assigned", "none_free"]
Pair: TypeAlias = list[float]
"""One value for each polarisation: X, then Y."""


class IqValues(TypedDict):
    """The IQ impairments of one transmitter or receiver."""

    skew_ps: Pair
    imbalance_db: Pair
    phase_deg: Pair


class OltValues(TypedDict):
    """The OLT's IQ impairments, either as estimated or as they truly are."""

    tx_iq: IqValues | None
    rx_iq: IqValues | None


class OnuValues(TypedDict):
    """An ONU's round trip, laser offset and IQ impairments, as estimated or as they truly are."""

    round_trip_ns: float | None
    laser_offset_mhz: float | None
    tx_iq: IqValues | None
    rx_iq: IqValues | None


class Residual(TypedDict):
    """The true errors left in an ONU's last data burst, and the largest over all its bursts."""

    timing_ns: float | None
    timing_max_ns: float | None
    frequency_mhz: float | None
    frequency_max_mhz: float | None
    image_db: float | None


class Latency(TypedDict):
    """The median, 99th percentile and maximum of packet latency."""

    p50: float | None
    p99: float | None
    max: float | None


class Quality(TypedDict):
    """The bits compared with the known pattern, their raw bit error ratio, and the EVM."""

    bits: int
    ber: float | None
    evm_pct: float | None


class Upstream(Quality):
    """An ONU's upstream signal quality, packet counts and latency."""

    packets_sent: int
    packets_delivered: int
    packets_lost: int
    bursts_missed: int
    latency_us: Latency


class CodeChannel(Quality):
    """The signal quality in one polarisation of an ONU's code, with its latest weight."""

    weight: float | None


class Downstream(Quality):
    """An ONU's downstream signal quality, its subcarrier and, in `cdm-8`, its code."""

    subcarrier: int | None
    payloads_missed: int
    code: int | None
    code_status: CodeStatus | None
    x: CodeChannel | None
    y: CodeChannel | None


class FlowLatency(Latency):
    """The latency from a packet's making to the end of the burst that completes it."""

    mean: float | None


class FlowResult(TypedDict):
    """One flow. A packet that is neither delivered nor lost is still on its way."""

    direction: Literal["upstream", "downstream"]
    packets_offered: int
    packets_delivered: int
    packets_lost: int
    offered_mbps: float | None
    throughput_mbps: float | None
    latency_us: FlowLatency


class LineResult(TypedDict):
    """One direction of the whole line. Occupancy is the share of subcarrier time that is lit."""

    capacity_gbps: float
    throughput_gbps: float | None
    occupancy: float | None
    subcarrier_occupancy: Sequence[float]


class OltResult(TypedDict):
    """The OLT's part of a result."""

    estimate: OltValues
    truth: OltValues
    alarms: int


class OnuResult(TypedDict):
    """One ONU's part of a result."""

    serial: str
    state: State
    onu_id: int | None
    link_up: bool
    """The plant's word: the fibre is whole, and the OLT read the ONU's latest granted burst."""
    outage_ms: float
    """The time out of operation or behind a cut fibre, since it first operated."""
    activations: int
    attempts: int
    activation_ms: float | None
    estimate: OnuValues
    truth: OnuValues
    residual: Residual
    upstream: Upstream
    downstream: Downstream
    flows: dict[str, FlowResult]


class Measurements(TypedDict):
    """The part of a result that a scenario's expectations can refer to."""

    seed: int
    emulated_ms: float
    wall_s: float
    trace_digest: str
    quiet_time_us: float
    collisions: int
    upstream: LineResult
    downstream: LineResult
    olt: OltResult
    onus: dict[str, OnuResult]


class Fault(TypedDict):
    """A node whose process went away, or that was dropped for what it sent."""

    node: str
    at_ms: float
    reason: str


class Verdict(TypedDict):
    """An expectation as written, and the values that broke it, by their paths."""

    metric: str
    min: NotRequired[float]
    max: NotRequired[float]
    equals: NotRequired[Any]
    passed: bool
    failures: dict[str, Any]


class RunWarning(TypedDict):
    """Something that went wrong in a run, or a figure that would mislead. It may name an ONU."""

    kind: str
    node: str | None
    text: str


class Result(Measurements):
    """The whole of result.json: the measurements, the status, the warnings and the verdicts."""

    format: int
    status: Status
    reason: str | None
    name: str
    profile: str
    fidelity: str
    faults: list[Fault]
    warnings: list[RunWarning]
    expectations: list[Verdict]
