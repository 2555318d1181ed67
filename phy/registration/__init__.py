"""Registration in the centre guard band: the signal, and the detectors that find it."""

from phy.registration.detection import Detection
from phy.registration.detector import detect
from phy.registration.waveform import (
    DURATION_PS,
    LEAD_PS,
    MAX_CODES,
    RATE_HZ,
    registration_waveform,
)

__all__ = [
    "DURATION_PS",
    "LEAD_PS",
    "MAX_CODES",
    "RATE_HZ",
    "Detection",
    "detect",
    "registration_waveform",
]
