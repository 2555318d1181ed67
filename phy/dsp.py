"""Small array helpers that every waveform uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]


def phasor(phase_rad: ArrayLike) -> NDArray[np.complex64]:
    """exp(j·phase) in single precision, for phases of at most a few hundred radians."""
    phase = np.asarray(phase_rad, dtype=np.float32)
    result = np.empty(phase.shape, np.complex64)
    result.real = np.cos(phase)
    result.imag = np.sin(phase)
    return result


def turns_phasor(turns: ArrayLike) -> NDArray[np.complex64]:
    """exp(j2π·turns), with whole turns removed in double precision first."""
    exact = np.asarray(turns, dtype=np.float64)
    return phasor((exact - np.rint(exact)) * (2 * np.pi))


def tone(frequency_hz: float, rate_hz: float, count: int) -> NDArray[np.complex64]:
    """exp(j2π·frequency·n/rate) for n = 0 … count − 1."""
    return turns_phasor(np.arange(count) * (frequency_hz / rate_hz))


def power(samples: Complexes) -> Reals:
    """|samples|², element by element."""
    result: Reals = samples.real**2 + samples.imag**2
    return result


def root_raised_cosine(frequency_hz: Reals, baud_hz: float, roll_off: float) -> NDArray[np.float32]:
    """The pulse's spectrum: 1 in the flat part, 1/√2 at half the baud rate."""
    into_edge = (np.abs(frequency_hz) / baud_hz - (1 - roll_off) / 2) / roll_off
    response: NDArray[np.float32] = np.sin(np.pi / 2 * np.clip(1 - into_edge, 0, 1)).astype(
        np.float32
    )
    return response
