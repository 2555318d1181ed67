"""Sharing the power among the codes so that every channel has the same EVM."""

import numpy as np

from phy.cdm.multiplex import Weights
from phy.dsp import Reals
from phy.units import amplitude_of

WEIGHT_LIMIT_DB = 4.0
"""The most that a channel departs from equal power, so a hopeless ONU cannot starve the rest."""


def rebalanced(weights: Weights, evm: Reals) -> Weights:
    """Return the weights after one round of w ← w·EVM, at a mean power of 1 and within the limit.

    A channel's EVM is inversely proportional to its amplitude, but for crosstalk: so one round
    comes close. The arrays may hold any selection of channels.
    """
    limit = amplitude_of(WEIGHT_LIMIT_DB)
    wanted = weights * np.maximum(evm, 1e-6)
    low, high = 1 / (limit * wanted.max()), limit / wanted.min()
    for _ in range(40):  # with some channels at a limit, the scale has no closed form
        scale = np.sqrt(low * high)
        result: Weights = np.clip(scale * wanted, 1 / limit, limit)
        low, high = (scale, high) if np.mean(result**2) < 1 else (low, scale)
    return result
