"""What one measurement says about a flat IQ impairment, and how surely."""

import math
import struct
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from phy.dsp import Complexes, Reals
from phy.iq import wire
from phy.iq.model import NEPERS_PER_DB, DualIq, IqImpairment
from phy.units import SECOND

DEG_PER_PS_HZ = 360 / SECOND
"""The phase that one picosecond of skew gives at one hertz."""

_READING = struct.Struct(">hhhhBBB")
_STEPS = (0.004, 0.001, 0.006, 2e6)
"""The quantisation steps of skew, imbalance, the phase at the pivot, and the pivot."""


@dataclass(frozen=True)
class IqReading:
    """One polarisation's impairment, with three independent standard errors.

    Lines around one frequency, the pivot, fix the phase there, ψ = θ + 2π·pivot·τ, far better than
    they fix θ or τ. So it is ψ whose error is given, and readings at different pivots, mirrors
    above all, together give a far better skew than either holds.
    """

    skew_ps: float
    imbalance_db: float
    phase_deg: float
    pivot_hz: float
    skew_error_ps: float
    imbalance_error_db: float
    pivot_error_deg: float

    @property
    def impairment(self) -> IqImpairment:
        """The measured impairment, without its errors."""
        return IqImpairment(self.skew_ps, self.imbalance_db, self.phase_deg)

    @property
    def values(self) -> Reals:
        """The skew, imbalance and quadrature error as one vector."""
        return np.array([self.skew_ps, self.imbalance_db, self.phase_deg])

    @property
    def pivot_phase_deg(self) -> float:
        """The phase at the pivot, ψ = θ + 2π·pivot·τ, for the quadrature error θ and the skew τ."""
        return self.phase_deg + DEG_PER_PS_HZ * self.pivot_hz * self.skew_ps

    @property
    def phase_error_deg(self) -> float:
        """The standard error of the quadrature error."""
        return self.phase_error_at(0.0)

    @property
    def lines_hz(self) -> Reals:
        """Two frequencies that stand for the lines measured, whose spread the errors reveal."""
        spread_hz = self.pivot_error_deg / (DEG_PER_PS_HZ * self.skew_error_ps)
        return np.array([self.pivot_hz - spread_hz, self.pivot_hz + spread_hz])

    @cached_property
    def information(self) -> Reals:
        """The inverse covariance of `values`."""
        rows = np.array([[1, 0, 0], [0, 1, 0], [DEG_PER_PS_HZ * self.pivot_hz, 0, 1]])
        rows /= [[self.skew_error_ps], [self.imbalance_error_db], [self.pivot_error_deg]]
        result: Reals = rows.T @ rows
        return result

    @classmethod
    def of(cls, values: Reals, information: Reals) -> Self:
        """Make a reading from its `values` and their inverse covariance."""
        lever = information[0, 2] / information[2, 2]
        precisions = np.diag(information) - [lever * information[0, 2], 0, 0]
        fields = np.concatenate([values, [lever / DEG_PER_PS_HZ], precisions**-0.5])
        return cls(*fields.tolist())

    def phase_error_at(self, frequency_hz: float) -> float:
        """Return the standard error of the Q branch's phase at a frequency, in degrees."""
        lever = DEG_PER_PS_HZ * (frequency_hz - self.pivot_hz)
        return math.hypot(self.pivot_error_deg, lever * self.skew_error_ps)

    def expected_image(self, frequency_hz: float) -> float:
        """Return the mean image ratio that its errors leave, once it is compensated."""
        phase_rad = math.radians(self.phase_error_at(frequency_hz))
        return (phase_rad**2 + (self.imbalance_error_db * NEPERS_PER_DB) ** 2) / 4

    def doubted(self, factor: float) -> Self:
        """Return the reading with standard errors this many times larger."""
        return replace(
            self,
            skew_error_ps=self.skew_error_ps * factor,
            imbalance_error_db=self.imbalance_error_db * factor,
            pivot_error_deg=self.pivot_error_deg * factor,
        )

    def before(self, applied: IqImpairment) -> Self:
        """Return the transmitter's own impairment, if compensating `applied` left this reading."""
        if applied == IqImpairment():
            return self
        lines_hz = self.lines_hz
        low, high = log_gain_before(applied, lines_hz, self.impairment.log_gain(lines_hz))
        skew_ps = math.degrees((high - low).imag / np.ptp(lines_hz)) / DEG_PER_PS_HZ
        pivot_phase_deg = math.degrees((high + low).imag / 2)
        return replace(
            self,
            skew_ps=skew_ps,
            imbalance_db=float((high + low).real / 2 / NEPERS_PER_DB),
            phase_deg=pivot_phase_deg - DEG_PER_PS_HZ * self.pivot_hz * skew_ps,
        )


def log_gain_before(applied: IqImpairment, frequency_hz: Reals, left: Complexes) -> Complexes:
    """Return a transmitter's ln G, from the ln G that is `left` once `applied` is pre-compensated.

    G = (G_left + j·tan θ)·H·cos θ, with the Q filter H and the quadrature error θ of `applied`. It
    is arranged so that no phase wraps.
    """
    angle = applied.phase_rad
    coupling = (math.cos(angle) + 1j * math.sin(angle) * np.exp(-left)) * np.exp(-1j * angle)
    result: Complexes = left + applied.log_gain(frequency_hz) + np.log(coupling)
    return result


def combine(readings: Sequence[IqReading]) -> tuple[IqReading, float]:
    """Return the inverse-variance mean of the readings, and their χ² about it.

    The χ² has three degrees of freedom for each reading but the first.
    """
    if len(readings) == 1:
        return readings[0], 0.0
    values = np.array([reading.values for reading in readings])
    values[:, 2] = np.unwrap(values[:, 2], period=360)
    information = np.array([reading.information for reading in readings])
    total = information.sum(axis=0)
    mean = np.linalg.solve(total, np.einsum("nij,nj->i", information, values))
    misfit = np.einsum("ni,nij,nj->", values - mean, information, values - mean)
    return IqReading.of(mean, total), float(misfit)


@dataclass(frozen=True, slots=True)
class IqObservation:
    """One measurement of a transmitter or of a receiver."""

    readings: tuple[IqReading, IqReading]
    """The readings of X, then of Y."""

    @property
    def iq(self) -> DualIq:
        """The measured impairments of X and Y, without their errors."""
        return self.readings[0].impairment, self.readings[1].impairment

    def pack(self) -> bytes:
        """Encode the observation as a report of 24 bytes."""
        return wire.with_check(b"".join(map(_pack_reading, self.readings)))

    @classmethod
    def unpack(cls, data: bytes) -> Self | None:
        """Decode a report. Return None for anything that `pack` did not make."""
        body = wire.checked_body(data, 2 * _READING.size)
        if body is None:
            return None
        x, y = map(_unpack_reading, _READING.iter_unpack(body))
        return cls((x, y))


def _pack_reading(reading: IqReading) -> bytes:
    pivot_phase_deg = math.remainder(reading.pivot_phase_deg, 360)
    values = (reading.skew_ps, reading.imbalance_db, pivot_phase_deg, reading.pivot_hz)
    errors = astuple(reading)[-3:]
    return _READING.pack(*map(wire.quantise, values, _STEPS), *map(wire.error_code, errors))


def _unpack_reading(codes: tuple[int, ...]) -> IqReading:
    skew_ps, imbalance_db, pivot_phase_deg, pivot_hz = (
        code * step for code, step in zip(codes[:4], _STEPS, strict=True)
    )
    phase_deg = math.remainder(pivot_phase_deg - DEG_PER_PS_HZ * pivot_hz * skew_ps, 360)
    return IqReading(skew_ps, imbalance_db, phase_deg, pivot_hz, *map(wire.error_of, codes[4:]))
