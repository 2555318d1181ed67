"""The OLT's own transmitter and receiver, each with what is known of its IQ impairments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mac.burst import DecodedBurst, read_burst
from mac.dispatcher import CaptureHandler
from mac.timing import CAPTURE_MARGIN_PS
from olt.context import OltContext
from olt.frame.builder import Slot
from phy.block import Block
from phy.iq import IqCalibration, compensate_receiver, precompensate
from phy.iq.compensation import is_negligible
from phy.iq.model import IDEAL_IQ, DualIq, iq_fields
from phy.modem import Reception
from phy.node import Band, Label, Listen, Transmit
from phy.units import amplitude_of

CLEAN_IMAGE_DB = -35.0
"""An image this weak may fall on a subcarrier that is in use."""

LONGEST_STRAY_SYMBOLS = 16_384
"""A capture of light that was not granted a slot holds at most this many symbols."""


@dataclass(frozen=True)
class HeardBurst:
    """A decoded burst, with what the modem measured of it."""

    burst: DecodedBurst
    reception: Reception
    capture_start_ps: int

    def delay_after_ps(self, time_ps: int) -> float:
        """Return how long after this time the burst began."""
        return self.capture_start_ps - time_ps + self.reception.delay_ps


BurstHandler = Callable[[HeardBurst | None], None]


class Transceiver:
    """Sends and receives the OLT's light, undoing what it knows of its own IQ impairments."""

    def __init__(self, context: OltContext) -> None:
        self._context, self._dispatcher = context, context.dispatcher
        self._plan, self._modem = context.profile.upstream, context.profile.upstream_modem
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
        amplitude = amplitude_of(self._context.config.launch_dbm)
        compensated = precompensate(blocks, self.precompensation)
        self._dispatcher.emit(Transmit(tuple(one.scaled(amplitude) for one in compensated), label))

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
        span_ps = slot.start_ps - margin_ps, slot.duration_ps + 2 * margin_ps
        self._dispatcher.listen(Listen(f"{kind}:{slot.grant}", *span_ps, bands), handler)

    def receive_burst(
        self, slot: Slot, handler: BurstHandler, offset_hz: float, length_km: float
    ) -> None:
        """Demodulate the burst in a granted slot. The offset and the length are hints."""
        subcarrier, due_ps = slot.subcarrier or 0, slot.start_ps

        def hear(bands: tuple[Block, ...]) -> None:
            capture, modem = self._compensated(bands), self._modem
            reception = modem.demodulate(
                capture, subcarrier, due_ps=due_ps, offset_hz=offset_hz, length_km=length_km
            ) or modem.demodulate(capture, subcarrier, due_ps=due_ps)  # the laser may have jumped
            handler(_decoded(reception, capture))

        self.capture("burst", slot, self._bands(subcarrier), hear)

    def await_light(
        self, tag: str, subcarrier: int, from_ps: int, until_ps: int, handler: BurstHandler
    ) -> None:
        """Demodulate the first light that begins between two times. With none, nothing happens."""

        def hear(bands: tuple[Block, ...]) -> None:
            capture = self._compensated(bands)
            handler(_decoded(self._modem.demodulate(capture, subcarrier), capture))

        longest_ps = self._modem.duration_ps(LONGEST_STRAY_SYMBOLS)
        bands, trigger = self._bands(subcarrier), self._plan.trigger(until_ps)
        self._dispatcher.listen(Listen(tag, from_ps, longest_ps, bands, trigger), hear)

    def _bands(self, subcarrier: int) -> tuple[Band, ...]:
        """Return a subcarrier's band, and its mirror if the receiver has an image to undo."""
        band, own_iq = self._modem.band(subcarrier), self.receiver_iq.estimate
        if own_iq is None or is_negligible(own_iq, band):
            return (band,)
        return band, Band(-band.centre_hz, band.rate_hz)

    def _compensated(self, bands: tuple[Block, ...]) -> Block:
        own_iq = self.receiver_iq.estimate
        return compensate_receiver(bands, own_iq)[0] if own_iq and len(bands) == 2 else bands[0]


def _decoded(reception: Reception | None, capture: Block) -> HeardBurst | None:
    if reception is None:
        return None
    burst = read_burst(reception.symbols, reception.noise_variance)
    return None if burst is None else HeardBurst(burst, reception, capture.start_ps)
