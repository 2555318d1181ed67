"""The hardware of Liu's experiment, which is that of `cdm-8` unless a scenario says otherwise."""

HUB_LINEWIDTH_KHZ = 4000.0
HUB_BANDWIDTH_GHZ = 20.0
LEAF_BANDWIDTH_GHZ = 22.0
SPLIT = 8
LO_POWER_DBM = 2.0

LEAF_SENSITIVITY_DBM = -33.5
"""Fitted, not derived: with it the paper's method reaches BER 3.8e-3 at the paper's −18.1 dBm."""
