"""The ONU's transmitter: each kind of signal, timed, pre-compensated and at the right power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mac.burst import BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS, BurstContents, BurstHeader
from mac.dispatcher import Dispatcher
from mac.flow_burst import FlowData
from mac.header import Grant, GrantKind
from mac.link import LinkSettings
from mac.messages import Message, PloamDirection
from mac.modems import modems_for
from mac.modems.base import Launch
from mac.ploam import BROADCAST_ID, Ploam
from mac.profiles import LineProfile
from mac.tampering import REGISTRATION, TFIT, Tamperer
from mac.timing import RESPONSE_PS
from onu.config import OnuConfig
from onu.contention import RegistrationAttempt
from onu.queue import PacketQueue
from onu.sync import HeardFrame
from phy.block import Block
from phy.fibre import length_km_of, walk_off_ps
from phy.modem.fec import fec_symbols
from phy.node import PROCESSING_LATENCY_PS, Label, Tune
from phy.units import NS, amplitude_of


@dataclass(frozen=True)
class HeardGrant:
    """A grant as an ONU received it, with the frame that it came in."""

    frame: HeardFrame
    grant: Grant
    number: int | None
    """Its number in the logs. It is None for a rogue's burst, which nobody granted."""

    @property
    def label(self) -> Label:
        """What scoring is told about the light that answers it."""
        kind = "rogue" if self.number is None else GrantKind(self.grant.kind).label
        return Label(kind, self.grant.subcarrier, self.number)


class Transmitter:
    """Sends an ONU's signals, with the ONU-ID and the settings that the OLT has given it."""

    def __init__(
        self, dispatcher: Dispatcher, profile: LineProfile, config: OnuConfig, tamperer: Tamperer
    ) -> None:
        self._dispatcher, self._profile, self._config = dispatcher, profile, config
        self._key = bytes.fromhex(config.ploam_key)
        self._modems = modems_for(config, dispatcher)
        self._tamperer = tamperer
        self.queue = PacketQueue()
        self.data_subcarrier = profile.upstream.home
        self.onu_id = BROADCAST_ID
        self.revision = 0
        self.settings = LinkSettings(downstream_subcarrier=profile.downstream.home)

    def reset(self) -> None:
        """Drop the ONU-ID and all that the OLT has set."""
        self.onu_id, self.revision = BROADCAST_ID, 0
        self.configure(LinkSettings(downstream_subcarrier=self._profile.downstream.home))

    def configure(self, settings: LinkSettings) -> None:
        """Apply new settings, and retune the laser if they say so."""
        if settings.laser_hz != self.settings.laser_hz:
            self._dispatcher.emit(Tune(laser_hz=settings.laser_hz))
        self.settings = settings

    def length_km(self, frame: HeardFrame) -> float:
        """Return the fibre's length as the equalisation delay implies it, or 0 without one."""
        if self.settings.equalisation_ps is None:
            return 0.0
        longest_ps = frame.header.parameters.longest_round_trip_ns * NS
        return length_km_of(longest_ps - self.settings.equalisation_ps)

    def start_ps(self, heard: HeardGrant, centre_hz: float | None = None) -> int:
        """Return when to begin, so that light at this frequency arrives as the grant says."""
        if centre_hz is None:
            centre_hz = self._profile.upstream.centres_hz[heard.grant.subcarrier]
        length_km = self.length_km(heard.frame)
        delay_ps = RESPONSE_PS + (self.settings.equalisation_ps or 0) + heard.grant.start_ns * NS
        return heard.frame.start_ps(length_km) + delay_ps - round(walk_off_ps(length_km, centre_hz))

    def send_registration(self, heard: HeardGrant, attempts: list[RegistrationAttempt]) -> None:
        """Send the registration signals of these attempts in a window, all at once."""
        scheme = self._profile.registration
        start_ps = self.start_ps(heard, scheme.band.centre_hz)
        signals = [_as_attempted(scheme.signal(one.code, start_ps), one) for one in attempts]
        if not self.is_dropped(REGISTRATION):
            self.send_samples(signals, Label(heard.label.kind))

    def send_spread(
        self, heard: HeardGrant, message: Message, attempt: RegistrationAttempt
    ) -> None:
        """Send a message with the code, the level and the shift of the attempt that was heard."""
        scheme = self._profile.registration
        modem, centre_hz = scheme.serial_modem, scheme.band.centre_hz
        start_ps, label = (
            self.start_ps(heard, centre_hz),
            Label(heard.label.kind, grant=heard.number),
        )
        if data := self._pack(message, start_ps):
            block = Block(start_ps, modem.rate_hz, centre_hz, modem.modulate(data, attempt.code))
            self.send_samples([_as_attempted(block, attempt)], label)

    def send_tfit(self, heard: HeardGrant) -> None:
        """Send a TFIT on the granted subcarrier and its mirror."""
        tfit = self._profile.upstream.tfit(
            heard.grant.subcarrier, heard.grant.size, heard.grant.form > 0
        )
        if not self.is_dropped(TFIT):
            self.send_samples(tfit.transmit_blocks(self.start_ps(heard)), heard.label)

    def send_burst(
        self, heard: HeardGrant, messages: list[Message], label: Label | None = None
    ) -> None:
        """Send as many of `messages` as fit, removing them, and in a data grant packets too."""
        room = heard.grant.size - BURST_HEADER_SYMBOLS
        if room < 0:
            return
        start_ps, label = self.start_ps(heard), label or heard.label
        ploams = self._take_ploams(messages, room // PLOAM_SYMBOLS, start_ps)
        ploam_count, carries_data = len(ploams), heard.grant.kind == GrantKind.DATA
        if carries_data:
            self.data_subcarrier = heard.grant.subcarrier
        packets = self.queue.take(room - ploam_count * PLOAM_SYMBOLS) if carries_data else []
        header = BurstHeader(
            self.onu_id,
            self.revision,
            self.settings.downstream_subcarrier,
            ploam_count,
            packet_count=len(packets),
            packet_bytes=len(packets[0].payload) if packets else 0,
            first_sequence=packets[0].sequence % 2**32 if packets else 0,
            backlog_symbols=self.queue.backlog_symbols,
        )
        payloads = [packet.payload for packet in packets]
        contents = BurstContents(header, ploams, payloads, heard.grant.size)
        if self._is_in_time(start_ps, label):
            self._modems.send_burst(contents, heard.grant.subcarrier, start_ps, self._launch, label)
        if packets:
            first = packets[0].sequence
            self._dispatcher.log(
                "packets_sent", first=first, count=len(packets), grant=heard.number
            )

    def send_flow(self, heard: HeardGrant, report: int, flow: FlowData) -> None:
        """Send a flow's DBRu and its data. Without data, the burst is only an answer to a poll."""
        settings, start_ps = self.settings, self.start_ps(heard)
        header = BurstHeader(
            self.onu_id, self.revision, settings.downstream_subcarrier, 0, backlog_symbols=report
        )
        symbols = BURST_HEADER_SYMBOLS + fec_symbols(len(flow.data), heard.grant.form)
        contents = BurstContents(header, (), (), symbols, flow if flow.data else None)
        if self._is_in_time(start_ps, label := heard.label):
            self._modems.send_burst(contents, heard.grant.subcarrier, start_ps, self._launch, label)

    def send_samples(self, blocks: Sequence[Block], label: Label) -> None:
        """Send blocks of unit power, unless it is too late for them."""
        if self._is_in_time(blocks[0].start_ps, label):
            self._modems.send_samples(blocks, self._launch, label)

    def is_dropped(self, signal: str) -> bool:
        """Say whether a tamper takes this registration signal or TFIT."""
        return self._tamperer.drops(signal, self._config.serial)

    def _take_ploams(self, messages: list[Message], most: int, start_ps: int) -> list[bytes]:
        packed = [self._pack(messages.pop(0), start_ps) for _ in range(min(len(messages), most))]
        ploams = [data for data in packed if data]
        late = self._tamperer.release(PloamDirection.UPSTREAM, most - len(ploams))
        return ploams + [data for _, data in late]

    def _pack(self, message: Message, start_ps: int) -> bytes | None:
        ploam, lead_ps = (
            Ploam(message, self.onu_id, self.revision),
            start_ps - self._dispatcher.now_ps,
        )
        self._dispatcher.log("ploam_sent", **ploam.event_fields(), lead_ps=lead_ps)
        return self._tamperer.apply(ploam, ploam.pack(self._key), self._config.serial)

    @property
    def _launch(self) -> Launch:
        return Launch(self._config.launch_dbm + self.settings.power_db, self.settings.iq)

    def _is_in_time(self, start_ps: int, label: Label) -> bool:
        if is_late := start_ps < self._dispatcher.now_ps + PROCESSING_LATENCY_PS:
            self._dispatcher.log("grant_too_late", grant=label.grant)
        return not is_late


def _as_attempted(block: Block, attempt: RegistrationAttempt) -> Block:
    shifted = replace(block, centre_hz=block.centre_hz + attempt.shift_hz)
    return shifted.scaled(amplitude_of(attempt.level_db))
