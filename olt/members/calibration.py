"""Which TFIT an ONU should send next, until its transmitter passes the check."""

from dataclasses import replace
from typing import Any, NamedTuple

from mac.profiles import SpectrumPlan
from olt.converters import CLEAN_IMAGE_DB
from phy.iq import IqCalibration, TfitMeasurement, ripple_fit_of
from phy.iq.model import DualIq

MOST_ROUNDS = 8


class TfitRequest(NamedTuple):
    subcarrier: int
    comb: bool = False


class TransmitterCalibration:
    """The inner pair first, where no skew can hide the signal; then the outer, where it shows most.

    Ripple cannot be mended for all subcarriers at once, so a comb measures it on the ONU's own.
    """

    def __init__(self, plan: SpectrumPlan, own_subcarrier: int) -> None:
        self._plan, self._own = plan, own_subcarrier
        self._outer = plan.outward[-2]
        self._rounds = 0
        self._measured_outer = self._rippled = False
        self.fusion = IqCalibration()
        self.has_passed = False

    def next_request(self) -> TfitRequest | None:
        if self.has_passed or self._rounds >= MOST_ROUNDS:
            return None
        if self.fusion.estimate is None:
            return TfitRequest(self._plan.home)
        if self._measured_outer and self._rippled:
            return TfitRequest(self._own, comb=True)
        return TfitRequest(self._outer)

    def add(self, request: TfitRequest, found: TfitMeasurement | None, applied: DualIq) -> None:
        """Take in a round that the ONU is known to have answered."""
        self._rounds += 1
        if found is None:
            return
        if found.ripple is not None:
            self.fusion.add_ripple(found.ripple, applied)
        else:
            self.fusion.add(found.tx, applied)
            self._rippled |= found.rippled or self.fusion.shows_ripple
        is_outer = request.subcarrier == self._outer
        self._measured_outer |= is_outer
        if request.comb or (is_outer and not self._rippled):
            self.has_passed = found.image_db <= CLEAN_IMAGE_DB

    def feedback(self) -> dict[str, Any]:
        """The link settings that pre-compensate what is known so far."""
        estimate = self.fusion.estimate
        if estimate is None:
            return {}
        fit = ripple_fit_of(estimate, self._plan.centres_hz[self._own])
        return {
            "flat_iq": tuple(replace(one, ripple=None) for one in estimate),
            "ripple": (b"", b"") if fit is None else (fit.pack(0), fit.pack(1)),
        }
