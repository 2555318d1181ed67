"""The sections of a scenario that describe the plant, the OLT and the ONUs."""

import re
from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field, field_validator

from mac.config import DEFAULT_PLOAM_KEY, MAX_PACKET_BYTES, Cancellation, Detector, SearchEffort
from ponemu.scenario.fields import (
    LONGEST_PATH_KM,
    LONGEST_RUN_MS,
    Between,
    Drawn,
    Name,
    OneOrBoth,
    PloamKey,
    Section,
    is_none,
)
from ponemu.scenario.flows import FlowSection, check_flow_names
from ponemu.scenario.names import EVERY_ONU, OLT, PLANT

MAX_ONUS = 1020
DEFAULT_REACH_KM = 20.0

Kilometres: TypeAlias = Annotated[float, Between(0, LONGEST_PATH_KM)]
Skew: TypeAlias = Annotated[float, Drawn(-100, 100)]
Gain: TypeAlias = Annotated[float, Drawn(-20, 20)]
Angle: TypeAlias = Annotated[float, Drawn(-45, 45)]
LaserOffset: TypeAlias = Annotated[float, Drawn(-5000, 5000)]
Frames: TypeAlias = Annotated[int, Between(1, 65535)]


class IqSection(Section):
    """The IQ impairments of the Q branch against the I branch, each one number or [X, Y]."""

    skew_ps: Annotated[tuple[Skew, Skew], OneOrBoth()] = (0.0, 0.0)
    """The skew between the branches, which is positive when Q is early."""
    imbalance_db: Annotated[tuple[Gain, Gain], OneOrBoth()] = (0.0, 0.0)
    phase_deg: Annotated[tuple[Angle, Angle], OneOrBoth()] = (0.0, 0.0)
    """The quadrature error."""


class TransmitterIqSection(IqSection):
    """A transmitter's IQ impairments, with the ripple over frequency from a weak reflection."""

    ripple_db: Annotated[tuple[Gain, Gain], OneOrBoth()] = (0.0, 0.0)
    ripple_deg: Annotated[tuple[Angle, Angle], OneOrBoth()] = (0.0, 0.0)
    ripple_period_ghz: Annotated[float, Drawn(1, 1000)] = 20.0


class PlantSection(Section):
    """The fibre that all ONUs share, and the loss budget."""

    feeder_km: Kilometres = 0.0
    split: Annotated[int, Between(1, 4096)] = 64
    """The split ratio. The splitter loses 10·log10(split) + 2 dB."""
    launch_dbm: Annotated[float, Between(-30, 30)] = 2.0
    """Nominal power in one subcarrier."""
    sensitivity_dbm: Annotated[float, Between(-90, 0)] = -31.8
    """The power in one 10 GBd subcarrier that gives Es/N0 = 7.33 dB."""
    leaf_sensitivity_dbm: Annotated[float, Between(-90, 0)] | None = None
    """cdm-8 only: the sensitivity of the ONUs' receivers; by default fitted to the paper's."""


class OltSection(Section):
    """The OLT's policy and optics."""

    activation: Literal["overlay", "quiet_window"] = "overlay"
    detector: Detector = "coherent"
    cancellation: Cancellation = "sic"
    search: SearchEffort = "quick"
    """How hard it looks for weak registration signals."""
    codes: Annotated[int, Between(1, 512)] = 32
    reach_km: tuple[Kilometres, Kilometres] | None = None
    """The path lengths that it searches; by default feeder_km to feeder_km + 20."""
    iq_calibration: bool = True
    iq_estimator: Literal["least_squares", "godard"] = "least_squares"
    """The IQ estimator that every node uses."""
    tracking: bool = True
    tracking_period_ms: Annotated[float, Between(0.125, 3_600_000)] | None = None
    """The period of Razmtouz's tracking, which holds each measurement until the next."""
    tracking_predicts: bool = False
    """With tracking_period_ms: extrapolate the drift between measurements, and do not hold."""
    idle_poll_ms: Annotated[float, Between(0.125, 3_600_000)] = 0.125
    """The longest gap between frames when nothing is pending."""
    window_interval_ms: Annotated[float, Between(0, 3_600_000)] = 0.0
    """The least time between two windows while nobody seems to be joining."""
    to1_frames: Frames | None = None
    to2_frames: Frames | None = None
    ploam_key: PloamKey = DEFAULT_PLOAM_KEY
    linewidth_khz: Annotated[float, Between(0, 100_000)] = 100.0
    lo_linewidth_khz: Annotated[float, Between(0, 100_000)] | None = None
    """cdm-8 only: the linewidth of its local oscillator; linewidth_khz is its transmit laser's."""
    tx_bandwidth_ghz: Annotated[float, Between(1, 1000)] | None = None
    """cdm-8 only: the 3 dB point of its transmitter."""
    tx_iq: TransmitterIqSection = TransmitterIqSection.model_construct()
    rx_iq: IqSection = IqSection.model_construct()
    external: bool = False
    """Wait for an outside process to attach as the OLT."""

    @field_validator("reach_km")
    @classmethod
    def _nearest_first(cls, reach_km: tuple[float, float] | None) -> tuple[float, float] | None:
        if reach_km and reach_km[0] > reach_km[1]:
            raise ValueError("should be [nearest, farthest]")
        return reach_km


class DownstreamSection(Section):
    """The test payload that each operating ONU gets."""

    modulation: Literal["qpsk", "16qam"] = "16qam"
    symbols_per_frame: Annotated[int, Between(16, 2**18)] = 4096
    phase_recovery: Literal["none", "bps", "pilot", "iterative"] = "iterative"
    """cdm-8 only: the ONUs' method of carrier phase recovery."""
    code_family: Literal["gold", "walsh"] = "gold"
    """cdm-8 only: the family of the spreading codes."""
    balance_power: bool = True
    """cdm-8 only: whether the OLT balances the power of the codes."""


class TrafficSection(Section):
    """Upstream packets at a fixed interval, from operation on."""

    packet_bytes: Annotated[int, Drawn(1, MAX_PACKET_BYTES)] = 256
    interval_us: Annotated[float, Drawn(0.1, 1e8)] = 125.0


class OnuSection(Section):
    """An ONU and its path. Any of its numbers may be written {uniform: [low, high]}."""

    name: Name
    count: Annotated[int, Between(1, MAX_ONUS)] | None = None
    """The size of a group, whose members are NAME-1 … NAME-count."""
    serial: str = ""
    """Four letters and eight hexadecimal digits; by default derived from the name."""
    drop_km: Annotated[float, Drawn(0, LONGEST_PATH_KM)] = 0.0
    extra_loss_db: Annotated[float, Drawn(0, 200)] = 0.0
    snr_db: Annotated[float, Drawn(-100, 100)] | None = None
    """The Es/N0 at nominal launch power. If given, it sets the path loss."""
    laser_offset_mhz: LaserOffset = 0.0
    lo_offset_mhz: LaserOffset | None = None
    """The offset of its local oscillator; by default random within ±300."""
    linewidth_khz: Annotated[float, Drawn(0, 100_000)] = 100.0
    tx_iq: TransmitterIqSection = TransmitterIqSection.model_construct()
    rx_iq: IqSection = IqSection.model_construct()
    lo_mismatch_m: Annotated[float, Drawn(-10_000, 10_000)] | None = None
    """cdm-8 only: how much longer the path of its remote local oscillator is than the signal's."""
    lo_power_dbm: Annotated[float, Drawn(-30, 20)] | None = None
    """cdm-8 only: the power of that local oscillator, on which its receiver's noise depends."""
    rx_bandwidth_ghz: Annotated[float, Drawn(1, 1000)] | None = None
    """cdm-8 only: the 3 dB point of its receiver."""
    power_on_ms: Annotated[float, Drawn(0, LONGEST_RUN_MS)] | None = 0.0
    """When it is powered on. With null, it stays off until an event powers it."""
    traffic: TrafficSection | None = None
    flows: Annotated[list[FlowSection], AfterValidator(check_flow_names)] = Field(
        default_factory=list
    )
    modulation: Literal["qpsk", "16qam"] = "qpsk"
    """The modulation of its flows, in both directions."""
    registration_level_db: Annotated[float, Drawn(-60, 10)] = -21.0
    """Power of its first registration signal, relative to a data subcarrier."""
    ploam_key: PloamKey | None = None
    """The key of its message integrity check; by default the OLT's."""
    external: bool = False
    """Wait for an outside process to attach as this ONU."""

    @field_validator("name")
    @classmethod
    def _not_reserved(cls, name: str) -> str:
        if name in (OLT, PLANT, EVERY_ONU):
            raise ValueError(f"{name!r} is reserved; give the ONU another name")
        return name

    @field_validator("flows", mode="before")
    @classmethod
    def _may_be_left_empty(cls, flows: object) -> object:
        return [] if is_none(flows) else flows

    @field_validator("serial")
    @classmethod
    def _well_formed(cls, serial: str) -> str:
        if not re.fullmatch(r"[A-Za-z]{4}[0-9A-Fa-f]{8}", serial):
            raise ValueError(
                f"should be 4 letters and 8 hexadecimal digits, like PEMU0000002A, not {serial!r}"
            )
        return serial.upper()
