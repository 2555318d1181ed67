"""Line profiles: a spectrum plan, a registration scheme and the modems, under one name."""

from mac.profiles.base import LineProfile, SpectrumPlan
from mac.profiles.cdm import CDM_8
from mac.profiles.dscm import DSCM_4X8, DSCM_6X10
from mac.profiles.ofdma import OFDMA_256

PROFILES = {profile.name: profile for profile in (DSCM_6X10, DSCM_4X8, OFDMA_256, CDM_8)}

__all__ = ["PROFILES", "LineProfile", "SpectrumPlan"]
