"""The real modems, which make and read samples."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mac.burst import BurstContents, burst_symbols, read_burst
from mac.flow_burst import DataFormat, FlowData
from mac.header import MAX_HEADER_BYTES, PSYNC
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
from mac.pattern import payload_bits
from mac.profiles.payload import ExpectedPayload
from phy.block import Block
from phy.dsp import power
from phy.iq import IqCalibration, compensate_receiver
from phy.iq.model import DualIq
from phy.modem import Modulation, Reception
from phy.modem.coding import SYMBOLS_PER_BYTE, codeword_symbols, decode_codeword, encode_codeword
from phy.modem.fec import decode_blocks, encode_blocks
from phy.node import Band, Label, Listen

MOST_PSYNC_ERRORS = 22
"""Of PSync's 64 bits, a header that can be decoded has far fewer wrong, and other data about 32."""


class SampledModems(Modems):
    """The modems of the fidelity `samples`."""

    def send_header(self, data: bytes, starts_ps: Mapping[int, int], launch: Launch) -> None:
        """Modulate the header once, and send it on each subcarrier."""
        plan, modem = self._profile.downstream, self._profile.downstream_modem
        samples = modem.modulate(encode_codeword(data))
        for subcarrier, start_ps in starts_ps.items():
            block = Block(start_ps, modem.rate_hz, plan.centres_hz[subcarrier], samples)
            self.send_samples([block], launch, Label("header", subcarrier, contents=data))

    def send_payload(self, payload: Payload, subcarrier: int, start_ps: int, launch: Launch) -> int:
        """Modulate each ONU's pattern."""
        scheme, modulation = self._profile.payload, payload.multiplex.modulation
        bit_count = 2 * payload.symbol_count * modulation.bits_per_symbol
        shares = {
            code: modulation.map(payload_bits(payload.frame, alloc_id, bit_count))
            for code, alloc_id in payload.alloc_ids.items()
        }
        centre_hz = self._profile.downstream.centres_hz[subcarrier]
        samples = scheme.modulate(shares, payload.multiplex)
        block = Block(start_ps, scheme.rate_hz, centre_hz, samples)
        self.send_samples([block], launch, Label("payload", subcarrier))
        return block.end_ps

    def send_flow(
        self, flow: FlowData, subcarrier: int, start_ps: int, launch: Launch, label: Label
    ) -> None:
        """Encode and modulate the flow's data."""
        plan, modem = self._profile.downstream, self._profile.downstream_modem
        samples = modem.modulate(encode_blocks(*flow), flow.modulation)
        block = Block(start_ps, modem.rate_hz, plan.centres_hz[subcarrier], samples)
        self.send_samples([block], launch, label)

    def send_burst(
        self, contents: BurstContents, subcarrier: int, start_ps: int, launch: Launch, label: Label
    ) -> None:
        """Encode and modulate the burst."""
        symbols, modem = burst_symbols(*contents), self._profile.upstream_modem
        block = modem.modulate(symbols, subcarrier, start_ps, contents.modulation)
        self.send_samples([block], launch, label)

    def receive_header(
        self, listen: Listen, hints: Hints, own_iq: IqCalibration, handler: HeaderHandler
    ) -> None:
        """Demodulate around each hint in turn, and decode the first burst found."""

        def hear(bands: tuple[Block, ...]) -> None:
            capture = _compensated(bands, worth_undoing(own_iq, listen.bands[0]))
            modem, length_km = self._profile.downstream_modem, hints.length_km
            receptions = (
                modem.demodulate(capture, length_km=length_km, offset_hz=hint_hz)
                for hint_hz in hints.offsets_hz
            )
            if reception := next(filter(None, receptions), None):
                handler(_header_in(reception), _measurement(reception, capture))
            else:
                handler(None, None)

        self._dispatcher.listen(listen, hear)

    def receive_payload(
        self,
        listen: Listen,
        expected: ExpectedPayload,
        pattern: tuple[int, int],
        own_iq: IqCalibration,
        handler: PayloadHandler,
    ) -> None:
        """Demodulate the payload, and compare it with its pattern."""

        def hear(bands: tuple[Block, ...]) -> None:
            capture = _compensated(bands, own_iq.estimate)
            modulation = expected.multiplex.modulation
            symbols = self._profile.payload.demodulate(capture, expected)
            if symbols is None:
                handler(None)
                return
            bits = payload_bits(*pattern, symbols.size * modulation.bits_per_symbol)
            wrong = (modulation.decide(symbols) != bits).reshape(expected.symbol_count, 2, -1)
            energies = power(symbols - modulation.map(bits)).sum(axis=1)
            bit_errors = wrong.sum(axis=(0, 2)).tolist()
            handler(PayloadErrors(bit_errors, energies.tolist(), float(energies.sum())))

        self._dispatcher.listen(listen, hear)

    def receive_flow(
        self,
        listen: Listen,
        expected: DataFormat,
        hints: Hints,
        own_iq: IqCalibration,
        handler: FlowHandler,
    ) -> None:
        """Demodulate the burst, and decode it if it has the length that was granted."""

        def hear(bands: tuple[Block, ...]) -> None:
            capture = _compensated(bands, worth_undoing(own_iq, listen.bands[0], expected))
            heard = self._profile.downstream_modem.demodulate(
                capture, length_km=hints.length_km, offset_hz=hints.offsets_hz[0]
            )
            if heard and heard.symbols.shape[1] == expected.symbol_count:
                handler(decode_blocks(heard.symbols, *expected, heard.noise_variance))
            else:
                handler(None)

        self._dispatcher.listen(listen, hear)

    def receive_burst(
        self,
        listen: Listen,
        subcarrier: int,
        hints: Hints,
        own_iq: IqCalibration,
        handler: BurstHandler,
        flow: DataFormat | None = None,
    ) -> None:
        """Sample the mirror band too if there is an image to undo, and demodulate."""
        modem, (band,) = self._profile.upstream_modem, listen.bands
        modulation = flow.modulation if flow else Modulation.QPSK
        if worth_undoing(own_iq, band, flow):
            listen = replace(listen, bands=(band, Band(-band.centre_hz, band.rate_hz)))

        def hear(bands: tuple[Block, ...]) -> None:
            capture = _compensated(bands, own_iq.estimate if len(bands) == 2 else None)
            # Only the first hint goes with the length: the rest are for when all else is in doubt.
            lengths_km = [hints.length_km, *[0.0] * (len(hints.offsets_hz) - 1)]
            receptions = (
                modem.demodulate(
                    capture,
                    subcarrier,
                    due_ps=hints.due_ps,
                    offset_hz=hint_hz,
                    length_km=km,
                    modulation=modulation,
                )
                for hint_hz, km in zip(hints.offsets_hz, lengths_km, strict=True)
            )
            heard = next(filter(None, receptions), None)
            if heard and (burst := read_burst(heard.symbols, heard.noise_variance, flow)):
                handler(HeardBurst(burst, _measurement(heard, capture)))
            else:
                handler(None)

        self._dispatcher.listen(listen, hear)


def _header_in(reception: Reception) -> bytes | None:
    """An ONU that searches meets flows' bursts too, on which the decoder would work in vain."""
    symbols = reception.symbols
    start = Modulation.QPSK.decide(symbols[:, : len(PSYNC) * SYMBOLS_PER_BYTE // 2])
    errors = (int.from_bytes(np.packbits(start).tobytes()) ^ int.from_bytes(PSYNC)).bit_count()
    if errors > MOST_PSYNC_ERRORS or symbols.shape[1] > codeword_symbols(MAX_HEADER_BYTES):
        return None
    return decode_codeword(symbols, reception.noise_variance).data


def _compensated(bands: tuple[Block, ...], iq: DualIq | None) -> Block:
    return bands[0] if iq is None else compensate_receiver(bands, iq)[0]


def _measurement(reception: Reception, capture: Block) -> Measurement:
    measured = reception.delay_ps, reception.offset_hz, reception.snr_db
    return Measurement(capture.start_ps, *measured, reception.symbols.shape[1])
