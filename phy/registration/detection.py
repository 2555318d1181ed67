"""What a detector is asked, and what it answers."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Method: TypeAlias = Literal["coherent", "differential"]
Cancellation: TypeAlias = Literal["none", "sic", "pic"]
Search: TypeAlias = Literal["auto", "exhaustive", "gated", "quick"]


@dataclass(frozen=True)
class Detection:
    """One registration signal."""

    code: int
    delay_ps: float
    """From the capture's first sample to the centre of the first chip."""
    offset_hz: float
    """From the capture's centre frequency."""
    snr_db: float
    """The whole burst's energy over the density of noise and of what could not be cancelled."""
    power_mw: float
