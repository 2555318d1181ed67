"""A link's power budget, from its losses to its Es/N0. It needs no numpy, so checks are quick."""

import math
from dataclasses import dataclass

from phy.fibre import LOSS_DB_PER_KM
from phy.units import from_db, to_db

SPLITTER_EXCESS_DB = 2.0

REFERENCE_LO_DBM = 2.0
THERMAL_SHARE = 0.405
"""The thermal share of the noise at the reference LO power.

It is fitted, not derived: the least-squares fit to Liu's sensitivities of −17.2, −17.6 and −18.1
dBm at 0, 1 and 2 dBm.
"""


@dataclass(frozen=True, kw_only=True)
class Budget:
    """One direction's power budget: the receiver's noise, and the reference signal of `snr_db`."""

    launch_dbm: float = 2.0
    reference_baud_hz: float = 10e9
    """The bandwidth in which the signal has `launch_dbm`. Nodes set the power they really send."""
    sensitivity_dbm: float = -31.8
    """The power that gives `sensitivity_snr_db` at `sensitivity_baud_hz`; −inf is noiseless."""
    sensitivity_snr_db: float = 7.33
    sensitivity_baud_hz: float = 10e9


def path_loss_db(length_km: float, split: int) -> float:
    """Return the loss of the fibre and the splitter."""
    return LOSS_DB_PER_KM * length_km + to_db(split) + SPLITTER_EXCESS_DB


def noise_density_mw_per_hz(budget: Budget, lo_power_dbm: float | None = None) -> float:
    """Return the noise density of both polarisations together, referred to the receiver's input.

    It is P/(SNR·B) · (1 − s + s·P₀/P_LO). The budget's sensitivity P gives the Es/N0 SNR at the
    baud rate B. s is `THERMAL_SHARE`, P₀ is `REFERENCE_LO_DBM`, and P_LO is the LO's power, or P₀
    if that is None. Shot noise grows with the LO as the signal does; thermal noise does not.
    """
    density = (
        from_db(budget.sensitivity_dbm - budget.sensitivity_snr_db) / budget.sensitivity_baud_hz
    )
    if lo_power_dbm is None:
        return density
    return density * (1 - THERMAL_SHARE + THERMAL_SHARE * from_db(REFERENCE_LO_DBM - lo_power_dbm))


def snr_without_loss(
    budget: Budget,
    tx_bandwidth_hz: float | None = None,
    rx_bandwidth_hz: float | None = None,
    lo_power_dbm: float | None = None,
) -> float | None:
    """Return the Es/N0 of the budget's signal through both ends' Gaussian responses.

    Without noise it is None.
    """
    density = noise_density_mw_per_hz(budget, lo_power_dbm)
    if not density:
        return None
    passed = 1.0
    if rx_bandwidth_hz:
        band_hz = [budget.reference_baud_hz * odd / 512 for odd in range(1, 256, 2)]
        sent = {hz: 0.5 ** (hz / (tx_bandwidth_hz or math.inf)) ** 2 for hz in band_hz}
        received = sum(power * 0.5 ** (hz / rx_bandwidth_hz) ** 2 for hz, power in sent.items())
        passed = received / sum(sent.values())
    return from_db(budget.launch_dbm) * passed / (density * budget.reference_baud_hz)
