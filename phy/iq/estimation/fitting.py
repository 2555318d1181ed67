"""Least-squares fits of a flat impairment to ln G, the Q branch's log gain, at a few tones."""

import math
from typing import NamedTuple

import numpy as np

from phy.dsp import Reals
from phy.iq.model import NEPERS_PER_DB
from phy.iq.observation import DEG_PER_PS_HZ, IqReading
from phy.units import SECOND

LEAST_VARIANCE = 1e-6
"""The least variance of a line's ln G: nothing here is trusted beyond a thousandth."""


class Solution(NamedTuple):
    """The result of a weighted least-squares fit."""

    values: Reals
    covariance: Reals
    misfit: float
    """The χ² of the residuals."""

    def error(self, index: int) -> float:
        """Return the standard error of one of the values."""
        return math.sqrt(self.covariance[index, index])


def solve(design: Reals, data: Reals, variances: Reals) -> Solution:
    """Solve weighted least squares: x = (AᵀWA)⁻¹AᵀWy, whose covariance is (AᵀWA)⁻¹.

    A is `design`, y is `data`, and W is the diagonal matrix of 1/`variances`.
    """
    weighted = design.T / variances
    covariance = np.linalg.inv(weighted @ design)
    values = covariance @ (weighted @ data)
    return Solution(values, covariance, float(((data - design @ values) ** 2 / variances).sum()))


def reading_of(
    pivot_hz: float,
    skew_s: tuple[float, float],
    gain_nepers: tuple[float, float],
    pivot_phase_rad: tuple[float, float],
) -> IqReading:
    """Make a reading from a skew, a gain, and the phase at the pivot frequency.

    Each pair is a value and its standard error. θ is taken to lie within half a turn.
    """
    skew_ps, skew_error_ps = (float(value) * SECOND for value in skew_s)
    imbalance_db, imbalance_error_db = (float(value) / NEPERS_PER_DB for value in gain_nepers)
    pivot_phase_deg, pivot_error_deg = map(math.degrees, pivot_phase_rad)
    phase_deg = math.remainder(pivot_phase_deg - DEG_PER_PS_HZ * pivot_hz * skew_ps, 360)
    errors = (skew_error_ps, imbalance_error_db, pivot_error_deg)
    return IqReading(skew_ps, imbalance_db, phase_deg, float(pivot_hz), *errors)
