"""Marks on a recorded capture: what the plant knows to be in it, and what the OLT found there."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mac.profiles import LineProfile
from odn import Truth
from phy.block import Block
from phy.fibre import walk_off_ps
from phy.node import Transmit
from phy.units import MS, NS, SECOND
from ponemu.lab.captures import Annotation
from ponemu.observers.signals import UpstreamSignal, WindowSearch
from ponemu.scenario.names import OLT

MEMORY_PS = 12 * MS
"""How long signals are remembered: longer than the longest capture and fibre together."""


@dataclass(frozen=True, slots=True)
class _Broadcast:
    kind: str
    start_ps: int
    end_ps: int
    centre_hz: float


class Annotator:
    """Annotates captures from the signals of the last few milliseconds, kept without samples."""

    def __init__(self, profile: LineProfile) -> None:
        self._profile = profile
        self._signals: deque[UpstreamSignal] = deque()
        self._broadcasts: deque[_Broadcast] = deque()

    def add_upstream(self, signal: UpstreamSignal) -> None:
        """Remember an upstream signal, and forget those that are too old."""
        self._signals.append(signal)
        while self._signals[0].arrival.end_ps < signal.arrival.arrival_ps - MEMORY_PS:
            self._signals.popleft()

    def add_broadcast(self, sent: Transmit) -> None:
        """Remember a transmission of the OLT, and forget those that are too old."""
        block, kind = sent.blocks[0], sent.label.kind
        for side in (1, -1) if kind == "tfit" else (1,):
            centre_hz = side * block.centre_hz
            self._broadcasts.append(_Broadcast(kind, block.start_ps, block.end_ps, centre_hz))
        while self._broadcasts[0].end_ps < block.start_ps - MEMORY_PS:
            self._broadcasts.popleft()

    def upstream(self, capture: Block) -> Iterator[Annotation]:
        """Yield an annotation for each upstream signal in a capture of the OLT."""
        for signal in self._signals:
            arrival = signal.arrival
            if not arrival.delivered or arrival.end_ps < capture.start_ps:
                continue
            fields = {
                "source": "plant",
                "sender": arrival.node,
                "kind": arrival.label.kind,
                "grant": arrival.label.grant,
                "arrival_ns": (arrival.arrival_ps - capture.start_ps) / NS,
                "offset_mhz": arrival.frequency_error_hz / 1e6,
                "power_mw": arrival.power_mw,
            }
            label = f"{arrival.label.kind} from {arrival.node}"
            span_ps = arrival.arrival_ps, arrival.end_ps
            for centre_hz in signal.centres_hz:
                yield from _mark(capture, span_ps, (centre_hz, signal.width_hz), label, fields)

    def downstream(self, capture: Block, onu: Truth) -> Iterator[Annotation]:
        """Yield an annotation for each downstream signal in a capture of an ONU.

        The capture's centre counts from the OLT's laser, and its start is by the ONU's clock.
        """
        for sent in self._broadcasts:
            flight_ps = onu.round_trip_ps / 2 + walk_off_ps(onu.length_km, sent.centre_hz)
            shift_ps = onu.epoch_ps + round(flight_ps)
            span_ps = sent.start_ps + shift_ps, sent.end_ps + shift_ps
            band_hz = sent.centre_hz, self._profile.downstream.baud_hz
            fields = {"source": "plant", "sender": OLT, "kind": sent.kind}
            yield from _mark(capture, span_ps, band_hz, f"{sent.kind} from {OLT}", fields)

    def detections(self, capture: Block, search: WindowSearch) -> Iterator[Annotation]:
        """Yield an annotation for each registration signal that the OLT found in a window."""
        scheme, per_ps = self._profile.registration, capture.rate_hz / SECOND
        for found in search.detections:
            yield Annotation(
                round((found.delay_ns * NS - scheme.lead_ps) * per_ps),
                round(scheme.duration_ps * per_ps),
                f"found code {found.code}",
                fields={"source": OLT, **found.model_dump()},
            )


def _mark(
    capture: Block,
    span_ps: tuple[int, int],
    centre_and_width_hz: tuple[float, float],
    label: str,
    fields: Mapping[str, Any],
) -> Iterator[Annotation]:
    """Yield an annotation for a signal, if it lies in the capture."""
    centre_hz, width_hz = centre_and_width_hz
    low_hz = max(centre_hz - width_hz / 2, capture.centre_hz - capture.rate_hz / 2)
    high_hz = min(centre_hz + width_hz / 2, capture.centre_hz + capture.rate_hz / 2)
    if low_hz < high_hz and span_ps[0] < capture.end_ps and span_ps[1] > capture.start_ps:
        start, stop = (round((ps - capture.start_ps) * capture.rate_hz / SECOND) for ps in span_ps)
        yield Annotation(start, stop - start, label, (low_hz, high_hz), fields)
