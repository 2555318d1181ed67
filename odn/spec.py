"""What the plant is made of. No node ever sees any of this."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from phy.iq.model import IDEAL_IQ, DualIq

OLT = "olt"
"""The OLT's name. Its clock is the plant's, and its free-running laser defines 0 Hz."""

Direction: TypeAlias = Literal["upstream", "downstream"]


@dataclass(frozen=True, kw_only=True)
class Optics:
    """A node's transmitter and receiver."""

    linewidth_hz: float = 100e3
    """Of the laser, and of the oscillator unless that has its own."""
    oscillator_linewidth_hz: float | None = None
    tx_iq: DualIq = IDEAL_IQ
    rx_iq: DualIq = IDEAL_IQ
    tx_bandwidth_hz: float | None = None
    """The 3 dB point of a Gaussian response, counted from the laser; None is flat."""
    rx_bandwidth_hz: float | None = None
    """Likewise, from the oscillator. It weakens the light and not the noise."""


@dataclass(frozen=True, kw_only=True)
class OnuSpec(Optics):
    """An ONU's optics and its path, which is the feeder and then its own drop."""

    drop_km: float = 0.0
    extra_loss_db: float = 0.0
    snr_db: float | None = None
    """Replaces the path's whole loss by that which gives each `Budget`'s signal this Es/N0."""
    laser_offset_hz: float = 0.0
    lo_offset_hz: float = 0.0
    lo_mismatch_m: float | None = None
    """Makes it self-homodyne: its oscillator is the OLT's laser, on a path this much longer."""
    lo_power_dbm: float | None = None
    """Scales its receiver's noise, which is the downstream `Budget`'s at 2 dBm or None."""


@dataclass(frozen=True, kw_only=True)
class Budget:
    """One direction's receiver noise, and the signal that an ONU's `snr_db` speaks of."""

    launch_dbm: float = 2.0
    reference_baud_hz: float = 10e9
    """The signal has `launch_dbm` in this bandwidth. Nodes set the power they really send."""
    sensitivity_dbm: float = -31.8
    """The power that gives `sensitivity_snr_db` at `sensitivity_baud_hz`; −inf is noiseless."""
    sensitivity_snr_db: float = 7.33
    sensitivity_baud_hz: float = 10e9


@dataclass(frozen=True, kw_only=True)
class PlantSpec:
    """Everything but the ONUs, which may be added at any time."""

    feeder_km: float = 0.0
    split: int = 64
    olt: Optics = Optics()
    upstream: Budget = Budget()
    downstream: Budget = Budget()
