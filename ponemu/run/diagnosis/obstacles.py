"""What in the plant keeps an ONU from joining, with the scenario's key that would mend it."""

from collections.abc import Iterator

from mac.profiles import PROFILES
from odn import Truth
from phy.modem.burst.acquisition import SEARCH_RANGE
from ponemu.scenario import Scenario
from ponemu.scenario.nodes import OnuSection

LEAST_SNR_DB = 2.5
"""The Es/N0 that joining needs. In every profile, ONUs join at 2 dB and fail at 1 dB."""

SEARCHED_HZ = 500e6
"""How far from its band's centre a registration signal is found."""


def obstacles(scenario: Scenario, onu: OnuSection, truth: Truth) -> Iterator[str]:
    """Yield each obstacle as a clause about the ONU, such as "is too dark, as …"."""
    yield from _darkness(onu, truth)
    nearest_km, farthest_km = scenario.reach_km
    if not nearest_km <= truth.length_km <= farthest_km:
        yield (
            f"is out of reach at {truth.length_km:g} km, which is outside olt.reach_km "
            f"[{nearest_km:g}, {farthest_km:g}] (change that, or its drop_km)"
        )
    yield from _detuning(scenario, truth)
    if (onu.ploam_key or scenario.olt.ploam_key).lower() != scenario.olt.ploam_key.lower():
        yield "has another PLOAM key than the OLT (change its ploam_key)"


def _darkness(onu: OnuSection, truth: Truth) -> Iterator[str]:
    snrs_db = {"upstream": truth.upstream_snr_db, "downstream": truth.downstream_snr_db}
    measured = [(snr_db, way) for way, snr_db in snrs_db.items() if snr_db is not None]
    snr_db, direction = min(measured, default=(LEAST_SNR_DB, ""))
    if snr_db >= LEAST_SNR_DB:
        return
    keys = "its snr_db"
    if onu.snr_db is None:
        keys = "its extra_loss_db or drop_km, or plant.feeder_km, plant.split or plant.launch_dbm"
    yield (
        f"is too dark, as the loss budget leaves it an Es/N0 of {snr_db:z.1f} dB {direction} and "
        f"joining needs {LEAST_SNR_DB:g} dB (change {keys})"
    )


def _detuning(scenario: Scenario, truth: Truth) -> Iterator[str]:
    line = PROFILES[scenario.profile]
    laser_range_hz = max(line.registration.shifts_hz, default=0.0) + SEARCHED_HZ
    if scenario.olt.activation == "quiet_window":
        laser_range_hz = SEARCH_RANGE * line.upstream.baud_hz
    oscillator_range_hz = 2 * SEARCH_RANGE * line.downstream.baud_hz  # it tries a hint either side
    for part, key, offset_hz, range_hz in (
        ("laser", "laser_offset_mhz", truth.laser_offset_hz, laser_range_hz),
        ("local oscillator", "lo_offset_mhz", truth.lo_offset_hz, oscillator_range_hz),
    ):
        if abs(offset_hz) > range_hz:
            yield (
                f"has its {part} out of range at {offset_hz / 1e6:+.0f} MHz, where only "
                f"±{range_hz / 1e6:.0f} MHz can join (change its {key})"
            )
