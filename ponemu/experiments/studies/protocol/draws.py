"""The random scenario keys that the protocol studies give their ONUs."""

ANY_DISTANCE = {"drop_km": {"uniform": [0, 20]}}
IMPAIRMENTS = {
    "laser_offset_mhz": {"uniform": [-500, 500]},
    "tx_iq": {"skew_ps": {"uniform": [-15, 15]}, "imbalance_db": {"uniform": [-3, 3]}},
}
