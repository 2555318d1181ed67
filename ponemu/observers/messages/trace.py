"""Joins what the two ends logged into one record for each PLOAM message.

A sender logs `ploam_sent`, and a reader `ploam_received` or `ploam_ignored`. The two are matched
by the message's bytes and by the fibre's delay, since settings are repeated unchanged. A tamper is
shown as if it sat on the fibre, whichever end carried it out. Of an outside node that logs nothing,
the messages are known from our end alone.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from mac.messages import PloamDirection
from mac.ploam import BROADCAST_ID, MIC_BYTES, Ploam, message_integrity_check
from mac.timing import FRAME_PS
from phy.node import PROCESSING_LATENCY_PS
from phy.units import MS, US
from ponemu.scenario.names import OLT

EVENTS = frozenset(
    (
        "ploam_sent",
        "ploam_received",
        "ploam_ignored",
        "tampered",
        "id_assigned",
        "registration_sent",
    )
)
SETTLED_PS = 5 * MS
"""A message that has not been read by this long after it left never will be."""

_SLACK_PS = 2 * US


class Party(NamedTuple):
    """What the trace needs to know of a node."""

    key: bytes
    serial: str = ""
    delay_ps: int = 0
    is_external: bool = False


@dataclass(eq=False, slots=True)
class TracedMessage:
    """One PLOAM message, as it was on its way to its addressee."""

    time_ps: int
    """When it left."""
    direction: Literal["downstream", "upstream"]
    onu: str | None
    """The ONU that sent it or that it is for, or None if it is for all or for nobody known."""
    message: str
    fields: dict[str, Any]
    onu_id: int
    sequence: int
    hex: str
    received: bool | None = False
    """Whether its addressee read it. That is None for an outside node that does not say."""
    tamper: str | None = None
    """The effect of the tamper that met it."""

    def __str__(self) -> str:
        ends = (OLT, self.onu or "all")[:: 1 if self.direction == "downstream" else -1]
        fields = "".join(
            f" {name}={format(value, '.10g' if isinstance(value, float) else '')}"
            for name, value in self.fields.items()
        )
        notes = [f"tamper: {self.tamper}"] * bool(self.tamper) + ["not read"] * (
            self.received is False
        )
        return f"{ends[0]} -> {ends[1]}: {self.message}{fields}" + "".join(f" [{n}]" for n in notes)


class MessageTrace:
    """Takes a run's events in about their order, and gives its messages in order of time."""

    def __init__(self, parties: Mapping[str, Party]) -> None:
        self._parties = parties
        self._open: list[tuple[int, int, TracedMessage]] = []
        self._order = itertools.count()
        self._unread: dict[tuple[str, bytes], list[TracedMessage]] = defaultdict(list)
        self._owners: dict[tuple[Any, ...], str] = {}
        """The ONU behind an ONU-ID, an Alloc-ID, a serial number, or a window and a code."""
        self._logging: set[str] = set()

    def add(self, time_ps: int, node: str, event: str, fields: Mapping[str, Any]) -> None:
        """Take one event. An outside node's may be malformed, and is then left out."""
        if event in EVENTS and node in self._parties:
            with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
                self._add(time_ps, node, event, fields)

    def pending(self) -> list[TracedMessage]:
        """Return the messages that `take_before` has not given yet, as they stand."""
        return [self._judged(message) for *_, message in sorted(self._open)]

    def take_before(self, time_ps: float) -> Iterator[TracedMessage]:
        """Yield, once, the messages that left before this time."""
        while self._open and self._open[0][0] < time_ps:
            message = heapq.heappop(self._open)[-1]
            self._forget(message)
            yield self._judged(message)

    def _add(self, time_ps: int, node: str, event: str, fields: Mapping[str, Any]) -> None:
        if event == "id_assigned":
            if onu := self._holder_of(fields["serial"]):
                self._owners["onu_id", fields["onu_id"]] = onu
        elif event == "registration_sent":
            for signal in (fields, *fields.get("shifted", ())):
                self._owners["attempt", fields["window"], signal["code"]] = node
        elif event == "tampered":
            self._tamper(time_ps, node, fields)
        elif event == "ploam_sent":
            lead_ps = int(fields.get("lead_ps", PROCESSING_LATENCY_PS))
            self._begin(time_ps + lead_ps, Ploam.of_event(fields), node if node != OLT else None)
        else:
            self._logging.add(node)
            message = self._arriving(time_ps, node, Ploam.of_event(fields))
            message.received = True
            if message.onu or node == OLT:  # one to all is read by each in turn
                self._forget(message)

    def _begin(self, time_ps: int, ploam: Ploam, onu: str | None) -> TracedMessage:
        """Record a message that leaves. Its ONU is worked out from its contents, unless given."""
        is_down = ploam.message.direction is PloamDirection.DOWNSTREAM
        fields = _fields_of(Ploam.of_body(body := ploam.body(), ploam.message.direction))
        onu = onu or self._owner_of(ploam.onu_id, fields)
        if onu and "alloc_id" in fields:
            self._owners["alloc_id", fields["alloc_id"]] = onu
        key = self._parties[OLT if is_down else onu or OLT].key
        data = body + message_integrity_check(key, ploam.message.direction, body)
        envelope = ploam.onu_id, ploam.sequence, data.hex()
        direction: Any = ploam.message.direction.name.lower()
        return self._keep(
            TracedMessage(time_ps, direction, onu, ploam.message.title, fields, *envelope)
        )

    def _arriving(self, time_ps: int, reader: str, ploam: Ploam) -> TracedMessage:
        """Find the message that has just come to a node: the last that can have come by now."""
        onu = self._owner_of(ploam.onu_id, _fields_of(ploam)) if reader == OLT else reader
        is_to_all = reader != OLT and ploam.onu_id == BROADCAST_ID
        longest_ps = SETTLED_PS if reader == OLT else FRAME_PS // 2

        def waited_ps(message: TracedMessage) -> int:
            path = reader if reader != OLT else message.onu
            return time_ps - message.time_ps - (self._parties[path].delay_ps if path else 0)

        sent = self._unread.get((ploam.message.direction.name.lower(), ploam.body()), [])
        # A tamper lets its late messages go with the next header or burst, whenever that is.
        near = [one for one in sent if -_SLACK_PS < waited_ps(one) < longest_ps]
        late = [
            one for one in sent if one.tamper in ("delay", "repeat") and waited_ps(one) > -FRAME_PS
        ]
        if found := max(near, key=lambda one: one.time_ps, default=None) or next(iter(late), None):
            return found
        left_ps = time_ps - (self._parties[onu].delay_ps if onu else 0)
        is_for_one = not is_to_all or {"serial", "alloc_id"} & set(_fields_of(ploam))
        return self._begin(left_ps, ploam, onu if is_for_one else None)

    def _tamper(self, time_ps: int, node: str, fields: Mapping[str, Any]) -> None:
        original, effect = Ploam.of_event(fields["original"]), fields["effect"]
        direction = original.message.direction
        if (node == OLT) == (direction is PloamDirection.DOWNSTREAM):
            message = self._unread[direction.name.lower(), original.body()][-1]
        else:
            message = self._arriving(time_ps, node, original)
        if effect == "repeat":
            late_ps = message.time_ps + fields["frames"] * FRAME_PS
            self._keep(replace(message, time_ps=late_ps, received=False, tamper=effect))
            return
        self._forget(message)
        changed = Ploam.of_body(bytes.fromhex(fields["hex"]), direction)
        message.fields, message.hex, message.tamper = _fields_of(changed), fields["hex"], effect
        message.onu_id, message.sequence = changed.onu_id, changed.sequence
        if effect == "delay":
            self._open = sorted(entry for entry in self._open if entry[-1] is not message)
            message.time_ps += fields["frames"] * FRAME_PS
            self._keep(message)
        elif effect == "rewrite":
            self._unread[_key_of(message)].append(message)

    def _owner_of(self, onu_id: int, fields: Mapping[str, Any]) -> str | None:
        if "serial" in fields:
            by_grant = self._owners.get(("alloc_id", fields.get("alloc_id")))
            is_its_own = by_grant and self._parties[by_grant].serial == fields["serial"].upper()
            return by_grant if is_its_own else self._holder_of(fields["serial"])
        if onu_id != BROADCAST_ID:
            return self._owners.get(("onu_id", onu_id))
        if "window" in fields:
            return self._owners.get(("attempt", fields["window"], fields["code"]))
        return self._owners.get(("alloc_id", fields.get("alloc_id")))

    def _holder_of(self, serial: str) -> str | None:
        if (key := ("serial", serial.upper())) not in self._owners:
            for name, party in reversed(list(self._parties.items())):
                self._owners["serial", party.serial] = name
        return self._owners.get(key)

    def _keep(self, message: TracedMessage) -> TracedMessage:
        heapq.heappush(self._open, (message.time_ps, next(self._order), message))
        self._unread[_key_of(message)].append(message)
        return message

    def _forget(self, message: TracedMessage) -> None:
        if message in (unread := self._unread.get(key := _key_of(message), [])):
            unread.remove(message)
            if not unread:
                del self._unread[key]

    def _judged(self, message: TracedMessage) -> TracedMessage:
        reader = message.onu if message.direction == "downstream" else OLT
        if reader and not message.received and message.tamper not in ("drop", "corrupt"):
            is_mute = self._parties[reader].is_external and reader not in self._logging
            message.received = None if is_mute else False
        return message


def _key_of(message: TracedMessage) -> tuple[str, bytes]:
    return message.direction, bytes.fromhex(message.hex)[:-MIC_BYTES]


def _fields_of(ploam: Ploam) -> dict[str, Any]:
    fields = ploam.event_fields()
    return {name: fields[name] for name in vars(ploam.message)}
