"""Fusion of all measurements of one transmitter or receiver into one estimate."""

import math
from collections import deque
from collections.abc import Hashable
from dataclasses import astuple, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from phy.dsp import power
from phy.iq.consensus import (
    OUTLIER_MISFIT,
    beyond,
    consensus,
    curve_consensus,
    flat_part,
    mean_curve,
    mean_square,
    without_noise,
    without_odd_mirrors,
)
from phy.iq.model import IDEAL_IQ, DualIq, IqImpairment
from phy.iq.observation import IqObservation, IqReading, log_gain_before
from phy.iq.ripple import RIPPLE_IMAGE_DB, FittedRipple, RippleCurve, RippleFit
from phy.units import from_db, to_db

KEPT_PER_SOURCE = 8
KEPT_SOURCES = 64

LARGEST_PLAUSIBLE = (64.0, 20.0, 75.0)
"""The largest skew (ps), imbalance (dB) and phase (°). To compensate more would ruin a link."""

LEAST_RIPPLE = 4 * from_db(RIPPLE_IMAGE_DB)
"""The least ripple that matters, as a mean square of ln G."""

UNKNOWN_IMAGE_DB = 0.0

_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item")


def _remember(kept: dict[_Key, deque[_Item]], source: _Key, item: _Item) -> None:
    """Add an item, and keep only the latest items of the latest sources, to bound the memory."""
    kept[source] = kept.pop(source, deque(maxlen=KEPT_PER_SOURCE))
    kept[source].append(item)
    if len(kept) > KEPT_SOURCES:
        del kept[next(iter(kept))]


class _Polarisation:
    """All that is known of one polarisation."""

    def __init__(self) -> None:
        self._readings: dict[Hashable, deque[IqReading]] = {}
        self._curves: dict[float, deque[RippleCurve]] = {}
        self._votes: dict[Hashable, IqReading] = {}
        self.flat: IqReading | None = None
        self.curves: dict[float, RippleCurve] = {}

    def add(self, reading: IqReading, source: Hashable) -> None:
        """Add a reading.

        Each source has one vote, so a faulty one cannot win by repeating itself.
        """
        kept = self._readings
        _remember(kept, source, reading)
        self._votes[source] = consensus(kept[source])
        self._votes = {key: vote for key, vote in self._votes.items() if key in kept}
        senior_first = sorted(self._votes, key=lambda key: -len(kept[key]))
        self.flat = consensus([self._votes[key] for key in senior_first])

    def add_curve(self, curve: RippleCurve) -> None:
        """Add a comb's curve.

        Combs count once one shows ripple: tones measure a flat response better.
        """
        _remember(self._curves, curve.centre_hz, curve)
        flat, kept = self._flat_impairment, self._curves
        curves = without_odd_mirrors({hz: curve_consensus(kept[hz], flat) for hz in kept}, flat)
        is_rippled = any(
            mean_square(beyond(flat, one)) > max(LEAST_RIPPLE, 2 * one.error**2)
            for one in curves.values()
        )
        if is_rippled or self.curves:
            self.curves = curves

    @property
    def _flat_impairment(self) -> IqImpairment:
        return IqImpairment() if self.flat is None else self.flat.impairment

    def shows_ripple(self) -> bool:
        """Return whether combs show ripple or, before any comb, whether no flat impairment fits."""
        if self._curves:
            return bool(self.curves)
        flat = self._flat_impairment
        for *_, latest in self._readings.values():
            gap = latest.values - [flat.skew_ps, flat.imbalance_db, flat.phase_deg]
            lines_hz = latest.lines_hz
            size = power(latest.impairment.log_gain(lines_hz) - flat.log_gain(lines_hz)).mean()
            if gap @ latest.information @ gap > OUTLIER_MISFIT and size > LEAST_RIPPLE:
                return True
        return False

    def impairment(self) -> IqImpairment:
        """Return the estimated impairment.

        Where a comb has measured G, the ripple makes up what the flat part leaves of it.
        """
        if not self.curves:
            return self._flat_impairment
        flat = flat_part(self.curves, self._flat_impairment)
        sides: dict[float, list[RippleCurve]] = {}
        for hz, curve in sorted(self.curves.items()):
            rest = beyond(flat, curve)
            sides.setdefault(abs(hz), []).append(rest if hz > 0 else rest.mirrored())
        curves = tuple(without_noise(mean_curve(pair)) for pair in sides.values())
        return replace(flat, ripple=FittedRipple(curves))

    def expected_image(self, frequency_hz: float) -> float:
        """Return the image ratio that compensating the estimate should leave at a frequency."""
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
        rests = [beyond(self.flat.impairment, curve) for curve in self.curves.values()]
        return flat_image + max((mean_square(rest) / 4 for rest in rests), default=0.0)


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
        """The best estimate of X and Y, or None before the first measurement."""
        x, y = self._polarisations
        return None if x.flat is None and not x.curves else (x.impairment(), y.impairment())

    @property
    def shows_ripple(self) -> bool:
        """Whether the measurements, taken together, vary with frequency by enough to matter."""
        return any(one.shows_ripple() for one in self._polarisations)

    def expected_image_db(self, frequency_hz: float) -> float:
        """Return the worst image that compensating `estimate` should leave between ±frequency."""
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
