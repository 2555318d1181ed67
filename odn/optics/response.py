"""The frequency responses of converters and front ends, in single precision for speed."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phy.block import FLAT_FRACTION
from phy.dsp import phasor
from phy.iq.model import DualIq, EchoRipple
from phy.units import SECOND, amplitude_of

Frequencies: TypeAlias = NDArray[np.float32]

RINGING_SAMPLES = 48
"""The length of a converter's ringing: beyond it lies under −75 dB of an impulse's energy."""

ECHOES = 3
"""The number of a ripple's repeated echoes that count. Each is far weaker than the last."""


def converter_gain(frequency_hz: Frequencies, rate_hz: float) -> NDArray[np.float32]:
    """Return a DAC's or ADC's gain: 1 within ±0.4 of the rate, then half a cosine to 0 at ±0.5."""
    scale = np.pi / 2 / (0.5 - FLAT_FRACTION)
    angle = np.abs(frequency_hz)
    angle *= -scale / rate_hz
    angle += 0.5 * scale
    gain: NDArray[np.float32] = np.sin(angle.clip(0, np.pi / 2, out=angle), out=angle)
    gain *= gain
    return gain


def fade_edges(bins: NDArray[np.complex64], lowest: float, spacing: float) -> None:
    """Apply `converter_gain` in place, to bins whose frequencies are in units of the rate."""
    rising, falling = _edge_gains(bins.shape[-1], lowest, spacing)
    bins[..., : rising.size] *= rising
    bins[..., bins.shape[-1] - falling.size :] *= falling


@lru_cache(maxsize=16)
def _edge_gains(count: int, lowest: float, spacing: float) -> list[NDArray[np.complex64]]:
    first = min(max(math.ceil((-FLAT_FRACTION - lowest) / spacing), 0), count)
    last = min(max(math.ceil((FLAT_FRACTION - lowest) / spacing), first), count)
    edges = np.concatenate([np.arange(first), np.arange(last, count)])
    gain = converter_gain((lowest + spacing * edges).astype(np.float32), 1.0).astype(np.complex64)
    return [gain[:first], gain[first:]]


def gaussian_gain(frequency_hz: Frequencies, bandwidth_hz: float) -> NDArray[np.float32]:
    """Return the amplitude response exp(−(ln 2/2)·(f/B)²), where B is the 3 dB bandwidth."""
    gain: NDArray[np.float32] = np.exp((frequency_hz / bandwidth_hz) ** 2 * (-math.log(2) / 2))
    return gain


def q_responses(iq: DualIq, frequency_hz: Frequencies) -> NDArray[np.complex64]:
    """Return `IqImpairment.q_response` of X and of Y, with the shape (2, n)."""
    slopes = np.array([[2 * np.pi * one.skew_ps / SECOND] for one in iq], np.float32)
    response = phasor(slopes * frequency_hz)
    for row, one in zip(response, iq, strict=True):
        row *= amplitude_of(one.imbalance_db)
        if one.ripple is not None:
            log_gain = one.ripple.log_gain(frequency_hz)
            row *= phasor(log_gain.imag) * np.exp(log_gain.real)
    return response


def quadrature_turns(iq: DualIq) -> NDArray[np.complex64]:
    """Return exp(jθ) of X and of Y, with the shape (2, 1). θ is the quadrature error."""
    return phasor([[one.phase_rad] for one in iq])


def memory_ps(iq: DualIq, bandwidth_hz: float | None) -> float:
    """Return how far a front end spreads a signal in time, each way."""
    echoes_ps = [
        ECHOES * SECOND / one.ripple.period_hz for one in iq if isinstance(one.ripple, EchoRipple)
    ]
    blur_ps = SECOND / bandwidth_hz if bandwidth_hz else 0.0
    return max(abs(one.skew_ps) for one in iq) + max(echoes_ps, default=0.0) + blur_ps
