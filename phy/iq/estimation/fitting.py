"""A flat impairment from ln G at a few frequencies."""

import math
from typing import NamedTuple

import numpy as np

from phy.dsp import Reals
from phy.iq.model import NEPERS_PER_DB
from phy.iq.observation import DEG_PER_PS_HZ, IqReading
from phy.units import SECOND

LEAST_VARIANCE = 1e-6
"""Of a line's ln G. Whatever the noise, nothing here is trusted beyond a thousandth."""


class Solution(NamedTuple):
    values: Reals
    covariance: Reals
    misfit: float
    """χ² of what the model leaves."""

    def error(self, index: int) -> float:
        return math.sqrt(self.covariance[index, index])


def solve(design: Reals, data: Reals, variances: Reals) -> Solution:
    """Weighted least squares."""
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
    """Each pair is a value and its standard error. θ is taken to lie within half a turn."""
    skew_ps, skew_error_ps = (float(value) * SECOND for value in skew_s)
    imbalance_db, imbalance_error_db = (float(value) / NEPERS_PER_DB for value in gain_nepers)
    pivot_phase_deg, pivot_error_deg = map(math.degrees, pivot_phase_rad)
    phase_deg = math.remainder(pivot_phase_deg - DEG_PER_PS_HZ * pivot_hz * skew_ps, 360)
    errors = (skew_error_ps, imbalance_error_db, pivot_error_deg)
    return IqReading(skew_ps, imbalance_db, phase_deg, float(pivot_hz), *errors)
