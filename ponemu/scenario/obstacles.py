"""What in the plant keeps an ONU from joining, with the scenario's key that would mend it."""

from collections.abc import Iterator
from dataclasses import replace

from phy.budget import Budget, path_loss_db, snr_without_loss
from phy.units import to_db
from ponemu.scenario.model import Scenario
from ponemu.scenario.nodes import OnuSection
from ponemu.scenario.profiles import PROFILE_RULES

LEAST_SNR_DB = 2.5
"""The Es/N0 that joining needs. In every profile, ONUs join at 2 dB and fail at 1 dB."""

MODEM_RANGE = 0.15
"""How far from its hint the burst modem finds a signal, in baud rates."""


def budgets(scenario: Scenario) -> tuple[Budget, Budget]:
    """Return the upstream and the downstream power budget."""
    plant, limits = scenario.plant, PROFILE_RULES[scenario.profile].limits
    budget = Budget(launch_dbm=plant.launch_dbm, sensitivity_dbm=plant.sensitivity_dbm)
    downstream = replace(budget, reference_baud_hz=limits.downstream_baud_hz)
    if plant.leaf_sensitivity_dbm is not None:
        downstream = replace(downstream, sensitivity_dbm=plant.leaf_sensitivity_dbm)
    return replace(budget, reference_baud_hz=limits.upstream_baud_hz), downstream


def expected_snrs_db(scenario: Scenario, onu: OnuSection) -> dict[str, float]:
    """Return an ONU's Es/N0 in each direction that has noise."""
    upstream, downstream = budgets(scenario)
    bandwidths_ghz = scenario.olt.tx_bandwidth_ghz, onu.rx_bandwidth_ghz
    tx_hz, rx_hz = (ghz and ghz * 1e9 for ghz in bandwidths_ghz)
    lossless = {
        "upstream": snr_without_loss(upstream),
        "downstream": snr_without_loss(downstream, tx_hz, rx_hz, onu.lo_power_dbm),
    }
    length_km = scenario.plant.feeder_km + onu.drop_km
    loss_db = path_loss_db(length_km, scenario.plant.split) + onu.extra_loss_db
    return {
        direction: to_db(snr) - loss_db if onu.snr_db is None else onu.snr_db
        for direction, snr in lossless.items()
        if snr
    }


def obstacles(scenario: Scenario, onu: OnuSection) -> Iterator[str]:
    """Yield each obstacle as a clause about the ONU, such as "is too dark, as …"."""
    yield from _darkness(scenario, onu)
    nearest_km, farthest_km = scenario.reach_km
    if not nearest_km <= (length_km := scenario.plant.feeder_km + onu.drop_km) <= farthest_km:
        yield (
            f"is {length_km:g} km away, outside olt.reach_km [{nearest_km:g}, {farthest_km:g}] "
            "and so out of reach (change that key, or its drop_km)"
        )
    yield from _detuning(scenario, onu)
    if (onu.ploam_key or scenario.olt.ploam_key).lower() != scenario.olt.ploam_key.lower():
        yield "has another PLOAM key than the OLT (change its ploam_key)"


def _darkness(scenario: Scenario, onu: OnuSection) -> Iterator[str]:
    snrs_db = expected_snrs_db(scenario, onu)
    direction = min(snrs_db, key=snrs_db.__getitem__, default=None)
    if direction is None or snrs_db[direction] >= LEAST_SNR_DB:
        return
    keys = "its snr_db"
    if onu.snr_db is None:
        keys = "its extra_loss_db or drop_km, or plant.feeder_km, plant.split or plant.launch_dbm"
    yield (
        f"is too dark, as the loss budget leaves it an Es/N0 of {snrs_db[direction]:z.1f} dB "
        f"{direction} and joining needs {LEAST_SNR_DB:g} dB (change {keys})"
    )


def _detuning(scenario: Scenario, onu: OnuSection) -> Iterator[str]:
    limits = PROFILE_RULES[scenario.profile].limits
    laser_range_hz = limits.laser_range_hz
    if scenario.olt.activation == "quiet_window":
        laser_range_hz = MODEM_RANGE * limits.upstream_baud_hz
    oscillator_range_hz = 2 * MODEM_RANGE * limits.downstream_baud_hz  # with a hint either side
    for part, key, offset_mhz, range_hz in (
        ("laser", "laser_offset_mhz", onu.laser_offset_mhz, laser_range_hz),
        ("local oscillator", "lo_offset_mhz", onu.lo_offset_mhz or 0.0, oscillator_range_hz),
    ):
        if abs(offset_mhz) > range_hz / 1e6:
            yield (
                f"has its {part} out of range at {offset_mhz:+.0f} MHz, where only "
                f"±{range_hz / 1e6:.0f} MHz can join (change its {key})"
            )
