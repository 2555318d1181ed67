"""Code-division multiplexing for a self-homodyne downstream, after Liu et al. (2022)."""

from phy.cdm.balancing import rebalanced
from phy.cdm.codes import CODE_LENGTH, LEAF_CODES, Channels, CodeFamily
from phy.cdm.modem import CHIP_RATE_HZ, CdmModem
from phy.cdm.multiplex import Multiplex, Weights, equal_weights, idle_symbols
from phy.cdm.recovery import PhaseRecovery, recover

__all__ = [
    "CHIP_RATE_HZ",
    "CODE_LENGTH",
    "LEAF_CODES",
    "CdmModem",
    "Channels",
    "CodeFamily",
    "Multiplex",
    "PhaseRecovery",
    "Weights",
    "equal_weights",
    "idle_symbols",
    "rebalanced",
    "recover",
]
