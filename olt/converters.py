"""The OLT's own transmitter and receiver, each with what is known of its IQ impairments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mac.burst import Burst, read_burst
from mac.timing import CAPTURE_MARGIN_PS
from olt.line import Line
from phy.block import Block
from phy.iq import IqCalibration, compensate_receiver, precompensate
from phy.iq.compensation import is_negligible
from phy.iq.model import IDEAL_IQ, DualIq, iq_fields
from phy.modem import Reception
from phy.node import Band, Label, Listen, Transmit, Trigger
from phy.units import amplitude_of

CLEAN_IMAGE_DB = -35.0
"""An image this weak may fall on a subcarrier that is in use."""

LONGEST_STRAY_SYMBOLS = 16_384


@dataclass(frozen=True)
class HeardBurst:
    burst: Burst
    reception: Reception
    capture_start_ps: int

    def delay_after_ps(self, time_ps: int) -> float:
        return self.capture_start_ps - time_ps + self.reception.delay_ps


BurstHandler = Callable[[HeardBurst | None], None]


class Converters:
    def __init__(self, line: Line) -> None:
        self._line, self._plan = line, line.profile.upstream
        self.transmitter_iq = IqCalibration()
        self.receiver_iq = IqCalibration()

    @property
    def precompensation(self) -> DualIq:
        return self.transmitter_iq.estimate or IDEAL_IQ

    def log_calibration(self) -> None:
        tx_iq, rx_iq = self.transmitter_iq.estimate, self.receiver_iq.estimate
        self._line.dispatcher.log(
            "olt_calibrated", tx_iq=tx_iq and iq_fields(tx_iq), rx_iq=rx_iq and iq_fields(rx_iq)
        )

    def send(self, blocks: Sequence[Block], label: Label) -> None:
        amplitude = amplitude_of(self._line.config.launch_dbm)
        compensated = precompensate(blocks, self.precompensation)
        self._line.dispatcher.emit(
            Transmit(tuple(one.scaled(amplitude) for one in compensated), label)
        )

    def receives_cleanly(self, subcarrier: int) -> bool:
        centre_hz = self._plan.centres_hz[subcarrier]
        return self.receiver_iq.expected_image_db(centre_hz) <= CLEAN_IMAGE_DB

    def expect_burst(
        self,
        tag: str,
        subcarrier: int,
        due_ps: int,
        duration_ps: int,
        handler: BurstHandler,
        *,
        offset_hz: float,
        length_km: float,
    ) -> None:
        """Listen to a grant."""

        def hear(bands: tuple[Block, ...]) -> None:
            capture, modem = self._compensated(bands), self._line.profile.upstream_modem
            reception = modem.demodulate(
                capture, subcarrier, due_ps=due_ps, offset_hz=offset_hz, length_km=length_km
            ) or modem.demodulate(capture, subcarrier, due_ps=due_ps)  # the laser may have jumped
            handler(_read(reception, capture))

        bands = self._bands(subcarrier)
        listen = Listen(tag, due_ps - CAPTURE_MARGIN_PS, duration_ps + 2 * CAPTURE_MARGIN_PS, bands)
        self._line.dispatcher.listen(listen, hear)

    def await_light(
        self, tag: str, subcarrier: int, from_ps: int, trigger: Trigger, handler: BurstHandler
    ) -> None:
        """Take the first light on a subcarrier, whenever it comes. With none, nothing happens."""

        def hear(bands: tuple[Block, ...]) -> None:
            capture = self._compensated(bands)
            reception = self._line.profile.upstream_modem.demodulate(capture, subcarrier)
            handler(_read(reception, capture))

        longest_ps = self._line.profile.upstream_modem.duration_ps(LONGEST_STRAY_SYMBOLS)
        listen = Listen(tag, from_ps, longest_ps, self._bands(subcarrier), trigger)
        self._line.dispatcher.listen(listen, hear)

    def _bands(self, subcarrier: int) -> tuple[Band, ...]:
        """A subcarrier's band, and its mirror if the receiver has an image to undo."""
        band, own_iq = self._line.profile.upstream_modem.band(subcarrier), self.receiver_iq.estimate
        if own_iq is None or is_negligible(own_iq, band):
            return (band,)
        return band, Band(-band.centre_hz, band.rate_hz)

    def _compensated(self, bands: tuple[Block, ...]) -> Block:
        own_iq = self.receiver_iq.estimate
        return compensate_receiver(bands, own_iq)[0] if own_iq and len(bands) == 2 else bands[0]


def _read(reception: Reception | None, capture: Block) -> HeardBurst | None:
    if reception is None:
        return None
    burst = read_burst(reception.symbols, reception.noise_variance)
    return None if burst is None else HeardBurst(burst, reception, capture.start_ps)
