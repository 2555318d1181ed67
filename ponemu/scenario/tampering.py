"""Checks the message and the fields that a `tamper` event names, against their declarations."""

from collections.abc import Mapping
from typing import Any

from mac import fields
from mac.messages import MESSAGES_BY_TITLE
from mac.ploam import ENVELOPE_FIELDS
from mac.tampering import REGISTRATION, TFIT
from ponemu.scenario.fields import Location
from ponemu.scenario.names import Misspelt


def tamper_errors(message: str, effect: str, changes: Mapping[str, Any]) -> dict[Location, object]:
    """Return what is wrong with a tamper, by the key at fault."""
    if message in (REGISTRATION, TFIT):
        only_drop = f"cannot be {effect}: {message} is a signal, which can only be dropped"
        return {} if effect == "drop" else {("effect",): only_drop}
    if message not in MESSAGES_BY_TITLE:
        known = [*MESSAGES_BY_TITLE, REGISTRATION, TFIT]
        return {("message",): Misspelt(f"unknown message {message!r}", message, known)}
    layout = {**fields.layout(MESSAGES_BY_TITLE[message]), **ENVELOPE_FIELDS}
    errors: dict[Location, object] = {}
    for name, value in changes.items():
        if name not in layout:
            errors["fields", name] = Misspelt(f"{message} has no field {name!r}", name, layout)
        elif not _fits(value, layout[name]):
            errors["fields", name] = f"should be {_wanted(layout[name])}, not {value!r}"
    return errors


def _fits(value: Any, field: fields.WireField) -> bool:
    try:
        match field:
            case fields.Unsigned():
                return type(value) is int and 0 <= value < 256**field.octets
            case fields.Fixed():
                return type(value) in (int, float) and abs(value) <= _limit(field)
            case fields.Opaque():
                return len(bytes.fromhex(value)) <= field.octets
        return bool(field.pack(value))
    except (TypeError, ValueError):
        return False


def _wanted(field: fields.WireField) -> str:
    match field:
        case fields.Unsigned():
            return f"a whole number from 0 to {256**field.octets - 1}"
        case fields.Fixed():
            return f"a number within ±{_limit(field):.6g}"
        case fields.Opaque():
            return f"up to {field.octets} bytes in hexadecimal, in quotes"
    return "4 letters and 8 hexadecimal digits"


def _limit(field: fields.Fixed) -> float:
    return float(256**field.octets // 2 - 1) * field.step
