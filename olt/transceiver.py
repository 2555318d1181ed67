"""The OLT's own transmitter and receiver, each with what is known of its IQ impairments."""

from collections.abc import Mapping, Sequence

from mac.dispatcher import CaptureHandler
from mac.flow_burst import DataFormat, FlowData
from mac.modems import modems_for
from mac.modems.base import BurstHandler, Hints, Launch, Payload
from mac.timing import CAPTURE_MARGIN_PS
from olt.context import OltContext
from olt.frame.builder import Slot
from phy.block import Block
from phy.iq import IqCalibration
from phy.iq.model import IDEAL_IQ, DualIq, iq_fields
from phy.node import Band, Label, Listen

CLEAN_IMAGE_DB = -35.0
"""An image this weak may fall on a subcarrier that is in use."""

LONGEST_STRAY_SYMBOLS = 16_384
"""A capture of light that was not granted a slot holds at most this many symbols."""


class Transceiver:
    """Sends and receives the OLT's light, undoing what it knows of its own IQ impairments."""

    def __init__(self, context: OltContext) -> None:
        self._context, self._dispatcher = context, context.dispatcher
        self._plan, self._modem = context.profile.upstream, context.profile.upstream_modem
        self._modems = modems_for(context.config, context.dispatcher)
        self._bands = [(self._modem.band(subcarrier),) for subcarrier in self._plan.subcarriers]
        self.transmitter_iq, self.receiver_iq = IqCalibration(), IqCalibration()

    @property
    def precompensation(self) -> DualIq:
        """The impairments that the transmitter now cancels."""
        return self.transmitter_iq.estimate or IDEAL_IQ

    def log_calibration(self) -> None:
        """Log the present estimates of the OLT's own impairments."""
        tx_iq, rx_iq = self.transmitter_iq.estimate, self.receiver_iq.estimate
        self._dispatcher.log(
            "olt_calibrated", tx_iq=tx_iq and iq_fields(tx_iq), rx_iq=rx_iq and iq_fields(rx_iq)
        )

    def send(self, blocks: Sequence[Block], label: Label) -> None:
        """Transmit blocks of unit power, pre-compensated and at the launch power."""
        self._modems.send_samples(blocks, self._launch, label)

    def send_header(self, data: bytes, starts_ps: Mapping[int, int]) -> None:
        """Transmit a frame's header on each of these subcarriers, at its own time."""
        self._modems.send_header(data, starts_ps, self._launch)

    def send_payload(self, payload: Payload, subcarrier: int, start_ps: int) -> int:
        """Transmit a test payload, and return when it ends."""
        return self._modems.send_payload(payload, subcarrier, start_ps, self._launch)

    def send_flow(self, flow: FlowData, subcarrier: int, start_ps: int) -> None:
        """Transmit a downstream flow's burst."""
        self._modems.send_flow(flow, subcarrier, start_ps, self._launch, Label("data", subcarrier))

    def receives_cleanly(self, subcarrier: int) -> bool:
        """Say whether the receiver's own image lets this subcarrier and its mirror both be lit."""
        centre_hz = self._plan.centres_hz[subcarrier]
        return self.receiver_iq.expected_image_db(centre_hz) <= CLEAN_IMAGE_DB

    def capture(
        self,
        kind: str,
        slot: Slot,
        bands: tuple[Band, ...],
        handler: CaptureHandler,
        margin_ps: int = CAPTURE_MARGIN_PS,
    ) -> None:
        """Sample these bands during a granted slot, and for a margin before and after it."""
        self._dispatcher.listen(_listen_during(kind, slot, bands, margin_ps), handler)

    def receive_burst(
        self,
        slot: Slot,
        handler: BurstHandler,
        offset_hz: float,
        length_km: float,
        flow: DataFormat | None = None,
    ) -> None:
        """Demodulate the burst in a granted slot. The offset and the length are hints."""
        subcarrier = slot.subcarrier or 0
        listen = _listen_during("burst", slot, self._bands[subcarrier], CAPTURE_MARGIN_PS)
        hints = Hints((offset_hz, 0.0), length_km, slot.start_ps)  # the laser may have jumped
        self._modems.receive_burst(listen, subcarrier, hints, self.receiver_iq, handler, flow)

    def await_light(
        self, tag: str, subcarrier: int, from_ps: int, until_ps: int, handler: BurstHandler
    ) -> None:
        """Demodulate the first light that begins between two times. With none, nothing happens."""
        longest_ps, trigger = (
            self._modem.duration_ps(LONGEST_STRAY_SYMBOLS),
            self._plan.trigger(until_ps),
        )
        listen = Listen(tag, from_ps, longest_ps, self._bands[subcarrier], trigger)
        self._modems.receive_burst(listen, subcarrier, Hints(), self.receiver_iq, handler)

    @property
    def _launch(self) -> Launch:
        return Launch(self._context.config.launch_dbm, self.precompensation)


def _listen_during(kind: str, slot: Slot, bands: tuple[Band, ...], margin_ps: int) -> Listen:
    span_ps = slot.start_ps - margin_ps, slot.duration_ps + 2 * margin_ps
    return Listen(f"{kind}:{slot.grant}", *span_ps, bands)
