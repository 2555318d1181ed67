"""The options of the registration detectors, and their result."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Method: TypeAlias = Literal["coherent", "differential"]
Cancellation: TypeAlias = Literal["none", "sic", "pic"]
Search: TypeAlias = Literal["auto", "exhaustive", "gated", "quick"]


@dataclass(frozen=True)
class Detection:
    """One registration signal that a detector found."""

    code: int
    delay_ps: float
    """The time from the capture's first sample to the centre of the first chip."""
    offset_hz: float
    """The frequency offset from the capture's centre frequency."""
    snr_db: float
    """The whole burst's energy over the density of noise and of what could not be cancelled."""
    power_mw: float
