"""IQ impairments of transmitters and receivers, and a transmitter's pre-compensation.

All three operations are widely linear: out(ν) = direct(ν)·S(ν) + image(ν)·S*(−ν), for the input
spectrum S at the signed frequency ν from the laser or local oscillator. Each is given here by that
pair of gains. Throughout, τ is the skew, g the Q branch's amplitude over the I branch's, and θ the
quadrature error. H = g·exp(j2πντ) is the Q branch's filter, and G = H·exp(jθ).
"""

import cmath
import math
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from phy.dsp import Complexes, Reals
from phy.units import SECOND

NEPERS_PER_DB = math.log(10) / 20


class Ripple(Protocol):
    """The frequency-dependent part of a Q branch. It is hashable, and a real filter."""

    def log_gain(self, frequency_hz: Reals) -> Complexes:
        """Return the logarithm of its response, for which log_gain(−ν) = log_gain(ν)*."""
        ...


@dataclass(frozen=True, slots=True)
class EchoRipple:
    """The ripple that a weak reflection leaves: gain as a cosine, phase as a sine."""

    gain_db: float
    phase_deg: float
    period_hz: float

    def log_gain(self, frequency_hz: Reals) -> Complexes:
        """Return a·cos(2πν/P) + j·b·sin(2πν/P): gain a in nepers, phase b in radians, period P."""
        angle = 2 * np.pi * frequency_hz / self.period_hz
        gain = self.gain_db * NEPERS_PER_DB * np.cos(angle)
        return np.asarray(gain + 1j * math.radians(self.phase_deg) * np.sin(angle))


@dataclass(frozen=True, slots=True)
class IqImpairment:
    """One polarisation's Q branch against its I branch. Positive skew means that Q is early."""

    skew_ps: float = 0.0
    imbalance_db: float = 0.0
    phase_deg: float = 0.0
    ripple: Ripple | None = None

    @property
    def phase_rad(self) -> float:
        """The quadrature error θ in radians."""
        return math.radians(self.phase_deg)

    def log_gain(self, frequency_hz: Reals) -> Complexes:
        """Return ln G = ln g + j·(θ + 2πντ), plus the ripple's. Its phase does not wrap."""
        phase_rad = self.phase_rad + (2 * np.pi * self.skew_ps / SECOND) * frequency_hz
        flat = np.asarray(self.imbalance_db * NEPERS_PER_DB + 1j * phase_rad)
        return flat if self.ripple is None else flat + self.ripple.log_gain(frequency_hz)

    def q_response(self, frequency_hz: Reals) -> Complexes:
        """Return the Q branch's real filter, H = g·exp(j2πντ), with its ripple."""
        return np.asarray(self.quadrature_gain(frequency_hz) * cmath.exp(-1j * self.phase_rad))

    def quadrature_gain(self, frequency_hz: Reals) -> Complexes:
        """Return what a transmitter multiplies Q by: G = H·exp(jθ)."""
        return np.exp(self.log_gain(frequency_hz))


DualIq: TypeAlias = tuple[IqImpairment, IqImpairment]
"""The impairments of X, then of Y."""

IDEAL_IQ: DualIq = (IqImpairment(), IqImpairment())


def transmitter(iq: IqImpairment, frequency_hz: Reals) -> tuple[Complexes, Complexes]:
    """Return the direct and the image gain of s = I + j·g·exp(jθ)·Q(t + τ)."""
    gain = iq.quadrature_gain(frequency_hz)
    return (1 + gain) / 2, (1 - gain) / 2


def precompensator(iq: IqImpairment, frequency_hz: Reals) -> tuple[Complexes, Complexes]:
    """Return the direct and the image gain of Q′ = Q(t − τ)/(g·cos θ) and I′ = I + Q·tan θ.

    `transmitter` turns that back into I + jQ.
    """
    gain = 1 / (iq.q_response(frequency_hz) * math.cos(iq.phase_rad)) - 1j * math.tan(iq.phase_rad)
    return (1 + gain) / 2, (1 - gain) / 2


def receiver(iq: IqImpairment, frequency_hz: Reals) -> tuple[Complexes, Complexes]:
    """Return the direct and the image gain of I′ = I and Q′ = g·[Q·cos θ − I·sin θ](t + τ)."""
    response, turn = iq.q_response(frequency_hz), cmath.exp(1j * iq.phase_rad)
    return np.asarray((1 + response / turn) / 2), np.asarray((1 - response * turn) / 2)


def image_ratio(iq: IqImpairment, frequency_hz: float) -> float:
    """Return the power of a transmitter's image over that of the wanted tone, |1 − G|²/|1 + G|²."""
    gain = complex(iq.quadrature_gain(np.array([frequency_hz]))[0])
    return abs(1 - gain) ** 2 / abs(1 + gain) ** 2


def iq_fields(iq: DualIq) -> dict[str, list[float]]:
    """Return the impairments as events and results hold them, each value as [X, Y]."""
    return {
        "skew_ps": [float(one.skew_ps) for one in iq],
        "imbalance_db": [float(one.imbalance_db) for one in iq],
        "phase_deg": [float(one.phase_deg) for one in iq],
    }
