"""Smoothers that estimate Wiener phase noise from noisy measurements."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from phy.dsp import Complexes, Reals

Number = TypeVar("Number", bound=np.inexact[Any])

LEAST_STEP_VARIANCE = 1e-7
"""A floor that keeps the smoother well conditioned when the phase stands still."""


def smooth_phase(phase_rad: Reals, precision: Reals, step_variance: float) -> Reals:
    """Return the likeliest Wiener phase φ behind measurements of it.

    It minimises Σ p[n]·(φ[n] − y[n])² + Σ (φ[n+1] − φ[n])²/q. y is `phase_rad`, p its inverse
    variance `precision`, and q is `step_variance`. That is the Rauch-Tung-Striebel smoother's
    result, from one tridiagonal solve instead of two loops.
    """
    from scipy.linalg import solveh_banded  # only the ONUs of this profile pay for the import

    if phase_rad.size < 2:
        return phase_rad
    trust = precision.astype(np.float64) * max(step_variance, LEAST_STEP_VARIANCE)
    bands = np.stack([trust + 2, np.full_like(trust, -1)])
    bands[0, 0] -= 1
    bands[0, -1] -= 1
    phase: Reals = solveh_banded(bands, trust * phase_rad, lower=True, check_finite=False)
    return phase


def moving_sum(values: NDArray[Number], length: int) -> NDArray[Number]:
    """Return sums over an odd `length` of neighbours; those beyond the ends count as zero."""
    sums: NDArray[Any] = np.convolve(values, np.ones(length, values.dtype))
    return sums[length // 2 :][: values.size]


def unwrapped_phase(phasors: Complexes, guide_length: int) -> Reals:
    """Return each phasor's angle within π of its neighbourhood's, so no outlier slips a turn."""
    guide = moving_sum(phasors, guide_length)
    phase: Reals = np.unwrap(np.angle(guide)) + np.angle(phasors * guide.conj())
    return phase
