"""Four ways to take the carrier phase out of a spread payload."""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from phy.block import Samples
from phy.cdm.codes import CODE_LENGTH, PILOT_CODE, Channels
from phy.cdm.equaliser import EqualisedChips
from phy.cdm.multiplex import Multiplex, pilot_symbols
from phy.cdm.smoothing import moving_sum, smooth_phase, unwrapped_phase
from phy.dsp import Complexes, Reals, phasor, power
from phy.modem import Modulation

PhaseRecovery: TypeAlias = Literal["none", "bps", "pilot", "iterative"]

PILOT_TAPS = 3
BPS_TEST_PHASES = 32
BPS_WINDOW = 33

STRIDES = (2.0, 2.0, 1.0)
"""The step size of each pass. Wrong decisions hide part of an error, so early ones overshoot."""

CAUTION = 1.5
"""The factor on the noise that soft decisions assume, lest they confirm their own errors."""


def recover(payload: EqualisedChips, multiplex: Multiplex, method: PhaseRecovery) -> Channels:
    """Remove the carrier phase and despread. Return the seven ONUs' symbols at unit gain."""
    return _METHODS[method](payload, multiplex)


def pilot_phase(received_pilots: Samples, window: int = PILOT_TAPS) -> Reals:
    """Return Liu's phase estimate for each symbol, arg Σ r·p*.

    r and p are the received and the sent pilots. The sum runs over X, Y and `window` symbols,
    which is three in the paper.
    """
    return np.angle(moving_sum(_pilot_phasors(received_pilots), window))


def _pilot_phasors(received: Samples) -> Complexes:
    phasors: Complexes = (received * pilot_symbols(received.shape[1]).conj()).mean(axis=0)
    return phasors


def _despread_pilots(chips: Samples, multiplex: Multiplex) -> Samples:
    return multiplex.family.despread(chips)[:, PILOT_CODE]


def _fixed_phase(payload: EqualisedChips, multiplex: Multiplex) -> Channels:
    """One angle for the whole payload, as an equaliser alone would settle on."""
    mean = _pilot_phasors(_despread_pilots(payload.chips, multiplex)).sum()
    return multiplex.data(payload.chips) * phasor(-np.angle(mean))


def by_pilots(payload: EqualisedChips, multiplex: Multiplex, window: int = PILOT_TAPS) -> Channels:
    """Recover the phase as Liu does, from the pilot code over an odd `window` of symbols."""
    phase = pilot_phase(_despread_pilots(payload.chips, multiplex), window)
    return multiplex.data(payload.chips) * phasor(-phase)


def by_blind_search(
    payload: EqualisedChips, multiplex: Multiplex, window: int = BPS_WINDOW
) -> Channels:
    """Recover the phase by blind search, on each ONU's own code, over an odd `window` of symbols.

    The pilots only settle the quadrant that it starts in.
    """
    data = multiplex.data(payload.chips)
    start = np.angle(_pilot_phasors(_despread_pilots(payload.chips, multiplex))[:BPS_WINDOW].sum())
    trials = start + (np.arange(BPS_TEST_PHASES) / BPS_TEST_PHASES - 0.5) * (np.pi / 2)
    for own in data.transpose(1, 0, 2):
        misfits = [_misfit(own * turn, multiplex.modulation, window) for turn in phasor(-trials)]
        own *= phasor(-np.unwrap(trials[np.argmin(misfits, axis=0)], period=np.pi / 2))
    return data


def _misfit(symbols: Samples, modulation: Modulation, window: int) -> Reals:
    """Squared distance to the nearest points, over both polarisations and the window."""
    errors = symbols - modulation.nearest(symbols)
    return moving_sum(power(errors).sum(axis=0), window)


def _iteratively(payload: EqualisedChips, multiplex: Multiplex) -> Channels:
    """Turn each chip, not each symbol: that also restores the codes' orthogonality.

    The pilots give a first phase. Then soft decisions on all fourteen data channels are spread
    again, and serve as a pilot eight times as strong, at every chip.
    """
    # Within a symbol, phase noise strays this far from its mean: that much leaks between codes.
    crosstalk = payload.step_variance * CODE_LENGTH / 6
    phase = _chip_phase_from_pilots(payload, multiplex, payload.noise_variance + crosstalk)
    for stride in STRIDES:
        turned = payload.chips * phasor(-phase)
        noise_variances = (CAUTION * payload.noise_variance + crosstalk) / multiplex.amplitudes**2
        decisions = soft_decisions(multiplex.data(turned), multiplex.modulation, noise_variances)
        expected = multiplex.chips(decisions)
        energy = power(expected).sum(axis=0) + np.float32(1e-9)
        measured = phase + stride * (turned * expected.conj()).imag.sum(axis=0) / energy
        phase = smooth_phase(measured, 2 * energy / payload.noise_variance, payload.step_variance)
        crosstalk /= 2
    return multiplex.data(payload.chips * phasor(-phase))


def _chip_phase_from_pilots(
    payload: EqualisedChips, multiplex: Multiplex, noise_variance: float
) -> Reals:
    phasors = _pilot_phasors(_despread_pilots(payload.chips, multiplex))
    precision = np.full(phasors.size, 4 / noise_variance)
    step_variance = CODE_LENGTH * payload.step_variance
    phase = smooth_phase(unwrapped_phase(phasors, PILOT_TAPS), precision, step_variance)
    centres = CODE_LENGTH * np.arange(phasors.size) + (CODE_LENGTH - 1) / 2
    return np.interp(np.arange(payload.chips.shape[1]), centres, phase)


def soft_decisions(symbols: Channels, modulation: Modulation, noise_variance: Reals) -> Channels:
    """Return the mean of each sent symbol, given the received one: exactly so for QPSK.

    On each axis it is h·Σ tanh(2h·(r − b)/σ²), summed over the decision boundaries b. r is the
    received level, h is half the distance between levels, and σ² is `noise_variance`.
    """
    levels = 2 ** (modulation.bits_per_symbol // 2)  # on each axis
    half_step = math.sqrt(1.5 / (levels**2 - 1))
    boundaries = [half_step * (2 * index - levels) for index in range(1, levels)]
    slope = (2 * half_step / noise_variance).astype(np.float32)
    axes = np.ascontiguousarray(symbols).view(np.float32)
    steps = np.sum([np.tanh((axes - boundary) * slope) for boundary in boundaries], axis=0)
    decisions: Channels = (half_step * steps).view(np.complex64)
    return decisions


_METHODS: dict[PhaseRecovery, Callable[[EqualisedChips, Multiplex], Channels]] = {
    "none": _fixed_phase,
    "bps": by_blind_search,
    "pilot": by_pilots,
    "iterative": _iteratively,
}
