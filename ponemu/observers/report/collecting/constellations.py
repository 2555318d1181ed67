"""Symbols before and after calibration, demodulated anew from the captures that the nodes had."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from mac.messages import CodeWeights
from mac.profiles.payload import ExpectedPayload
from mac.timing import CAPTURE_MARGIN_PS
from phy.block import Block, Samples
from phy.cdm import Multiplex
from phy.dsp import power
from phy.iq import compensate_receiver
from phy.iq.model import image_ratio
from phy.modem import Modulation
from ponemu.observers.report.collecting import base
from ponemu.observers.report.collecting.base import Collector, ObservedCapture, RunContext, TopOnus
from ponemu.observers.report.data import Comparison, Constellation
from ponemu.results.trace import Record
from ponemu.scenario.names import OLT

CANDIDATES = 4
SHOWN_SYMBOLS = 2048


def _constellation(
    stage: str,
    observed: ObservedCapture,
    symbols: Samples | None,
    modulation: Modulation = Modulation.QPSK,
) -> Constellation:
    evm_pct, shown = None, np.empty(0, np.complex64)
    if symbols is not None and symbols.size:
        evm_pct = 100 * math.sqrt(power(symbols - modulation.nearest(symbols)).mean())
        shown = symbols.ravel()[:: -(-symbols.size // SHOWN_SYMBOLS)]
    image_db = observed.signal.arrival.image_db if observed.signal else None
    return Constellation(
        stage=stage, time_ps=observed.time_ps, symbols=shown, evm_pct=evm_pct, image_db=image_db
    )


def _corrected(bands: tuple[Block, ...], rx_iq: Any) -> Block:
    iq = base.impairments(rx_iq)
    return bands[0] if iq is None else compensate_receiver(bands, iq)[0]


@dataclass(frozen=True, slots=True)
class _KeptBurst:
    observed: ObservedCapture
    olt_rx_iq: Any
    modulation: Modulation


class UpstreamConstellations(Collector):
    """Collects the first and the last burst of the ONU whose first had the strongest image."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._onus: TopOnus[list[_KeptBurst]] = TopOnus(CANDIDATES)
        self._olt_rx_iq: Any = None
        self._dense_grants: deque[Any] = deque(maxlen=64)

    def on_event(self, record: Record) -> None:
        """Follow the OLT's calibration of its own receiver, and which bursts were in 16QAM."""
        fields = record.fields
        if record.event == "olt_calibrated" and record.node == OLT:
            self._olt_rx_iq = fields.get("rx_iq")
        elif record.event == "burst_received" and fields.get("modulation") == "16qam":
            self._dense_grants.append(fields["grant"])

    def on_capture(self, observed: ObservedCapture) -> None:
        """Keep each candidate ONU's first burst and its latest data burst."""
        if observed.signal is None or observed.size > base.LONGEST_KEPT_SAMPLES:
            return
        arrival = observed.signal.arrival
        is_dense = arrival.label.grant in self._dense_grants
        modulation = Modulation.QAM16 if is_dense else Modulation.QPSK
        burst = _KeptBurst(observed, self._olt_rx_iq, modulation)
        if not arrival.delivered or arrival.label.subcarrier is None:
            return
        if (bursts := self._onus.entries.get(arrival.node)) and arrival.label.kind == "data":
            bursts[1:] = [burst]
        has_image = self._profile.upstream.has_iq_images and arrival.image_db is not None
        self._onus.offer(arrival.node, (arrival.image_db or 0.0) if has_image else -300.0, [burst])

    def plot_data(self) -> list[Comparison]:
        """Demodulate the kept bursts of the chosen ONU."""
        if not self._onus.entries:
            return []
        name, bursts = max(self._onus.entries.items(), key=lambda entry: len(entry[1]))
        calibrates = (
            self._profile.upstream.has_iq_images and self._context.scenario.olt.iq_calibration
        )
        stages = ("Before calibration", "After calibration")
        shown = [
            _constellation(stage, burst.observed, *self._symbols(name, burst))
            for stage, burst in zip(
                stages if calibrates else ("First burst", "Last burst"), bursts, strict=False
            )
        ]
        if not self._profile.upstream.has_iq_images:
            shown = [Constellation(**{**one, "image_db": None}) for one in shown]
        what = "its first and its last burst" if len(shown) > 1 else "its first burst"
        return [Comparison(onu=name, direction="upstream", what=what, constellations=shown)]

    def _symbols(self, name: str, burst: _KeptBurst) -> tuple[Samples | None, Modulation]:
        bands, signal = burst.observed.bands, burst.observed.signal
        if signal is None or signal.arrival.label.subcarrier is None:
            return None, Modulation.QPSK
        capture = _corrected(bands, burst.olt_rx_iq if len(bands) == 2 else None)
        reception = self._profile.upstream_modem.demodulate(
            capture,
            signal.arrival.label.subcarrier,
            due_ps=capture.start_ps + CAPTURE_MARGIN_PS,
            length_km=self._context.truth(name).length_km,
            modulation=burst.modulation,
        )
        if reception is None:
            return None, Modulation.QPSK
        return reception.symbols, reception.modulation


@dataclass(frozen=True, slots=True)
class _KeptFrame:
    observed: ObservedCapture
    code: int | None
    weights: Any


@dataclass(slots=True)
class _OnuCaptures:
    rx_iq: Any = None
    code: int | None = None
    weights: Any = None
    header: _KeptFrame | None = None
    first_payload: _KeptFrame | None = None
    last_payload: _KeptFrame | None = None


class DownstreamConstellations(Collector):
    """Collects the last capture of the ONU with the worst receiver.

    It is shown without and with that ONU's own correction.
    """

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._onus: TopOnus[_OnuCaptures] = TopOnus(CANDIDATES)

    def on_event(self, record: Record) -> None:
        """Rank the ONUs, and follow the calibration, code and weights of the candidates."""
        name, fields = record.node, record.fields
        if record.event == "state" and name != OLT:
            at_hz = self._profile.downstream.baud_hz / 4
            iq = self._context.truth(name).rx_iq
            self._onus.offer(name, max(image_ratio(one, at_hz) for one in iq), _OnuCaptures())
        elif onu := self._onus.entries.get(name):
            if record.event == "receiver_calibrated":
                onu.rx_iq = fields["rx_iq"]
            elif record.event == "code_received":
                onu.code = fields["code"]
            elif record.event == "ploam_received" and fields.get("message") == CodeWeights.title:
                onu.weights = fields

    def on_capture(self, observed: ObservedCapture) -> None:
        """Keep each candidate ONU's longest header, and its first and last payload."""
        onu = self._onus.entries.get(observed.node)
        if onu is None or observed.size > base.LONGEST_KEPT_SAMPLES:
            return
        frame = _KeptFrame(observed, onu.code, onu.weights)
        if observed.kind == "payload" and self._context.scenario.downstream:
            onu.first_payload, onu.last_payload = onu.first_payload or frame, frame
        elif observed.kind == "header" and (
            not onu.header or observed.size >= onu.header.observed.size
        ):
            onu.header = frame

    def plot_data(self) -> list[Comparison]:
        """Demodulate the kept captures of the chosen ONU."""
        onus = {name: onu for name, onu in self._onus.entries.items() if onu.header}
        if not onus:
            return []
        name, onu = max(onus.items(), key=lambda e: (bool(e[1].last_payload), bool(e[1].rx_iq)))
        frame = onu.last_payload or onu.header
        assert frame
        what = "its last payload" if onu.last_payload else "its longest header"
        if onu.rx_iq:
            stages = [("Before calibration", frame, None), ("After calibration", frame, onu.rx_iq)]
            what += ", without and with its receiver's correction"
        elif onu.first_payload and onu.first_payload is not frame:
            stages = [("First payload", onu.first_payload, None), ("Last payload", frame, None)]
            what = "its first and its last payload"
        else:
            stages = [("As received", frame, None)]
        if frame.code is not None and onu.last_payload:
            what += f", despread with code {frame.code}"
        shown = [self._demodulated(*stage) for stage in stages]
        return [Comparison(onu=name, direction="downstream", what=what, constellations=shown)]

    def _demodulated(self, stage: str, frame: _KeptFrame, rx_iq: Any) -> Constellation:
        observed, settings = frame.observed, self._context.scenario.downstream
        capture = _corrected(observed.bands[:1], rx_iq)
        length_km = self._context.truth(observed.node).length_km
        if observed.kind == "header" or settings is None:
            reception = self._profile.downstream_modem.demodulate(capture, length_km=length_km)
            return _constellation(stage, observed, reception.symbols if reception else None)
        modulation = Modulation(settings.modulation)
        multiplex = Multiplex(modulation)
        if fields := frame.weights:
            amplitudes = bytes.fromhex(fields["amplitudes"])
            weights = CodeWeights(fields["round"], fields["family"], amplitudes)
            multiplex = weights.multiplex(modulation)
        expected = ExpectedPayload(
            symbol_count=settings.symbols_per_frame,
            code=frame.code,
            multiplex=multiplex,
            phase_recovery=settings.phase_recovery,
            length_km=length_km,
            offset_hz=None,
        )
        symbols = self._profile.payload.demodulate(capture, expected)
        return _constellation(stage, observed, symbols, modulation)
