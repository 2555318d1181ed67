"""The abstract modems, which describe a burst to the plant and are told what became of it."""

from collections.abc import Mapping

from mac.burst import BurstContents, burst_from_codewords
from mac.flow_burst import DataFormat, FlowData, blocks_from
from mac.modems.base import (
    BurstHandler,
    FlowHandler,
    HeaderHandler,
    HeardBurst,
    Hints,
    Launch,
    Measurement,
    Modems,
    Payload,
    PayloadErrors,
    PayloadHandler,
    worth_undoing,
)
from mac.profiles import SpectrumPlan
from mac.profiles.payload import ExpectedPayload
from phy.abstract.iq import compensation_of, precompensation_of
from phy.abstract.waveforms import BURST
from phy.described import Demodulation, Demodulator, Description
from phy.iq import IqCalibration
from phy.modem.coding import codeword_symbols
from phy.modem.fec import fec_symbols
from phy.node import Demodulated, Describe, Label, Listen
from phy.units import from_db

_QPSK_BITS = 2


class DescribedModems(Modems):
    """The modems of the fidelity `abstract`."""

    def send_header(self, data: bytes, starts_ps: Mapping[int, int], launch: Launch) -> None:
        """Describe a burst of one codeword on each subcarrier."""
        plan, symbols = self._profile.downstream, codeword_symbols(len(data))
        duration_ps = self._profile.downstream_modem.duration_ps(symbols)
        for subcarrier, start_ps in starts_ps.items():
            span, label = (start_ps, duration_ps), Label("header", subcarrier, contents=data)
            self._describe(BURST, span, plan, subcarrier, launch, label, symbols, (data,))

    def send_payload(self, payload: Payload, subcarrier: int, start_ps: int, launch: Launch) -> int:
        """Describe a burst that holds nothing but a known pattern."""
        scheme, plan = self._profile.payload, self._profile.downstream
        symbols = payload.symbol_count
        span, label = (start_ps, scheme.duration_ps(symbols)), Label("payload", subcarrier)
        bits = payload.multiplex.modulation.bits_per_symbol
        self._describe(scheme.waveform, span, plan, subcarrier, launch, label, symbols, (), bits)
        return sum(span)

    def send_flow(
        self, flow: FlowData, subcarrier: int, start_ps: int, launch: Launch, label: Label
    ) -> None:
        """Describe a burst that holds nothing but the flow's data."""
        plan, bits = self._profile.downstream, flow.modulation.bits_per_symbol
        symbols = fec_symbols(len(flow.data), bits)
        span = start_ps, self._profile.downstream_modem.duration_ps(symbols)
        self._describe(BURST, span, plan, subcarrier, launch, label, symbols, (), bits, flow.data)

    def send_burst(
        self, contents: BurstContents, subcarrier: int, start_ps: int, launch: Launch, label: Label
    ) -> None:
        """Describe the burst with its codewords."""
        modem, plan = self._profile.upstream_modem, self._profile.upstream
        span = start_ps, modem.duration_ps(contents.symbol_count)
        bits, data = (
            contents.modulation.bits_per_symbol,
            contents.flow.data if contents.flow else b"",
        )
        carried = contents.symbol_count, contents.codewords(), bits, data
        self._describe(modem.waveform, span, plan, subcarrier, launch, label, *carried)

    def receive_header(
        self, listen: Listen, hints: Hints, own_iq: IqCalibration, handler: HeaderHandler
    ) -> None:
        """Take the first codeword of whatever burst is found."""

        def hear(result: Demodulated) -> None:
            if heard := result.burst:
                data = heard.codewords[0] if len(heard.codewords) == 1 else None
                handler(data, _measurement(heard, result.start_ps))
            else:
                handler(None, None)

        baud_hz = self._profile.downstream.baud_hz
        compensation = compensation_of(worth_undoing(own_iq, listen.bands[0]), 0.0, baud_hz)
        demodulator = Demodulator(BURST, baud_hz, *hints, compensation)
        self._dispatcher.demodulate(listen, demodulator, hear)

    def receive_payload(
        self,
        listen: Listen,
        expected: ExpectedPayload,
        pattern: tuple[int, int],
        own_iq: IqCalibration,
        handler: PayloadHandler,
    ) -> None:
        """Take the errors of a burst that has the length that was granted."""
        scheme, baud_hz = self._profile.payload, self._profile.downstream.baud_hz
        has_code = not scheme.codes or expected.code in scheme.codes

        def hear(result: Demodulated) -> None:
            if has_code and (heard := result.burst) and heard.symbol_count == expected.symbol_count:
                energies = [variance * heard.symbol_count for variance in heard.error_variances]
                handler(PayloadErrors(heard.pattern_errors, energies, sum(energies)))
            else:
                handler(None)

        demodulator = Demodulator(
            scheme.waveform,
            baud_hz,
            (expected.offset_hz or 0.0,),
            expected.length_km,
            compensation=compensation_of(own_iq.estimate, 0.0, baud_hz),
            phase_recovery=expected.phase_recovery,
        )
        if expected.code is not None and expected.code in scheme.codes:
            multiplex = expected.multiplex
            demodulator = demodulator._replace(
                code=tuple(multiplex.family.signs[expected.code].tolist()),
                code_powers=multiplex.powers_of(expected.code),
            )
        self._dispatcher.demodulate(listen, demodulator, hear)

    def receive_flow(
        self,
        listen: Listen,
        expected: DataFormat,
        hints: Hints,
        own_iq: IqCalibration,
        handler: FlowHandler,
    ) -> None:
        """Take the data of a burst that has the length that was granted."""

        def hear(result: Demodulated) -> None:
            handler(result.burst and blocks_from(result.burst, expected))

        baud_hz, iq = (
            self._profile.downstream.baud_hz,
            worth_undoing(own_iq, listen.bands[0], expected),
        )
        demodulator = Demodulator(BURST, baud_hz, *hints, compensation_of(iq, 0.0, baud_hz))
        self._dispatcher.demodulate(listen, demodulator, hear)

    def receive_burst(
        self,
        listen: Listen,
        subcarrier: int,
        hints: Hints,
        own_iq: IqCalibration,
        handler: BurstHandler,
        flow: DataFormat | None = None,
    ) -> None:
        """Sort a burst's codewords by its header.

        A granted burst may wait for the OLT's next step, since nothing answers it before a frame.
        """

        def hear(result: Demodulated) -> None:
            if (heard := result.burst) and (burst := burst_from_codewords(heard, flow)):
                handler(HeardBurst(burst, _measurement(heard, result.start_ps)))
            else:
                handler(None)

        (band,), baud_hz = listen.bands, self._profile.upstream.baud_hz
        compensation = compensation_of(worth_undoing(own_iq, band, flow), band.centre_hz, baud_hz)
        waveform, is_granted = self._profile.upstream_modem.waveform, hints.due_ps is not None
        demodulator = Demodulator(waveform, baud_hz, *hints, compensation, may_wait=is_granted)
        self._dispatcher.demodulate(listen, demodulator, hear)

    def _describe(
        self,
        waveform: str,
        span_ps: tuple[int, int],
        plan: SpectrumPlan,
        subcarrier: int,
        launch: Launch,
        label: Label,
        symbol_count: int,
        codewords: tuple[bytes, ...],
        bits_per_symbol: int = _QPSK_BITS,
        data: bytes = b"",
    ) -> None:
        centre_hz, power_mw = plan.centres_hz[subcarrier], from_db(launch.power_dbm)
        shape = waveform, *span_ps, centre_hz, plan.baud_hz, power_mw, bits_per_symbol
        precompensation = precompensation_of(launch.iq, centre_hz, plan.baud_hz)
        burst = Description(*shape, symbol_count, codewords, precompensation, data)
        self._dispatcher.emit(Describe(burst, label))


def _measurement(heard: Demodulation, start_ps: int) -> Measurement:
    return Measurement(start_ps, heard.delay_ps, heard.offset_hz, heard.snr_db, heard.symbol_count)
