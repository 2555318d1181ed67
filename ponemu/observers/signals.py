"""Reads from a step the upstream signals that it sends, and what the OLT found in a window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError
from scipy import fft

from mac.profiles.base import SpectrumPlan
from odn import Arrival
from phy.block import Block
from phy.dsp import power
from phy.node import Action, Capture, Describe, Event, Transmit
from ponemu.run.scoring.events import ScoredEvent


@dataclass(frozen=True, slots=True)
class UpstreamSignal:
    """One upstream transmission as it reaches the OLT, by the plant's truth."""

    arrival: Arrival
    centres_hz: tuple[float, ...]
    """The centre of each occupied band. A TFIT has two: a subcarrier and its mirror."""
    width_hz: float


class SignalLocator:
    """Works out the band that each upstream transmission occupies at the OLT."""

    def __init__(self, upstream: SpectrumPlan) -> None:
        self._baud_hz = upstream.baud_hz
        self._weak_widths_hz: dict[bool, float] = {}

    def signals(
        self, actions: Sequence[Action], arrivals: Sequence[Arrival]
    ) -> list[UpstreamSignal]:
        """Return the upstream signals that a step's actions send."""
        if not arrivals:
            return []
        sent = (action for action in actions if isinstance(action, Transmit | Describe))
        return [self._locate(*pair) for pair in zip(sent, arrivals, strict=True)]

    def _locate(self, sent: Transmit | Describe, arrival: Arrival) -> UpstreamSignal:
        if isinstance(sent, Describe):
            centre_hz = sent.burst.centre_hz + arrival.frequency_error_hz
            return UpstreamSignal(arrival, (centre_hz,), sent.burst.baud_hz)
        block, label = sent.blocks[0], sent.label
        sides = (1, -1) if label.kind == "tfit" else (1,)
        centres_hz = tuple(side * block.centre_hz + arrival.frequency_error_hz for side in sides)
        if label.subcarrier is not None:
            return UpstreamSignal(arrival, centres_hz, self._baud_hz)
        is_code = label.kind == "registration"
        if is_code not in self._weak_widths_hz:
            self._weak_widths_hz[is_code] = _width_hz(block)
        return UpstreamSignal(arrival, centres_hz, self._weak_widths_hz[is_code])


def _width_hz(block: Block) -> float:
    """Return the width of a flat spectrum with the block's rms bandwidth.

    It is √(12·Σ P(f)·f² / Σ P(f)), where P(f) is the power at frequency f from the centre.
    """
    spectrum = power(fft.fft(block.samples)).sum(axis=0)
    frequencies_hz = fft.fftfreq(spectrum.size, 1 / block.rate_hz)
    return math.sqrt(12 * np.dot(spectrum, frequencies_hz**2) / (float(spectrum.sum()) or 1.0))


class ReportedDetection(ScoredEvent):
    """One registration signal that the OLT reports in the event `window_searched`."""

    code: int
    delay_ns: float
    offset_mhz: float
    snr_db: float


class WindowSearch(ScoredEvent):
    """The OLT's search of one registration window, from the event `window_searched`."""

    window: int
    codes: int
    detections: list[ReportedDetection]


def kind_of(capture: Capture) -> str:
    """Return a capture's kind, which is its tag up to the colon."""
    return capture.tag.partition(":")[0]


def search_of(capture: Capture, actions: Sequence[Action]) -> WindowSearch | None:
    """Return what the OLT found in this capture, or None if it does not log that as ours does."""
    for action in actions:
        if (
            isinstance(action, Event)
            and action.name == "window_searched"
            and capture.tag == f"window:{action.fields.get('window')}"
        ):
            try:
                return WindowSearch.model_validate(dict(action.fields))
            except ValidationError:
                return None
    return None
