"""The specification of a plant: its fibres, optics and power budgets. No node ever sees it."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from phy.budget import Budget
from phy.iq.model import IDEAL_IQ, DualIq

OLT = "olt"
"""The OLT's name. Its clock is the plant's, and its free-running laser defines 0 Hz."""

Direction: TypeAlias = Literal["upstream", "downstream"]
DIRECTIONS: tuple[Direction, ...] = ("upstream", "downstream")


@dataclass(frozen=True, kw_only=True)
class Optics:
    """A node's transmitter and receiver."""

    linewidth_hz: float = 100e3
    """The linewidth of the transmit laser, and of the local oscillator (LO) unless that is set."""
    oscillator_linewidth_hz: float | None = None
    tx_iq: DualIq = IDEAL_IQ
    rx_iq: DualIq = IDEAL_IQ
    tx_bandwidth_hz: float | None = None
    """The 3 dB point of a Gaussian response, counted from the laser; None is flat."""
    rx_bandwidth_hz: float | None = None
    """The receiver's 3 dB point, counted from the LO. It weakens the light and not the noise."""


@dataclass(frozen=True, kw_only=True)
class OnuSpec(Optics):
    """An ONU's optics and its path, which is the feeder and then its own drop."""

    drop_km: float = 0.0
    extra_loss_db: float = 0.0
    snr_db: float | None = None
    """The Es/N0 that each `Budget`'s signal is to have.

    If set, it decides the path's whole loss.
    """
    laser_offset_hz: float = 0.0
    lo_offset_hz: float = 0.0
    lo_mismatch_m: float | None = None
    """The extra path length of a self-homodyne LO, which is the OLT's laser; None for its own."""
    lo_power_dbm: float | None = None
    """The LO's power, which scales the receiver's noise. 2 dBm or None gives the `Budget`'s."""


@dataclass(frozen=True, kw_only=True)
class PlantSpec:
    """The specification of all but the ONUs, which may be added at any time."""

    feeder_km: float = 0.0
    split: int = 64
    carries_descriptions: bool = False
    """Whether nodes may describe bursts and have them demodulated: the abstract fidelity."""
    olt: Optics = Optics()
    upstream: Budget = field(default_factory=Budget)
    downstream: Budget = field(default_factory=Budget)
