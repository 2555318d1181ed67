"""`--pcap`: a run's headers, PLOAM messages and delivered packets as one pcapng file.

A record of the first interface begins with its `RecordKind`. A header's own bytes follow, up to its
messages. A message has a byte for whether it was read and one for its tamper, then its 48 octets,
then its ONU's name in UTF-8.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path
from typing import IO, Any, get_args

from dpkt import pcapng

from mac.header import PackedHeader
from mac.ploam import PLOAM_BYTES
from mac.tampering import Effect
from odn import Arrival
from phy.node import Action, Deliver, Describe, Transmit
from phy.units import NS
from ponemu.errors import InputError
from ponemu.observers.messages.sources import LiveMessages
from ponemu.observers.messages.trace import SETTLED_PS, TracedMessage
from ponemu.results.model import Result
from ponemu.results.trace import Record
from ponemu.run.emulation import Emulation
from ponemu.run.observer import Observer
from ponemu.run.scoring.occupancy import Departure
from ponemu.run.turn import Turn
from ponemu.scenario import Scenario
from ponemu.scenario.names import OLT

LINK_TYPES = {"ponemu": 147, "packets": 1}
"""The interfaces, with the first link type for private use, and Ethernet."""

RECEIVED = (False, True, None)
TAMPERS = (None, *get_args(Effect))
"""What the two bytes before a message stand for."""


class RecordKind(IntEnum):
    """The first byte of a record."""

    HEADER = 1
    DOWNSTREAM = 2
    UPSTREAM = 3


class PcapWriter(Observer):
    """Writes in order of time, once it is settled whether each message was read."""

    def __init__(self, path: Path, emulation: Emulation) -> None:
        self._path = path
        self._file: IO[bytes] | None = None
        self._messages = LiveMessages(emulation, self._add_message)
        self._waiting: list[tuple[int, int, int, bytes]] = []
        self._order = itertools.count()

    def on_start(self, scenario: Scenario, folder: Path | None) -> None:
        """Open the file, and describe its interfaces. Times are in nanoseconds."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("wb")
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
        self._write(pcapng.SectionHeaderBlockLE())
        for name, link_type in LINK_TYPES.items():
            options = {
                pcapng.PCAPNG_OPT_IF_NAME: name.encode(),
                pcapng.PCAPNG_OPT_IF_TSRESOL: b"\x09",
            }
            listed = [pcapng.PcapngOptionLE(code=code, data=data) for code, data in options.items()]
            listed.append(pcapng.PcapngOptionLE())  # which ends them
            self._write(
                pcapng.InterfaceDescriptionBlockLE(linktype=link_type, snaplen=0, opts=listed)
            )

    def on_event(self, record: Record) -> None:
        """Follow the messages."""
        self._messages.add(record)

    def on_step(self, turn: Turn, actions: Sequence[Action], arrivals: Sequence[Arrival]) -> None:
        """Keep each header once, however many subcarriers carry it, and each delivered packet."""
        time_ps, headers = turn.step.time_ps, dict[bytes, int]()
        for action in actions:
            if isinstance(action, Deliver):
                for packet in action.packets:
                    self._add(time_ps - action.waited_ps, 1, packet)
            elif turn.node == OLT and isinstance(action, Transmit | Describe):
                data, start_ps = action.label.contents, Departure.of(action).arrival_ps
                headers[data] = min(start_ps, headers.get(data, start_ps))
        for data, start_ps in headers.items():
            if header := PackedHeader.of(data):
                kept = data[: len(data) - PLOAM_BYTES * len(header.addressees)]
                self._add(start_ps, 0, bytes([RecordKind.HEADER]) + kept)
        self._write_before(time_ps - SETTLED_PS)

    def on_finish(self, result: Result) -> None:
        """Write the rest, and close the file."""
        if self._file:
            with self._file:
                self._write_before(math.inf)

    def _add_message(self, message: TracedMessage) -> None:
        kind = RecordKind[message.direction.upper()]
        start = bytes([kind, RECEIVED.index(message.received), TAMPERS.index(message.tamper)])
        name = (message.onu or "").encode(errors="replace")
        self._add(message.time_ps, 0, start + bytes.fromhex(message.hex) + name)

    def _add(self, time_ps: int, interface: int, data: bytes) -> None:
        heapq.heappush(self._waiting, (max(time_ps, 0), next(self._order), interface, data))

    def _write_before(self, before_ps: float) -> None:
        self._messages.settle(before_ps)
        while self._waiting and self._waiting[0][0] < before_ps:
            time_ps, _, interface, data = heapq.heappop(self._waiting)
            high, low = divmod(time_ps // NS, 2**32)
            stamp = {"iface_id": interface, "ts_high": high, "ts_low": low}
            self._write(pcapng.EnhancedPacketBlockLE(pkt_data=data, **stamp))

    def _write(self, block: Any) -> None:
        assert self._file, "the run has started"
        try:
            self._file.write(bytes(block))
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
