"""Small array helpers that every waveform uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phy.block import Samples

Reals: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_STRIDE = 128
_ONE_STRIDE = np.arange(_STRIDE)


def phasor(phase_rad: ArrayLike) -> NDArray[np.complex64]:
    """Return exp(j·phase) in single precision, for phases of at most a few hundred radians."""
    phase = np.asarray(phase_rad, dtype=np.float32)
    result = np.empty(phase.shape, np.complex64)
    result.real = np.cos(phase)
    result.imag = np.sin(phase)
    return result


def turns_phasor(turns: ArrayLike) -> NDArray[np.complex64]:
    """Return exp(j2π·turns), with whole turns removed in double precision first."""
    exact = np.asarray(turns, dtype=np.float64)
    return phasor((exact - np.rint(exact)) * (2 * np.pi))


def tone(frequency_hz: float, rate_hz: float, count: int) -> NDArray[np.complex64]:
    """Return exp(j2π·frequency·n/rate) for n = 0 … count − 1."""
    if count < 8 * _STRIDE:
        return turns_phasor(np.arange(count) * (frequency_hz / rate_hz))
    factors = turns_phasor(_steps_and_strides(count) * (frequency_hz / rate_hz))
    return (factors[_STRIDE:, np.newaxis] * factors[:_STRIDE]).ravel()[:count]


def ramp_rad(start_turns: float, turns_per_sample: float, count: int) -> NDArray[np.float32]:
    """Return the phase 2π·(start + n·step) for n = 0 … count − 1, up to whole turns.

    Those are removed in double precision. The step is `turns_per_sample`.
    """
    turns = _steps_and_strides(count) * turns_per_sample
    turns[_STRIDE:] += start_turns
    terms = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
    phase: NDArray[np.float32] = terms[_STRIDE:, np.newaxis] + terms[:_STRIDE]
    return phase.ravel()[:count]


def _steps_and_strides(count: int) -> NDArray[np.int64]:
    """Any index below `count` is one of the first `_STRIDE` of these plus one of the rest."""
    return np.concatenate([_ONE_STRIDE, np.arange(0, count, _STRIDE)])


def excerpt(samples: Samples, start: int, count: int) -> Samples:
    """Return `count` samples from `start` on, with zeros where there are none. It may be a view."""
    if start >= 0 and start + count <= samples.shape[1]:
        return samples[:, start : start + count]
    padded = np.zeros((2, count), np.complex64)
    present = samples[:, max(start, 0) : max(start + count, 0)]
    padded[:, max(-start, 0) :][:, : present.shape[1]] = present
    return padded


def power(samples: Complexes) -> Reals:
    """Return |samples|², element by element."""
    result: Reals = samples.real**2 + samples.imag**2
    return result


def parabola_peak(left: float, middle: float, right: float) -> float:
    """Return where the parabola through three values peaks, in steps from the middle one.

    That is (right − left) / (2·(2·middle − left − right)), held within ±1; 0 if there is no peak.
    """
    curvature = 2 * middle - left - right
    return min(max((right - left) / (2 * curvature), -1.0), 1.0) if curvature > 0 else 0.0


def root_raised_cosine(frequency_hz: Reals, baud_hz: float, roll_off: float) -> NDArray[np.float32]:
    """Return the root-raised-cosine spectrum: 1 in the flat part, 1/√2 at half the baud rate.

    It is cos(πx/2), with x = (|f|/B − (1 − α)/2)/α held within 0 … 1. f is the frequency, B the
    baud rate and α the roll-off.
    """
    into_edge = (np.abs(frequency_hz) / baud_hz - (1 - roll_off) / 2) / roll_off
    return np.asarray(np.sin(np.pi / 2 * np.clip(1 - into_edge, 0, 1)), np.float32)
