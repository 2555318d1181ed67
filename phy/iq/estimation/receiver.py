"""The receiver's impairments. Whatever light makes a line, its jQ over its I is H·exp(−jθ)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from phy.dsp import Complexes, Reals, power
from phy.iq.estimation.fitting import LEAST_VARIANCE, reading_of, solve
from phy.iq.estimation.lines import LineFitter, foreign_bins, noise_variance, spectrogram
from phy.iq.observation import IqReading

RESOLVED_BINS = 1.0
"""A line and an image closer than this cannot be told apart within a slot."""

CROWDED_BINS = 4.0
"""Closer than this, the lasers' phase noise spills from one into the other."""

SPOILT_INCOHERENCE = 0.03
SPOILT_SCATTER = 8.0


class BranchLines(NamedTuple):
    """Each line's ln(jQ/I) in one band. Arrays are (receive polarisation, line) or (line,)."""

    log_ratios: Complexes
    variances: Reals
    """Of the real and of the imaginary part, each."""
    is_usable: NDArray[np.bool_]
    is_crowded: bool
    noise_variance: float
    """Of a sample, as it was before the receiver's impairments."""


def compare_branches(i: Samples, jq: Samples, own_bins: Reals, offset_bins: float) -> BranchLines:
    """`i` and `jq` are cut into slots."""
    lines = own_bins + offset_bins
    images = own_bins - offset_bins
    spectrum = spectrogram(i).mean(axis=0)
    noise = 2 * noise_variance(spectrum)  # I has half of it, and no impairment
    others = np.concatenate([images, foreign_bins(spectrum, np.concatenate([lines, images]))])
    fitter = LineFitter(np.concatenate([lines, others]))
    (on_i, noise_gains), (on_q, _) = fitter.fit(i, lines.size), fitter.fit(jq, lines.size)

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
    gaps = np.abs(lines[:, np.newaxis] - others).min(axis=1)
    is_usable = (gaps >= RESOLVED_BINS) & ~is_spoilt.any(axis=0)
    is_crowded = bool(gaps.min() < CROWDED_BINS or not is_usable.all())
    variances = np.where(scatter > 2 * expected, scatter, expected)
    return BranchLines(log_ratios, variances, is_usable, is_crowded, noise)


def fit_receiver(lines: BranchLines, frequency_hz: Reals) -> list[IqReading] | None:
    """X and Y; None if fewer than two lines are of use."""
    if np.count_nonzero(lines.is_usable) < 2:
        return None
    frequency_hz = frequency_hz[lines.is_usable]
    readings = []
    for log_ratios, variances in zip(
        lines.log_ratios[:, lines.is_usable], lines.variances[:, lines.is_usable], strict=True
    ):
        centre_hz = float(np.average(frequency_hz, weights=1 / variances))
        design = np.column_stack(
            [np.ones(frequency_hz.size), 2 * np.pi * (frequency_hz - centre_hz)]
        )
        gain = solve(design[:, :1], log_ratios.real, variances)
        phase = solve(design, np.unwrap(log_ratios.imag), variances)
        # The phase is 2πντ − θ, which is minus that of a transmitter at −ν.
        readings.append(
            reading_of(
                -centre_hz,
                (phase.values[1], phase.error(1)),
                (gain.values[0], gain.error(0)),
                (-phase.values[0], phase.error(0)),
            )
        )
    return readings
