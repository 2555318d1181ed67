"""Small networks with traffic, for each profile and way of activation."""

import json

NETWORKS = {
    "dscm-6x10": {"profile": "dscm-6x10"},
    "dscm-4x8": {"profile": "dscm-4x8"},
    "ofdma-256": {"profile": "ofdma-256"},
    "cdm-8": {"profile": "cdm-8"},
    "quiet-window": {"profile": "dscm-6x10", "olt": {"activation": "quiet_window"}},
}
SKEW_PS = 6


def write_network(name, folder, **changes):
    """Saves the scenario of two ONUs, `near` and `far`, and returns its file."""
    scenario = NETWORKS[name]
    onu = {"traffic": {"packet_bytes": 256, "interval_us": 125}}
    if name != "ofdma-256":
        onu |= {"laser_offset_mhz": {"uniform": [-300, 300]}, "tx_iq": {"skew_ps": SKEW_PS}}
    scenario = scenario | {
        "duration_ms": 3,
        "olt": {"reach_km": [0, 1], "codes": 8} | scenario.get("olt", {}),
        "downstream": {"modulation": "qpsk", "symbols_per_frame": 512},
        "onus": [onu | {"name": "near", "drop_km": 0.2}, onu | {"name": "far", "drop_km": 0.9}],
    }
    path = folder / f"{name}.json"
    path.write_text(json.dumps(scenario | changes))
    return path
