"""The estimator of the transmitter's impairments, which compares each line on Q with itself on I.

G is the Q branch's complex gain, as in `phy.iq.model`.

Between the two slots of a polarisation a line changes by jG or by its inverse, and all lines change
alike by the lasers' phase. Lines that go to Q and lines that leave it therefore part the two.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from phy.dsp import Complexes, Reals, power
from phy.iq.estimation.fitting import LEAST_VARIANCE, Solution, reading_of, solve
from phy.iq.estimation.lines import LineFit
from phy.iq.observation import IqReading
from phy.iq.ripple import TERMS, RippleCurve
from phy.iq.tfit import SLOT_SYMBOLS, SLOTS_PER_BLOCK, TfitLines

CLOCK_ERROR = 50e-6
"""What is assumed of the sample clock's rate when a single block cannot measure it."""

DOUBTFUL_PHASE_DEG = 35.0


class ClockDrift(NamedTuple):
    """How far the capture's clock slips in one slot, in symbols."""

    symbols: float
    variance: float


class BranchSwap(NamedTuple):
    """What swapping I and Q shows of one polarisation: ln G at each line, plus a common term."""

    log_gains: Complexes
    variances: Reals
    """The variance of the real and of the imaginary part, each."""
    laser_turn: complex
    """The mean phasor of the lasers' step between the slots, were the common phase zero."""


class TransmitterFit(NamedTuple):
    """The fit of one transmit polarisation on one subcarrier. Only a comb gives a `curve`."""

    reading: IqReading
    misfit: float
    """The χ² of the lines about the flat model."""
    line_variance: float
    curve: RippleCurve | None


def fit_transmitter(
    fit: LineFit, noise_variance: float, lines: TfitLines, centre_hz: float, baud_hz: float
) -> list[TransmitterFit]:
    """Fit the transmitter's X and Y.

    The amplitudes' phases must be continuous across TFIT slots.
    """
    count = lines.offsets_hz.size
    # Receive polarisation, block, transmit polarisation, first or second slot, line.
    amplitudes = fit.amplitudes.reshape(2, -1, 2, 2, count)
    noise = noise_variance * fit.noise_gains
    positions = lines.offsets_hz / baud_hz
    drift = _clock_drift(amplitudes, noise, positions)
    signs = np.where(lines.starts_on_i, 1.0, -1.0)
    swaps = (_compare_slots(amplitudes[:, :, k], noise, signs) for k in range(2))
    return [_fit_swap(swap, signs, positions, drift, centre_hz, baud_hz) for swap in swaps]


def _clock_drift(amplitudes: Complexes, noise: Reals, positions: Reals) -> ClockDrift:
    """From block to block, where no impairment can mimic it."""
    steps = amplitudes.shape[1] - 1
    if not steps:
        return ClockDrift(0.0, (CLOCK_ERROR * SLOT_SYMBOLS) ** 2)
    turned = (amplitudes[:, 1:] * amplitudes[:, :-1].conj()).sum(axis=0)
    against_mirror = np.angle((turned * turned[..., ::-1].conj()).sum(axis=(0, 1, 2)))
    levers = 4 * np.pi * positions * SLOTS_PER_BLOCK
    block_energy = power(amplitudes).sum(axis=(0, 1, 2, 3)) / (steps + 1)
    # The steps add up to the last block against the first; each pair of lines appears twice.
    variances = 2 * (noise / block_energy + (noise / block_energy)[::-1]) / steps**2
    solution = solve(levers[:, np.newaxis], against_mirror, variances + 1e-12)
    return ClockDrift(float(solution.values[0]), float(solution.covariance[0, 0]))


def _compare_slots(amplitudes: Complexes, noise: Reals, signs: Reals) -> BranchSwap:
    """`amplitudes` is (receive polarisation, block, first or second slot, line)."""
    blocks, count = amplitudes.shape[1], signs.size
    energy = power(amplitudes).sum(axis=(0, 1))
    energy = np.maximum(energy - 2 * blocks * noise, 0.1 * energy + 1e-6 * noise)
    products = (amplitudes[:, :, 1] * amplitudes[:, :, 0].conj()).sum(axis=0)
    # Each block has its own laser phase and all have the same lines: a matrix of rank one.
    by_block, strengths, by_line = np.linalg.svd(products, full_matrices=False)
    phases = signs * np.angle(by_line[0])
    for group in (signs > 0, signs < 0):
        phases[group] = np.unwrap(phases[group])
    log_gains = signs * np.log(energy[1] / energy[0]) / 2 + 1j * (phases - np.pi / 2)

    variances = noise / 2 * (1 / energy).sum(axis=0)
    if blocks > 1:  # interference shows as blocks that disagree
        left = (strengths[1:] ** 2).sum() / max(strengths[0] ** 2, 1e-60)
        scatter = left * count / (2 * (blocks - 1) * (count - 1))
        variances = variances * max(scatter / (2 * variances.mean()), 1)
    return BranchSwap(log_gains, variances + LEAST_VARIANCE, complex(by_block[:, 0].sum()))


def _fit_swap(
    swap: BranchSwap,
    signs: Reals,
    positions: Reals,
    drift: ClockDrift,
    centre_hz: float,
    baud_hz: float,
) -> TransmitterFit:
    pivot = float(np.average(positions, weights=1 / swap.variances))
    flat = np.column_stack([np.ones(signs.size), 2 * np.pi * (positions - pivot)])
    gain, phase = _solve_swap(swap, signs, positions, drift, flat[:, :1], flat)
    reading = reading_of(
        centre_hz + pivot * baud_hz,
        (phase.values[1] / baud_hz, phase.error(1) / baud_hz),
        (gain.values[0], gain.error(0)),
        (phase.values[0], phase.error(0)),
    )
    laser_step = swap.laser_turn * np.exp(1j * phase.values[-2])
    half_turn = np.pi * is_half_a_turn_off(reading, laser_step)
    if half_turn:
        reading = turned_by_half(reading)

    curve = None
    if signs.size > TERMS:
        basis = legendre.legvander(2 * positions, TERMS - 1)
        real, imaginary = _solve_swap(swap, signs, positions, drift, basis, basis)
        terms = real.values[:TERMS] + 1j * imaginary.values[:TERMS]
        terms[0] += 1j * (math.remainder(terms[0].imag + half_turn, 2 * np.pi) - terms[0].imag)
        covariance = real.covariance[:TERMS, :TERMS] + imaginary.covariance[:TERMS, :TERMS]
        error = math.sqrt(np.trace(basis @ covariance @ basis.T) / signs.size)
        curve = RippleCurve(centre_hz, baud_hz, tuple(terms.tolist()), error)
    return TransmitterFit(reading, gain.misfit + phase.misfit, float(swap.variances.mean()), curve)


def _solve_swap(
    swap: BranchSwap, signs: Reals, positions: Reals, drift: ClockDrift, gains: Reals, phases: Reals
) -> tuple[Solution, Solution]:
    """Fit ln G in these bases, beside a common gain, and a common phase and the clock's drift."""
    gain = solve(np.column_stack([gains, signs]), swap.log_gains.real, swap.variances)
    design = np.column_stack([phases, signs, 2 * np.pi * signs * positions])
    phase = solve(
        np.vstack([design, np.eye(design.shape[1])[-1]]),
        np.append(swap.log_gains.imag, drift.symbols),
        np.append(swap.variances, drift.variance),
    )
    return gain, phase


def is_half_a_turn_off(reading: IqReading, laser_step: complex) -> bool:
    """Return whether a reading's phase is wrong by π, which the TFIT slots leave open.

    A small quadrature error θ decides, and failing that, a small step of the lasers' phase. θ is
    seldom in doubt, but ripple can tilt the skew so far that it says little about θ.
    """
    if abs(math.remainder(reading.phase_deg, 180)) < DOUBTFUL_PHASE_DEG:
        return abs(reading.phase_deg) > 90
    return laser_step.real < 0


def turned_by_half(reading: IqReading) -> IqReading:
    """Return the reading with 180° added to its quadrature error."""
    return replace(reading, phase_deg=math.remainder(reading.phase_deg + 180, 360))
