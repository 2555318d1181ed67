"""Standard single-mode fibre at 1550 nm: textbook facts that any node may know."""

import math
from typing import TYPE_CHECKING

from phy.units import SECOND

if TYPE_CHECKING:  # so that a loss budget needs no numpy
    from phy.dsp import Reals

LIGHT_SPEED_M_PER_S = 299_792_458.0
WAVELENGTH_M = 1550e-9
GROUP_INDEX = 1.4682
LOSS_DB_PER_KM = 0.2
DISPERSION_PS_PER_NM_KM = 17.0
THERMAL_DELAY_PS_PER_KM_K = 37.2

DELAY_PS_PER_KM = 1e3 * GROUP_INDEX / LIGHT_SPEED_M_PER_S * SECOND
BETA2_S2_PER_KM = (
    -DISPERSION_PS_PER_NM_KM * 1e-3 * WAVELENGTH_M**2 / (2 * math.pi * LIGHT_SPEED_M_PER_S)
)


def walk_off_ps(length_km: float, frequency_hz: float) -> float:
    """Return the group delay at a frequency less that at the channel centre, 2π·β₂·L·f.

    β₂ is the group-velocity dispersion, L the length and f the frequency. Higher is earlier.
    """
    return 2 * math.pi * BETA2_S2_PER_KM * length_km * frequency_hz * SECOND


def dispersion_turns(length_km: float, frequency_hz: "Reals") -> "Reals":
    """Return the phase of chromatic dispersion in turns, −π·β₂·L·f².

    The fibre multiplies a spectrum by exp(j2π·turns). The symbols are those of `walk_off_ps`.
    """
    return -math.pi * BETA2_S2_PER_KM * length_km * frequency_hz**2


def length_km_of(round_trip_ps: float) -> float:
    """Return the length of a fibre with this round trip."""
    return round_trip_ps / (2 * DELAY_PS_PER_KM)
