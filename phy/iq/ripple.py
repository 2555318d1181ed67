"""Frequency-dependent impairments, as a polynomial in ln G across each subcarrier."""

import struct
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from phy.dsp import Complexes, Reals
from phy.iq import wire
from phy.iq.model import DualIq

RIPPLE_IMAGE_DB = -46.0
"""The image level from which ripple is worth a comb. Four lines show only a part of it."""

TERMS = 8

NODES = np.linspace(-1, 1, 2 * TERMS)
"""Where to sample a curve across a subcarrier, in half baud rates, to fit it anew."""

FADE = 0.2
"""The distance beyond its subcarrier, in half baud rates, within which a curve fades out."""

_COEFFICIENT_BITS = 11
_CONSTANT_STEP = np.pi / 2 ** (_COEFFICIENT_BITS - 1)
_STEPS = (_CONSTANT_STEP, 2e-3, *[5e-4] * (TERMS - 2))
_HEADING = struct.Struct(">hHB")
_FREQUENCY_STEP_HZ = 2e6
_COEFFICIENT_BYTES = 2 * TERMS * _COEFFICIENT_BITS // 8


@dataclass(frozen=True, slots=True)
class RippleCurve:
    """One polarisation's ln G across one subcarrier, as a Legendre series."""

    centre_hz: float
    baud_hz: float
    coefficients: tuple[complex, ...]
    error: float
    """The rms error of the curve, in nepers and radians together."""

    @property
    def nodes_hz(self) -> Reals:
        """The frequencies of `NODES` on this subcarrier."""
        result: Reals = self.centre_hz + NODES * self.baud_hz / 2
        return result

    def at(self, frequency_hz: Reals) -> Complexes:
        """Return Σ cₙ·Pₙ(x), with the coefficients cₙ and the Legendre polynomials Pₙ.

        x = 2·(frequency − centre)/baud is held within ±1.
        """
        position = np.clip(2 * (frequency_hz - self.centre_hz) / self.baud_hz, -1, 1)
        return np.asarray(legendre.legval(position, np.array(self.coefficients)), np.complex128)

    def share(self, frequency_hz: Reals) -> Reals:
        """Return the curve's weight at each frequency: 1 across the subcarrier, 0 well outside."""
        beyond = np.abs(2 * (frequency_hz - self.centre_hz) / self.baud_hz) - 1
        result: Reals = np.cos(np.pi / 2 * np.clip(beyond / FADE, 0, 1)) ** 2
        return result

    def through(self, log_gain: Complexes) -> Self:
        """Return the curve on the same subcarrier that has these values at `nodes_hz`."""
        basis = legendre.legvander(NODES, TERMS - 1)
        return replace(self, coefficients=tuple(np.linalg.lstsq(basis, log_gain)[0].tolist()))

    def mirrored(self) -> Self:
        """Return the same real filter, seen from the mirror subcarrier."""
        flipped = tuple((-1) ** n * term.conjugate() for n, term in enumerate(self.coefficients))
        return replace(self, centre_hz=-self.centre_hz, coefficients=flipped)


@dataclass(frozen=True, slots=True)
class FittedRipple:
    """The `Ripple` that some curves describe, each on its subcarrier and that one's mirror."""

    curves: tuple[RippleCurve, ...]

    def log_gain(self, frequency_hz: Reals) -> Complexes:
        """Return the sum of the curves by their `share`, which is their mean where they overlap."""
        curves = [side for curve in self.curves for side in (curve, curve.mirrored())]
        shares = np.array([curve.share(frequency_hz) for curve in curves])
        values = np.array([curve.at(frequency_hz) for curve in curves])
        result: Complexes = (shares * values).sum(axis=0) / np.maximum(shares.sum(axis=0), 1)
        return result


@dataclass(frozen=True, slots=True)
class RippleFit:
    """Both polarisations' curves on one subcarrier: a comb's measurement, or a pre-filter."""

    curves: tuple[RippleCurve, RippleCurve]

    def pack(self, polarisation: int) -> bytes:
        """Encode one polarisation's curve as a report of 29 bytes."""
        curve = self.curves[polarisation]
        heading = _HEADING.pack(
            wire.quantise(curve.centre_hz, _FREQUENCY_STEP_HZ),
            wire.quantise(curve.baud_hz, _FREQUENCY_STEP_HZ, bits=17),
            wire.error_code(curve.error),
        )
        constant, *others = curve.coefficients
        wrapped = complex(constant.real, np.angle(np.exp(1j * constant.imag)))
        number = 0
        for term, step in zip((wrapped, *others), _STEPS, strict=True):
            for part in (term.real, term.imag):
                code = wire.quantise(part, step, _COEFFICIENT_BITS) + 2 ** (_COEFFICIENT_BITS - 1)
                number = number << _COEFFICIENT_BITS | code
        return wire.with_check(heading + number.to_bytes(_COEFFICIENT_BYTES))

    @classmethod
    def unpack(cls, x_bytes: bytes, y_bytes: bytes) -> Self | None:
        """Decode the reports of X and Y. Return None unless `pack` made both."""
        x, y = _unpack_curve(x_bytes), _unpack_curve(y_bytes)
        return None if x is None or y is None else cls((x, y))


def _unpack_curve(data: bytes) -> RippleCurve | None:
    body = wire.checked_body(data, _HEADING.size + _COEFFICIENT_BYTES)
    if body is None:
        return None
    centre, baud, error = _HEADING.unpack_from(body)
    if not baud:
        return None
    number, levels = int.from_bytes(body[_HEADING.size :]), 2**_COEFFICIENT_BITS
    codes = [number // levels**n % levels - levels // 2 for n in reversed(range(2 * TERMS))]
    terms = tuple(complex(*codes[2 * n : 2 * n + 2]) * step for n, step in enumerate(_STEPS))
    return RippleCurve(
        centre * _FREQUENCY_STEP_HZ, baud * _FREQUENCY_STEP_HZ, terms, wire.error_of(error)
    )


def with_ripple(flat_iq: DualIq, fit: RippleFit | None) -> DualIq:
    """Return flat impairments with the ripple of one subcarrier on top of them."""
    if fit is None:
        return flat_iq
    x, y = (
        replace(one, ripple=FittedRipple((curve,)))
        for one, curve in zip(flat_iq, fit.curves, strict=True)
    )
    return x, y


def ripple_fit_of(iq: DualIq, centre_hz: float) -> RippleFit | None:
    """Return the part of an estimate's ripple that belongs to one subcarrier, if measured."""
    curves = [
        curve
        for one in iq
        if isinstance(one.ripple, FittedRipple)
        for curve in one.ripple.curves
        if abs(abs(curve.centre_hz) - abs(centre_hz)) < curve.baud_hz / 2
    ]
    return RippleFit((curves[0], curves[-1])) if len(curves) == 2 else None
