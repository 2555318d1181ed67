"""The calibration of one ONU's transmitter: which TFIT it should send next, and the result."""

from dataclasses import replace
from typing import Any, NamedTuple

from mac.profiles import SpectrumPlan
from olt.transceiver import CLEAN_IMAGE_DB
from phy.iq import IqCalibration, TfitMeasurement, ripple_fit_of
from phy.iq.model import DualIq


class TfitRequest(NamedTuple):
    """A TFIT to ask for: on this subcarrier and its mirror, as plain tones or as a comb."""

    subcarrier: int
    comb: bool = False


class TransmitterCalibration:
    """Gathers an ONU's TFITs until the image of its transmitter passes the check.

    The inner pair comes first, where no skew can hide the signal, and then the outer, where skew
    shows most. Ripple cannot be mended for all subcarriers at once, so a comb measures it on the
    ONU's own.
    """

    def __init__(self, plan: SpectrumPlan, own_subcarrier: int) -> None:
        self._plan, self._own = plan, own_subcarrier
        self._outer = plan.outward[-2]
        self._measured_outer = self._rippled = False
        self.fusion = IqCalibration()
        self.has_passed = False

    def next_request(self) -> TfitRequest | None:
        """Return the TFIT to ask for next, or None once the transmitter has passed."""
        if self.has_passed:
            return None
        if self.fusion.estimate is None:
            return TfitRequest(self._plan.home)
        if self._measured_outer and self._rippled:
            return TfitRequest(self._own, comb=True)
        return TfitRequest(self._outer)

    def add(self, request: TfitRequest, found: TfitMeasurement, applied: DualIq) -> None:
        """Take in a TFIT that was sent with the pre-compensation `applied`."""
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
        """Return the link settings that pre-compensate what is known so far."""
        estimate = self.fusion.estimate
        if estimate is None:
            return {}
        fit = ripple_fit_of(estimate, self._plan.centres_hz[self._own])
        return {
            "flat_iq": tuple(replace(one, ripple=None) for one in estimate),
            "ripple": (b"", b"") if fit is None else (fit.pack(0), fit.pack(1)),
        }
