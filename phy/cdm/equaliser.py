"""A 2 × 2 equaliser at the chip rate, trained by least squares in the presence of phase noise."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from phy.block import Samples
from phy.cdm.smoothing import moving_sum, smooth_phase, unwrapped_phase
from phy.dsp import Complexes, Reals, phasor

TAPS = 13
REACH = TAPS // 2
"""The chips needed on each side of those to be equalised."""

COHERENT_CHIPS = 16
"""The number of chips for which even a 20 MHz laser holds its phase."""

STEP_LAG = 4
"""The lag in chips over which the phase's step variance is measured.

Far enough that the equaliser's noise is uncorrelated, near enough to see a short mismatch.
"""

PIECE_CHIPS = 2048
LEAST_NOISE_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class EqualisedChips:
    """A payload's chips at unit energy, still turned by the carrier phase."""

    chips: Samples
    noise_variance: float
    step_variance: float
    """The variance of the step of the carrier phase from one chip to the next, in rad²."""


def equalise(received: Samples, training: Samples) -> EqualisedChips:
    """Train the equaliser on the known chips, and return the equalised payload.

    `received` holds the training chips, then the payload, with `REACH` more at each end.
    """
    count = training.shape[1]
    phase = _phase_before_equalising(received[:, REACH : REACH + count], training)
    regressors = _delayed_copies(received[:, : count + 2 * REACH])
    gram = (regressors @ regressors.conj().T).astype(np.complex128)
    inverse = np.linalg.pinv(gram, hermitian=True)
    for _ in range(2):
        wanted = training * phasor(phase)
        taps = ((wanted @ regressors.conj().T) @ inverse).astype(np.complex64)
        products = (taps @ regressors) * training.conj()
        phase, step_variance = _track_carrier(products.mean(axis=0))

    # Least squares shrinks its output, and 16QAM needs the true scale.
    aligned = products * phasor(-phase)
    gains = aligned.real.mean(axis=1, keepdims=True)
    noise_variance = 2 * float(np.var(aligned.real / gains))  # phase errors leave this axis alone
    chips = _filtered(received[:, count:], taps / gains)
    return EqualisedChips(chips, max(noise_variance, LEAST_NOISE_VARIANCE), step_variance)


def _filtered(chips: Samples, taps: Complexes) -> Samples:
    """In pieces, since the delayed copies of a whole payload could take half a gigabyte."""
    starts = range(0, chips.shape[1] - 2 * REACH, PIECE_CHIPS)
    pieces = (chips[:, start : start + PIECE_CHIPS + 2 * REACH] for start in starts)
    return np.concatenate([taps @ _delayed_copies(piece) for piece in pieces], axis=1)


def _delayed_copies(chips: Samples) -> Complexes:
    """One row for each tap of each polarisation."""
    return sliding_window_view(chips, TAPS, axis=1).transpose(0, 2, 1).reshape(2 * TAPS, -1)


def _phase_before_equalising(received: Samples, training: Samples) -> Reals:
    """Each short stretch sees the same Jones matrix times a phase: their principal component."""
    products = (received[:, np.newaxis] * training.conj()).reshape(4, -1)
    stretches = products.reshape(4, -1, COHERENT_CHIPS).sum(axis=2)
    jones = np.linalg.eigh(stretches @ stretches.conj().T).eigenvectors[:, -1]
    return np.angle(moving_sum(jones.conj() @ products, COHERENT_CHIPS - 1))


def _track_carrier(phasors: Complexes) -> tuple[Reals, float]:
    """Return the phase of noisy phasors of one length, and its step variance.

    Additive noise scatters their lengths as much as their angles, and phase noise only the angles.
    """
    measured = unwrapped_phase(phasors, COHERENT_CHIPS - 1)
    lengths = np.abs(phasors)
    noise_variance = max(float(np.var(lengths) / np.mean(lengths) ** 2), LEAST_NOISE_VARIANCE)
    lag_variance = float(np.var(measured[STEP_LAG:] - measured[:-STEP_LAG]))
    step_variance = max(lag_variance - 2 * noise_variance, 0.0) / STEP_LAG
    precision = np.full(measured.size, 1 / noise_variance)
    return smooth_phase(measured, precision, step_variance), step_variance
