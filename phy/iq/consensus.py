"""Inverse-variance means of readings and of ripple curves, with outliers rejected."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from phy.dsp import power
from phy.iq.model import NEPERS_PER_DB, IqImpairment
from phy.iq.observation import DEG_PER_PS_HZ, IqReading, combine
from phy.iq.ripple import RippleCurve

OUTLIER_MISFIT = 25.0
"""The χ² that marks an outlier. With three degrees of freedom, 1 in 65,000 exceeds it."""

OUTLIER_CURVE_ERRORS = 4.0


def consensus(readings: Sequence[IqReading]) -> IqReading:
    """Return the inverse-variance mean of the readings, less those that the others contradict."""
    kept = list(readings)
    while len(kept) > 2:
        misfits = _misfits_to_the_rest(kept)
        if max(misfits) <= OUTLIER_MISFIT:
            break
        del kept[misfits.index(max(misfits))]
    mean, misfit = combine(kept)
    if len(kept) == 2 and misfit > OUTLIER_MISFIT:
        # One against one: the first stands, in doubt, until a third decides.
        gap = kept[0].values - kept[1].values
        return kept[0].doubted(math.sqrt(gap @ kept[0].information @ gap / 3))
    return mean.doubted(math.sqrt(max(misfit / (3 * len(kept)), 1)))


def _misfits_to_the_rest(readings: Sequence[IqReading]) -> list[float]:
    """For each reading, the χ² between it and the mean of all the others."""
    values = np.array([reading.values for reading in readings])[..., np.newaxis]
    information = np.array([reading.information for reading in readings])
    weighted = information @ values
    rest_covariance = np.linalg.inv(information.sum(axis=0) - information)
    gaps = values - rest_covariance @ (weighted.sum(axis=0) - weighted)
    scaled = np.linalg.solve(np.linalg.inv(information) + rest_covariance, gaps)
    misfits: list[float] = (gaps * scaled).sum(axis=(1, 2)).tolist()
    return misfits


def beyond(flat: IqImpairment, curve: RippleCurve) -> RippleCurve:
    """Return what a flat impairment leaves of a curve, with no whole turns of phase."""
    rest = curve.at(curve.nodes_hz) - flat.log_gain(curve.nodes_hz)
    return curve.through(rest - 2j * np.pi * round(rest.imag.mean() / (2 * np.pi)))


def flat_part(curves: Mapping[float, RippleCurve], guess: IqImpairment) -> IqImpairment:
    """Return the flat impairment that the curves show, or `guess` if they hold no mirror pair.

    Once combs have measured such a pair, they know the flat part better than tones can.
    """
    rests = {hz: beyond(guess, curve) for hz, curve in curves.items()}
    means = np.array([rest.coefficients[0] for rest in rests.values()])
    centres_hz = np.array(list(rests))
    is_paired = np.isin(-centres_hz, centres_hz)
    if not is_paired.any():
        return guess
    # A real filter's phase is odd in frequency, so what two mirrors have in common is θ.
    phase_rad = means.imag[is_paired].mean()
    slope_rad_per_hz = (means.imag - phase_rad) @ centres_hz / (centres_hz @ centres_hz)
    return IqImpairment(
        guess.skew_ps + math.degrees(slope_rad_per_hz) / DEG_PER_PS_HZ,
        guess.imbalance_db + float(means.real.mean()) / NEPERS_PER_DB,
        guess.phase_deg + math.degrees(phase_rad),
    )


def mean_square(curve: RippleCurve) -> float:
    """Return the mean of |ln G|² across the curve's subcarrier."""
    return float(power(curve.at(curve.nodes_hz)).mean())


def mean_curve(curves: Sequence[RippleCurve]) -> RippleCurve:
    """Return the inverse-variance mean of curves on one subcarrier."""
    weights = np.array([curve.error**-2 for curve in curves])
    terms = np.array([curve.coefficients for curve in curves])
    terms[:, 0] -= 2j * np.pi * np.rint((terms[:, 0] - terms[0, 0]).imag / (2 * np.pi))
    mean = tuple((weights @ terms / weights.sum()).tolist())
    return replace(curves[0], coefficients=mean, error=float(weights.sum() ** -0.5))


def curve_consensus(curves: Sequence[RippleCurve], flat: IqImpairment) -> RippleCurve:
    """Return the mean of the largest group that agrees; of equals, the nearest to flat."""
    gains = np.exp([curve.at(curve.nodes_hz) for curve in curves])
    gaps = power(np.log(gains[:, np.newaxis] / gains)).mean(axis=-1)
    variances = np.array([curve.error**2 for curve in curves])
    agrees = gaps <= OUTLIER_CURVE_ERRORS**2 * (variances[:, np.newaxis] + variances)
    nearest_first = np.argsort([mean_square(beyond(flat, curve)) for curve in curves])
    group = max(agrees[nearest_first], key=np.count_nonzero)
    return mean_curve([curve for curve, is_in in zip(curves, group, strict=True) if is_in])


def without_odd_mirrors(
    curves: Mapping[float, RippleCurve], flat: IqImpairment
) -> dict[float, RippleCurve]:
    """Drop each curve that disagrees with its mirror's and is the further from flat.

    Mirror subcarriers share one real filter, so of two that differ one is wrong.
    """
    rests = {hz: beyond(flat, curve) for hz, curve in curves.items()}

    def is_odd(hz: float) -> bool:
        own, other = rests[hz], rests[-hz].mirrored()
        gap = own.at(own.nodes_hz) - other.at(own.nodes_hz)
        gap -= 1j * gap.imag.mean()  # an error in θ
        differs = power(gap).mean() > OUTLIER_CURVE_ERRORS**2 * (own.error**2 + other.error**2)
        return bool(differs) and mean_square(own) > mean_square(other)

    return {hz: curve for hz, curve in curves.items() if -hz not in curves or not is_odd(hz)}


def without_noise(curve: RippleCurve) -> RippleCurve:
    """Drop the highest terms for as long as they are no larger than their own error."""
    terms = list(curve.coefficients)
    for order in reversed(range(2, len(terms))):
        if abs(terms[order]) ** 2 / (2 * order + 1) > 3 * curve.error**2 / len(terms):
            break
        terms[order] = 0j
    return replace(curve, coefficients=tuple(terms))
