"""Following a phase that walks at random."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from phy.dsp import Complexes, Reals

Number = TypeVar("Number", bound=np.inexact[Any])

LEAST_STEP_VARIANCE = 1e-7
"""Keeps the smoother well conditioned when the phase stands still."""


def smooth_walk(phase_rad: Reals, precision: Reals, step_variance: float) -> Reals:
    """The likeliest Wiener walk behind measurements that have these inverse variances.

    It minimises Σ precision·(φ − measured)² + Σ (φ[n+1] − φ[n])² / step_variance. That is the
    Rauch-Tung-Striebel smoother's result, from one tridiagonal solve instead of two loops.
    """
    from scipy.linalg import solveh_banded  # only the leaves of this profile pay for the import

    if phase_rad.size < 2:
        return phase_rad
    trust = precision.astype(np.float64) * max(step_variance, LEAST_STEP_VARIANCE)
    bands = np.stack([trust + 2, np.full_like(trust, -1)])
    bands[0, 0] -= 1
    bands[0, -1] -= 1
    walk: Reals = solveh_banded(bands, trust * phase_rad, lower=True, check_finite=False)
    return walk


def moving_sum(values: NDArray[Number], length: int) -> NDArray[Number]:
    """Sums over an odd `length` of neighbours; those beyond the ends count as zero."""
    sums: NDArray[Any] = np.convolve(values, np.ones(length, values.dtype))
    return sums[length // 2 :][: values.size]


def unwrapped_phase(phasors: Complexes, guide_length: int) -> Reals:
    """Each phasor's angle, within π of its neighbourhood's: one outlier cannot slip a turn."""
    guide = moving_sum(phasors, guide_length)
    phase: Reals = np.unwrap(np.angle(guide)) + np.angle(phasors * guide.conj())
    return phase
