"""The hardware of Liu's experiment, which is that of `cdm-8` unless a scenario says otherwise."""

OLT_LINEWIDTH_KHZ = 4000.0
OLT_LO_LINEWIDTH_KHZ = 100.0
OLT_BANDWIDTH_GHZ = 20.0
ONU_BANDWIDTH_GHZ = 22.0
SPLIT = 8
LO_POWER_DBM = 2.0

ONU_SENSITIVITY_DBM = -33.25
"""The sensitivity of an ONU's receiver, which is fitted and not derived.

With it the paper's method reaches BER 3.8e-3 at the paper's −18.1 dBm.
"""

CDM_DEFAULTS = {
    "plant.leaf_sensitivity_dbm": ONU_SENSITIVITY_DBM,
    "olt.lo_linewidth_khz": OLT_LO_LINEWIDTH_KHZ,
    "olt.tx_bandwidth_ghz": OLT_BANDWIDTH_GHZ,
    "onus.rx_bandwidth_ghz": ONU_BANDWIDTH_GHZ,
    "onus.lo_mismatch_m": 0.0,
    "onus.lo_power_dbm": LO_POWER_DBM,
}
CDM_KEYS = (
    *CDM_DEFAULTS,
    "downstream.phase_recovery",
    "downstream.balance_power",
    "downstream.code_family",
)
"""The keys that every other profile refuses."""
