"""Faults that are aimed at one message. Either end can apply them, to what it sends or reads.

The plant knows no protocol, so they act here, between a node's logic and its modem.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from mac.dispatcher import Dispatcher
from mac.messages import PloamDirection
from mac.ploam import Ploam
from mac.timing import FRAME_PS

Effect: TypeAlias = Literal["drop", "corrupt", "repeat", "delay", "rewrite"]

TAMPER, TAMPER_ARMED = "tamper", "tamper_armed"
"""The command that gives a node a rule, and the event with which the node takes it on."""

REGISTRATION, TFIT = "Registration", "TFIT"
"""The upstream signals that are no PLOAM messages, and can only be dropped."""


@dataclass(kw_only=True)
class TamperRule:
    """The arguments of `tamper`: pass `skip` messages of this name, and then harm `count`."""

    rule: int
    serial: str
    message: str
    effect: Effect
    count: int
    skip: int = 0
    frames: int = 1
    """How much later a delayed message or a repeat comes."""
    fields: Mapping[str, Any] = field(default_factory=dict)


class Tamperer:
    """Applies a node's rules, and holds the messages that are to come later.

    A serial number of None is that of an ONU that the OLT cannot name yet, and meets any rule.
    """

    def __init__(self, dispatcher: Dispatcher, key: bytes) -> None:
        self._dispatcher, self._key = dispatcher, key
        self._rules: list[TamperRule] = []
        self._held: list[tuple[int, PloamDirection, str | None, bytes]] = []

    def add(self, rule: TamperRule) -> None:
        """Take on a rule, and say so."""
        self._rules.append(rule)
        self._dispatcher.log(TAMPER_ARMED, rule=rule.rule)

    def drops(self, signal: str, serial: str | None) -> bool:
        """Say whether this registration signal or TFIT is to be lost."""
        if rule := self._meet(signal, serial):
            self._dispatcher.log("tampered", rule=rule.rule, effect=rule.effect, message=signal)
        return rule is not None

    def apply(self, ploam: Ploam, data: bytes, serial: str | None) -> bytes | None:
        """Return what goes on in place of a packed message, if anything does for now."""
        if (rule := self._meet(ploam.message.title, serial)) is None:
            return data
        details: dict[str, Any] = {}
        if rule.effect == "corrupt":
            data = data[:-1] + bytes([data[-1] ^ 1])
        elif rule.effect == "rewrite":
            data = rewritten(ploam, rule.fields).pack(self._key)
        elif rule.effect in ("repeat", "delay"):
            due_ps = self._dispatcher.now_ps + rule.frames * FRAME_PS - FRAME_PS // 2
            self._held.append((due_ps, ploam.message.direction, serial, data))
            details["frames"] = rule.frames
        details |= {"hex": data.hex(), "original": ploam.event_fields(), "serial": rule.serial}
        self._dispatcher.log(
            "tampered", rule=rule.rule, effect=rule.effect, message=ploam.message.title, **details
        )
        return None if rule.effect in ("drop", "delay") else data

    def release(
        self, direction: PloamDirection, most: int | None = None
    ) -> list[tuple[str | None, bytes]]:
        """Return held messages whose time has come, each with its ONU's serial number."""
        if not self._held:
            return []
        now_ps = self._dispatcher.now_ps
        due = [one for one in self._held if one[0] <= now_ps and one[1] is direction][:most]
        for one in due:
            self._held.remove(one)
        return [(serial, data) for _, _, serial, data in due]

    def _meet(self, message: str, serial: str | None) -> TamperRule | None:
        """Every rule that is still skipping counts the message, and the first other one gets it."""
        found = None
        for rule in self._rules:
            if rule.count and rule.message == message and serial in (None, rule.serial):
                if rule.skip:
                    rule.skip -= 1
                    self._dispatcher.log("tamper_skipped", rule=rule.rule)
                elif found is None:
                    rule.count -= 1
                    found = rule
        return found


def rewritten(ploam: Ploam, fields: Mapping[str, Any]) -> Ploam:
    """Return a message with these fields changed. Opaque fields are given in hexadecimal."""
    return Ploam.of_event(ploam.event_fields() | dict(fields))
