"""Fusing many measurements of one transmitter or receiver, some of which may be wrong."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from phy.dsp import power
from phy.iq.model import IDEAL_IQ, DualIq, IqImpairment
from phy.iq.observation import IqObservation, IqReading, combine, log_gain_before
from phy.iq.ripple import FittedRipple, RippleCurve, RippleFit
from phy.units import to_db

KEPT_PER_SOURCE = 8
KEPT_SOURCES = 64

OUTLIER_MISFIT = 25.0
"""A χ² of three degrees of freedom exceeds this once in 65,000 times."""

OUTLIER_CURVE_ERRORS = 4.0

LARGEST_PLAUSIBLE = (64.0, 20.0, 75.0)
"""Skew, imbalance and phase. To compensate more would ruin a link rather than mend it."""

UNKNOWN_IMAGE_DB = 0.0

_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item")


class _Recent(Generic[_Key, _Item]):
    """The latest items of the latest sources, so that memory stays bounded."""

    def __init__(self) -> None:
        self.by_source: dict[_Key, deque[_Item]] = {}

    def add(self, source: _Key, item: _Item) -> None:
        items = self.by_source.pop(source, deque(maxlen=KEPT_PER_SOURCE))
        items.append(item)
        self.by_source[source] = items
        if len(self.by_source) > KEPT_SOURCES:
            del self.by_source[next(iter(self.by_source))]


class _Polarisation:
    """All that is known of one polarisation."""

    def __init__(self) -> None:
        self._readings = _Recent[Hashable, IqReading]()
        self._curves = _Recent[float, RippleCurve]()
        self._votes: dict[Hashable, IqReading] = {}
        self.flat: IqReading | None = None
        self.curves: dict[float, RippleCurve] = {}

    def add(self, reading: IqReading, source: Hashable) -> None:
        """Each source has one vote, so a faulty one cannot win by repeating itself."""
        self._readings.add(source, reading)
        kept = self._readings.by_source
        self._votes[source] = _consensus(kept[source])
        self._votes = {key: vote for key, vote in self._votes.items() if key in kept}
        senior_first = sorted(self._votes, key=lambda key: -len(kept[key]))
        self.flat = _consensus([self._votes[key] for key in senior_first])

    def add_curve(self, curve: RippleCurve) -> None:
        self._curves.add(curve.centre_hz, curve)
        self.curves = {hz: _curve_consensus(kept) for hz, kept in self._curves.by_source.items()}

    def impairment(self) -> IqImpairment:
        """Where a comb has measured G, the ripple makes up what the flat part leaves of it."""
        flat = IqImpairment() if self.flat is None else self.flat.impairment
        if not self.curves:
            return flat
        # A real filter's phase is odd in frequency, so what two mirrors have in common is θ.
        common = [
            _beyond(flat, curve).coefficients[0] + _beyond(flat, self.curves[-hz]).coefficients[0]
            for hz, curve in self.curves.items()
            if hz > 0 and -hz in self.curves
        ]
        if common:
            flat = replace(flat, phase_deg=flat.phase_deg + math.degrees(np.mean(common).imag / 2))
        sides: dict[float, list[RippleCurve]] = {}
        for hz, curve in sorted(self.curves.items()):
            rest = _beyond(flat, curve)
            sides.setdefault(abs(hz), []).append(rest if hz > 0 else rest.mirrored())
        curves = tuple(_without_noise(_mean_curve(pair)) for pair in sides.values())
        return replace(flat, ripple=FittedRipple(curves))

    def expected_image(self, frequency_hz: float) -> float:
        errors = [
            curve.error
            for hz, curve in self.curves.items()
            if abs(abs(hz) - abs(frequency_hz)) < curve.baud_hz / 2
        ]
        if errors:
            return min(errors) ** 2 / 4
        if self.flat is None:
            return math.inf
        flat_image = max(self.flat.expected_image(side * frequency_hz) for side in (1, -1))
        # Ripple that was found on one subcarrier is to be expected on the others.
        rests = [_beyond(self.flat.impairment, curve) for curve in self.curves.values()]
        return flat_image + max((_mean_square(rest) / 4 for rest in rests), default=0.0)


class IqCalibration:
    """The best estimate of one transmitter or receiver from all that was measured of it."""

    def __init__(self) -> None:
        self._polarisations = (_Polarisation(), _Polarisation())
        self._images_db: dict[float, float] = {}

    def add(
        self, observation: IqObservation | None, applied: DualIq = IDEAL_IQ, source: Hashable = None
    ) -> None:
        """Take in what was left while `applied` was pre-compensated. Nonsense is passed over."""
        if observation is None or not all(map(_is_well_formed, observation.readings)):
            return
        readings = list(map(IqReading.before, observation.readings, applied))
        if all((np.abs(reading.values) <= LARGEST_PLAUSIBLE).all() for reading in readings):
            for polarisation, reading in zip(self._polarisations, readings, strict=True):
                polarisation.add(reading, source)
            self._forget_results()

    def add_ripple(self, fit: RippleFit | None, applied: DualIq = IDEAL_IQ) -> None:
        """Take in what a comb found left while `applied` was pre-compensated."""
        if fit is None:
            return
        for polarisation, curve, one in zip(self._polarisations, fit.curves, applied, strict=True):
            nodes_hz = curve.nodes_hz
            polarisation.add_curve(
                curve.through(log_gain_before(one, nodes_hz, curve.at(nodes_hz)))
            )
        self._forget_results()

    @cached_property
    def estimate(self) -> DualIq | None:
        x, y = self._polarisations
        return None if x.flat is None and not x.curves else (x.impairment(), y.impairment())

    def expected_image_db(self, frequency_hz: float) -> float:
        """The image that compensating `estimate` should leave between ±frequency, at worst."""
        if frequency_hz not in self._images_db:
            image = max(one.expected_image(frequency_hz) for one in self._polarisations)
            self._images_db[frequency_hz] = min(to_db(image), UNKNOWN_IMAGE_DB)
        return self._images_db[frequency_hz]

    def _forget_results(self) -> None:
        self.__dict__.pop("estimate", None)
        self._images_db.clear()


def _is_well_formed(reading: IqReading) -> bool:
    fields = astuple(reading)
    return all(map(math.isfinite, fields)) and min(fields[-3:]) > 0


def _consensus(readings: Sequence[IqReading]) -> IqReading:
    """The mean by precision, less those readings that the others contradict."""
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


def _beyond(flat: IqImpairment, curve: RippleCurve) -> RippleCurve:
    """What a flat impairment leaves of a curve, with no whole turns of phase."""
    rest = curve.at(curve.nodes_hz) - flat.log_gain(curve.nodes_hz)
    return curve.through(rest - 2j * np.pi * round(rest.imag.mean() / (2 * np.pi)))


def _mean_square(curve: RippleCurve) -> float:
    return float(power(curve.at(curve.nodes_hz)).mean())


def _mean_curve(curves: Sequence[RippleCurve]) -> RippleCurve:
    weights = np.array([curve.error**-2 for curve in curves])
    terms = np.array([curve.coefficients for curve in curves])
    terms[:, 0] -= 2j * np.pi * np.rint((terms[:, 0] - terms[0, 0]).imag / (2 * np.pi))
    mean = tuple((weights @ terms / weights.sum()).tolist())
    return replace(curves[0], coefficients=mean, error=float(weights.sum() ** -0.5))


def _curve_consensus(curves: Sequence[RippleCurve]) -> RippleCurve:
    """The mean of the largest group that agrees; of equals, the latest."""
    gains = np.exp([curve.at(curve.nodes_hz) for curve in curves])
    gaps = power(np.log(gains[:, np.newaxis] / gains)).mean(axis=-1)
    variances = np.array([curve.error**2 for curve in curves])
    agrees = gaps <= OUTLIER_CURVE_ERRORS**2 * (variances[:, np.newaxis] + variances)
    group = max(agrees[::-1], key=np.count_nonzero)
    return _mean_curve([curve for curve, is_in in zip(curves, group, strict=True) if is_in])


def _without_noise(curve: RippleCurve) -> RippleCurve:
    """Drop the highest terms for as long as they are no larger than their own error."""
    terms = list(curve.coefficients)
    for order in reversed(range(2, len(terms))):
        if abs(terms[order]) ** 2 / (2 * order + 1) > 3 * curve.error**2 / len(terms):
            break
        terms[order] = 0j
    return replace(curve, coefficients=tuple(terms))
