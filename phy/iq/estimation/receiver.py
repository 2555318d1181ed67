"""The estimator of the receiver's impairments.

For any spectral line, jQ/I = H·exp(−jθ), where H is the Q branch's filter and θ the quadrature
error.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from phy.dsp import Complexes, Reals, power
from phy.iq.estimation.fitting import LEAST_VARIANCE, Solution, reading_of, solve
from phy.iq.estimation.lines import LineFitter, foreign_bins, noise_variance, spectrogram
from phy.iq.observation import IqReading
from phy.iq.tfit import SLOT_SYMBOLS

RESOLVED_BINS = 1.0
"""The least distance at which a line and an image can be told apart within a TFIT slot."""

CROWDED_BINS = 4.0
"""The distance below which phase noise spills from a line into an image."""

SPOILT_INCOHERENCE = 0.03
SPOILT_SCATTER = 8.0

NEIGHBOUR_BINS = (0.4 * SLOT_SYMBOLS, 0.85 * SLOT_SYMBOLS)
"""The range in which an ONU uses its neighbours' tones, clear of electrical spurs and aliases."""

AGREEMENT_ERRORS = 4.0


class BranchLines(NamedTuple):
    """Each line's ln(jQ/I) in one band. Arrays are (receive polarisation, line) or (line,)."""

    bins: Reals
    log_ratios: Complexes
    variances: Reals
    """The variance of the real and of the imaginary part, each."""
    is_own: NDArray[np.bool_]
    """Which lines are the subcarrier's own, and usable."""
    is_neighbour: NDArray[np.bool_]
    """Which lines are a neighbour's, and may be usable."""
    is_crowded: bool
    noise_variance: float
    """The noise variance of a sample, as it was before the receiver's impairments."""


def compare_branches(
    i: Samples, jq: Samples, own_bins: Reals, offset_bins: float, *, is_onu: bool
) -> BranchLines:
    """Measure ln(jQ/I) at each line. `i` and `jq` are cut into TFIT slots."""
    spectrum = spectrogram(i).mean(axis=0)
    noise = 2 * noise_variance(spectrum)  # I has half of it, and no impairment
    bins = np.concatenate([own_bins + offset_bins, own_bins - offset_bins])
    bins = np.concatenate([bins, foreign_bins(spectrum, bins)])
    fitter = LineFitter(bins)
    (on_i, noise_gains), (on_q, _) = fitter.fit(i), fitter.fit(jq)

    tiny = 1e-12 * noise
    i_energy, q_energy = power(on_i).sum(axis=1) + tiny, power(on_q).sum(axis=1) + tiny
    cross = (on_q * on_i.conj()).sum(axis=1)
    # The noise passes through the Q branch too, so it leaves the ratio of energies unbiased.
    log_ratios = np.log(q_energy / i_energy) / 2 + 1j * np.angle(cross)

    # A line that sits on something unforeseen shows it: its ratio changes from slot to slot.
    incoherence = 1 - power(cross) / (i_energy * q_energy)
    scatter = incoherence / (2 * (i.shape[1] - 1))
    expected = noise * noise_gains / (2 * i_energy) + LEAST_VARIANCE
    is_spoilt = (incoherence > SPOILT_INCOHERENCE) & (scatter > SPOILT_SCATTER * expected)
    gaps = np.sort(np.abs(bins[:, np.newaxis] - bins), axis=1)[:, 1]
    is_clear = (gaps >= RESOLVED_BINS) & ~is_spoilt.any(axis=0)
    index, own = np.arange(bins.size), slice(own_bins.size)
    is_neighbour = (
        (is_onu & is_clear & (index >= 2 * own_bins.size))
        & (np.clip(np.abs(bins), *NEIGHBOUR_BINS) == np.abs(bins))
        & (i_energy > np.median(i_energy[:, own], axis=1, keepdims=True) / 2).all(axis=0)
    )
    return BranchLines(
        bins,
        log_ratios,
        np.where(scatter > 2 * expected, scatter, expected),
        is_clear & (index < own_bins.size),
        is_neighbour,
        bool(gaps[own].min() < CROWDED_BINS or not is_clear[own].all()),
        noise,
    )


def fit_receiver(lines: BranchLines, frequency_hz: Reals) -> list[IqReading] | None:
    """Fit the receiver's X and Y to the lines. Return None if fewer than two are usable.

    A neighbour's line counts too if it agrees with the subcarrier's own, which an image does not.
    """
    if np.count_nonzero(lines.is_own) < 2:
        return None
    readings = []
    for log_ratios, variances in zip(lines.log_ratios, lines.variances, strict=True):
        own = lines.is_own
        reading = _fit(frequency_hz[own], log_ratios[own], variances[own])
        foreseen = reading.impairment.log_gain(frequency_hz) - 2j * reading.impairment.phase_rad
        doubts = np.radians([reading.phase_error_at(-hz) for hz in frequency_hz]) ** 2 + variances
        agrees = power(log_ratios - foreseen) < AGREEMENT_ERRORS**2 * doubts
        used = own | (lines.is_neighbour & agrees)
        readings.append(_fit(frequency_hz[used], log_ratios[used], variances[used]))
    return readings


def misfit_of(lines: BranchLines, frequency_hz: Reals) -> tuple[float, int]:
    """Return the χ² of the subcarrier's own lines about flat impairments, and its freedom."""
    own = lines.is_own
    if (count := np.count_nonzero(own)) < 2:
        return 0.0, 0
    rows = zip(lines.log_ratios[:, own], lines.variances[:, own], strict=True)
    fits = (_solve(frequency_hz[own], *row)[1:] for row in rows)
    return sum(gain.misfit + phase.misfit for gain, phase in fits), 2 * (2 * int(count) - 3)


def _solve(
    frequency_hz: Reals, log_ratios: Complexes, variances: Reals
) -> tuple[float, Solution, Solution]:
    """Return the lines' mean frequency, their gain, and their phase as a straight line about it."""
    centre_hz = float(np.average(frequency_hz, weights=1 / variances))
    design = np.column_stack([np.ones(frequency_hz.size), 2 * np.pi * (frequency_hz - centre_hz)])
    gain = solve(design[:, :1], log_ratios.real, variances)
    return centre_hz, gain, solve(design, np.unwrap(log_ratios.imag), variances)


def _fit(frequency_hz: Reals, log_ratios: Complexes, variances: Reals) -> IqReading:
    centre_hz, gain, phase = _solve(frequency_hz, log_ratios, variances)
    # The phase is 2πντ − θ, which is minus that of a transmitter at −ν.
    return reading_of(
        -centre_hz,
        (phase.values[1], phase.error(1)),
        (gain.values[0], gain.error(0)),
        (-phase.values[0], phase.error(0)),
    )
