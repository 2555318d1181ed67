"""Records what happened on the fibre: the headers that a tap read, and the light that ONUs sent.

It uses no label or event, so a node cannot pass a case by what it claims.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from mac.burst import MAX_BURST_SYMBOLS
from mac.header import FrameHeader, Grant, GrantKind, grant_number
from mac.messages import AssignOnuId, Message, PloamDirection, RangingRequest, RegistrationResponse
from mac.ploam import PLOAM_BYTES, Ploam
from mac.profiles import LineProfile
from mac.timing import RANDOM_DELAY_PS, RESPONSE_PS
from odn import Arrival, Truth
from onu.sync import HeardFrame
from phy.block import Block
from phy.dsp import power
from phy.node import Action, Packet, Transmit
from phy.units import MS, NS, US, to_db
from ponemu.run.observer import Observer
from ponemu.run.turn import Turn

NEAR_PS = 1 * US
"""How far outside a grant a transmission may lie and still count as a mistimed response to it."""

UNRANGED = (GrantKind.REGISTRATION, GrantKind.QUIET_WINDOW, GrantKind.RANGING)
WITHOUT_ONU_ID = (*UNRANGED, GrantKind.SERIAL_NUMBER)
UPSTREAM = (*WITHOUT_ONU_ID, GrantKind.CONTROL, GrantKind.TFIT, GrantKind.DATA)

M = TypeVar("M", bound=Message)


@dataclass(frozen=True, eq=False)
class Transmission:
    """One transmission of an ONU, as it reaches the OLT."""

    arrival: Arrival
    blocks: tuple[Block, ...]
    level_db: float
    """The launch power of all its blocks, over that of a data subcarrier."""

    @property
    def at_ps(self) -> int:
        """The time at which its first block reaches the OLT."""
        return self.arrival.arrival_ps

    @property
    def span_ps(self) -> tuple[int, int]:
        """The times at which its light begins and ends at the OLT."""
        shift_ps = self.at_ps - self.blocks[0].start_ps
        first_ps = min(block.start_ps for block in self.blocks)
        return first_ps + shift_ps, max(block.end_ps for block in self.blocks) + shift_ps

    def __str__(self) -> str:
        where = f"{self.blocks[0].centre_hz / 1e9:.2f} GHz and {self.level_db:z.1f} dB"
        return f"light at {self.at_ps / MS:.3f} ms, {where}"


@dataclass(frozen=True)
class ObservedFrame:
    """A downstream frame, as the tap read it."""

    header: FrameHeader
    start_ps: int
    """The time at which the frame left the OLT."""
    ploams: tuple[Ploam | None, ...]
    """Its PLOAM messages, with None for each that cannot be read."""


@dataclass(frozen=True)
class ObservedGrant:
    """An upstream grant, as the tap read it from a header."""

    frame: ObservedFrame
    number: int
    grant: Grant
    serial: str | None
    """The serial number that owns its Alloc-ID, once an ONU-ID has been bound to that."""
    duration_ps: int

    def due_ps(self, round_trip_ps: float) -> int:
        """Return when the response should reach the OLT.

        An ONU that has no equalisation delay yet arrives after its own round trip.
        """
        if self.grant.kind not in UNRANGED:
            round_trip_ps = self.frame.header.parameters.longest_round_trip_ns * NS
        return self.frame.start_ps + RESPONSE_PS + round(round_trip_ps) + self.grant.start_ns * NS


@dataclass(frozen=True)
class GrantResponse:
    """A transmission, the grant in which it lies, and how late it arrived."""

    transmission: Transmission
    observed: ObservedGrant
    late_ps: int


class FibreMonitor(Observer):
    """Collects a case's frames, grants and upstream transmissions, and matches them up."""

    def __init__(self, profile: LineProfile, launch_dbm: float, key: bytes) -> None:
        self._profile, self._launch_dbm, self._key = profile, launch_dbm, key
        self._serials: dict[int, str] = {}
        self.frames: list[ObservedFrame] = []
        self.grants: list[ObservedGrant] = []
        self.transmissions: dict[str, list[Transmission]] = defaultdict(list)
        self.packets: dict[str, list[Packet]] = defaultdict(list)
        """The packets that each ONU has been handed."""

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Record the packets that a node was handed, and the light that it sent upstream."""
        self.packets[turn.node] += turn.packets
        transmits = (action for action in actions if isinstance(action, Transmit))
        for arrival, transmit in zip(arrivals, transmits, strict=False):  # the OLT has no arrivals
            blocks = transmit.blocks
            power_mw = sum(float(power(one.samples).sum()) / one.samples.shape[1] for one in blocks)
            level_db = to_db(power_mw) - self._launch_dbm
            self.transmissions[turn.node].append(Transmission(arrival, blocks, level_db))

    def on_frame(self, heard: HeardFrame, tap: Truth) -> None:
        """Record a header that the tap has read, with its messages and its upstream grants."""
        header = heard.header.unpack()
        start_ps = heard.start_ps(tap.length_km) - tap.epoch_ps - round(tap.round_trip_ps / 2)
        ploams = (
            Ploam.unpack(data, self._key, PloamDirection.DOWNSTREAM) for data in header.ploams
        )
        self.frames.append(frame := ObservedFrame(header, start_ps, tuple(ploams)))
        for ploam in filter(None, frame.ploams):
            match ploam.message:
                case AssignOnuId(serial=serial, alloc_id=alloc_id):
                    self._serials[alloc_id] = serial.upper()
                case RegistrationResponse(alloc_id=alloc_id) | RangingRequest(alloc_id=alloc_id):
                    self._serials.pop(alloc_id, None)
        subcarriers = self._profile.upstream.subcarriers
        for index, grant in enumerate(header.grants):
            fits = grant.subcarrier in subcarriers and grant.size <= MAX_BURST_SYMBOLS
            if grant.kind in UPSTREAM and fits:
                number = grant_number(header.parameters.frame, index)
                owner, duration_ps = self._serials.get(grant.alloc_id), self._duration_ps(grant)
                self.grants.append(ObservedGrant(frame, number, grant, owner, duration_ps))

    def messages(self, kind: type[M], since_ps: int = 0) -> list[M]:
        """Return the OLT's messages of one type, from `since_ps` on."""
        frames = (frame for frame in self.frames if frame.start_ps >= since_ps)
        sent = (ploam.message for frame in frames for ploam in frame.ploams if ploam)
        return [message for message in sent if isinstance(message, kind)]

    def answer(self, sent: Transmission, serial: str, round_trip_ps: float) -> GrantResponse | None:
        """Match a transmission to the nearest grant in which its ONU could send it, if any."""
        first_ps, last_ps = sent.span_ps
        fitting = []
        for observed in self.grants:
            due_ps = observed.due_ps(round_trip_ps)
            is_shared = observed.serial is None and observed.grant.kind in WITHOUT_ONU_ID
            overhang_ps = max(due_ps - first_ps, last_ps - due_ps - observed.duration_ps)
            if (is_shared or observed.serial == serial) and overhang_ps <= NEAR_PS:
                fitting.append(GrantResponse(sent, observed, sent.at_ps - due_ps))
        return min(fitting, key=lambda answer: abs(answer.late_ps), default=None)

    def _duration_ps(self, grant: Grant) -> int:
        profile = self._profile
        match grant.kind:
            case GrantKind.REGISTRATION:
                return profile.registration.duration_ps
            case GrantKind.SERIAL_NUMBER:
                return profile.registration.serial_modem.duration_ps(PLOAM_BYTES)
            case GrantKind.TFIT:
                return profile.upstream.tfit(grant.subcarrier, 1).duration_ps * grant.size
        wait_ps = RANDOM_DELAY_PS if grant.kind == GrantKind.QUIET_WINDOW else 0
        return wait_ps + profile.upstream_modem.duration_ps(max(grant.size, 1))
