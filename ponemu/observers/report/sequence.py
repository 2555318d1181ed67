"""The messages of one ONU's first activation, from the events that both ends logged."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ponemu.observers.report.formatting import fields_text
from ponemu.scenario.names import OLT

MOST_STEPS = 90

Direction = Literal["down", "up", "at_olt", "at_onu", "state"]

ENVELOPE = ("time_ps", "node", "event")
_ROUTINE = (*ENVELOPE, "message", "serial", "onu_id", "sequence")
_ONU_STEPS: dict[str, tuple[Direction, str | None]] = {
    "ploam_received": ("down", None),
    "ploam_sent": ("up", None),
    "registration_sent": ("up", "Registration signal"),
    "receiver_calibrated": ("at_onu", "Measured the hub's TFIT"),
    "oscillator_detuned": ("at_onu", "Detuned its oscillator"),
}
_OLT_STEPS = {"id_assigned": "Confirmed the serial number", "onu_calibrated": "Measured the TFIT"}
SEQUENCE_EVENTS = frozenset((*_ONU_STEPS, *_OLT_STEPS, "state", "window_searched", "grant"))


@dataclass(frozen=True)
class SequenceStep:
    """One row of a sequence diagram: a message, an action at one end, or a change of state."""

    time_ps: int
    direction: Direction
    title: str
    details: str


class ActivationSequence:
    """The sequence diagram of one ONU's first activation."""

    def __init__(self, name: str, serial: str) -> None:
        self.name, self.serial = name, serial
        self.steps: list[SequenceStep] = []
        self.has_succeeded = False
        self._attempt: Mapping[str, Any] = {}

    @property
    def is_over(self) -> bool:
        """Whether the ONU has reached operation, or the diagram is full."""
        return self.has_succeeded or len(self.steps) >= MOST_STEPS

    def add(self, event: Mapping[str, Any]) -> None:
        """Add a step for the event, if it concerns this ONU's activation."""
        if event["node"] == self.name:
            self._add_own(event)
        elif event["node"] == OLT and self.steps:
            self._add_olts(event)

    def _add_own(self, event: Mapping[str, Any]) -> None:
        name = event["event"]
        if name == "state":
            cause = str(event.get("cause", "")).replace("_", " ")
            self._note(event, "state", str(event["state"]), cause)
            self.has_succeeded = event["state"] == "operation"
        elif name == "tampered":
            self._note(event, "at_onu", f"Tamper: {event['effect']} {event['message']}", "")
        elif name in _ONU_STEPS:
            direction, title = _ONU_STEPS[name]
            if name == "registration_sent" and event.get("level_db") == 0:
                direction, title = "at_onu", "Chose a quiet window"  # it sends no weak signal
            details = fields_text(event, without=(*ENVELOPE, "message", "lead_ps"))
            self._note(event, direction, title or str(event["message"]), details)
            if name == "registration_sent":
                self._attempt = event

    def _add_olts(self, event: Mapping[str, Any]) -> None:
        name, is_mine = event["event"], event.get("serial") == self.serial
        if name in _OLT_STEPS and is_mine:
            self._note(event, "at_olt", _OLT_STEPS[name], fields_text(event, without=_ROUTINE))
        elif name == "grant" and is_mine and event.get("kind") == "tfit":
            details = fields_text({key: event.get(key) for key in ("subcarrier", "duration_ps")})
            self._note(event, "at_olt", "Granted a TFIT", details)
        elif name == "window_searched" and event["window"] == self._attempt.get("window"):
            code = self._attempt["code"]
            found = [one for one in event["detections"] if one["code"] == code]
            title = {0: "Did not find its code", 1: "Found its code"}.get(len(found))
            details = fields_text(found[0]) if len(found) == 1 else ""
            self._note(event, "at_olt", title or f"Found its code {len(found)} times", details)

    def _note(self, event: Mapping[str, Any], direction: Direction, title: str, text: str) -> None:
        self.steps.append(SequenceStep(int(event["time_ps"]), direction, title, text))
