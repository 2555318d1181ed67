"""The scenario keys that the closed-loop studies give their ONUs."""

from phy.units import US
from ponemu.scenario.profiles import DEFAULT_PROFILE, PROFILE_RULES

LINE = PROFILE_RULES[DEFAULT_PROFILE].limits
PACKET_BYTES = 1500

ANY_DISTANCE = {"drop_km": {"uniform": [0, 20]}}
IMPAIRMENTS = {
    "laser_offset_mhz": {"uniform": [-500, 500]},
    "tx_iq": {"skew_ps": {"uniform": [-15, 15]}, "imbalance_db": {"uniform": [-3, 3]}},
}


def loaded_traffic(load_pct: float) -> dict[str, float]:
    """Return the `traffic` whose packets fill this share of a subcarrier's time."""
    interval_us = LINE.packet_ps(PACKET_BYTES) / US * 100 / load_pct
    return {"packet_bytes": PACKET_BYTES, "interval_us": interval_us}
