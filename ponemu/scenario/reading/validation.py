"""Validates a scenario, and words each mistake with its file, line and key."""

import re
import reprlib
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ponemu.errors import InputError
from ponemu.scenario.admission import line_capacities
from ponemu.scenario.fields import Draw, LocatedErrors, Location
from ponemu.scenario.model import Scenario
from ponemu.scenario.names import Misspelt
from ponemu.scenario.reading.source import PlacedDict

ERRORS_SHOWN = 8

_PLAIN_MESSAGES = {
    "model_type": "should be a mapping of keys to values",
    "model_attributes_type": "should be a mapping of keys to values",
    "list_type": "should be a list",
    "tuple_type": "should be a list of two numbers",
    "too_long": "should be a list of two numbers",
    "float_parsing": "should be a number",
    "float_type": "should be a number",
    "int_parsing": "should be a whole number",
    "int_type": "should be a whole number",
    "int_from_float": "should be a whole number",
    "bool_parsing": "should be true or false",
    "bool_type": "should be true or false",
    "string_type": "should be text",
}


def validate(data: Any, source: str = "scenario") -> Scenario:
    """Return the resolved scenario, or raise an InputError with a line for each mistake."""
    try:
        return _admitted(Scenario.model_validate(data), data, source)
    except ValidationError as error:
        found = error.errors(include_url=False)
    errors = (located for details in found for located in _located_errors(details))
    lines: dict[str, None] = {}
    for location, message in errors:
        lines[_line(data, source, location, str(message))] = None
        if len(lines) == ERRORS_SHOWN:
            break
    more = [f"… and {rest} more"] if (rest := sum(1 for _ in errors)) else []
    raise InputError("\n".join([*lines, *more]))


def _admitted(scenario: Scenario, data: Any, source: str) -> Scenario:
    for line in line_capacities(scenario).values():
        if refusal := line.refusal():
            raise InputError(_line(data, source, ("onus",), refusal))
    return scenario


def _located_errors(details: ErrorDetails) -> Iterator[tuple[Location, object]]:
    location, kind, context = details["loc"], details["type"], details.get("ctx", {})
    if location[:1] == ("events",):
        location = location[:2] + location[3:]  # pydantic adds the action as a level of its own
    value = details["input"].written if isinstance(details["input"], Draw) else details["input"]
    if isinstance(cause := context.get("error"), LocatedErrors):
        yield from (((*location, *inner), text) for inner, text in cause.messages.items())
    elif kind == "value_error":
        yield location, str(cause)
    elif kind == "missing":
        yield location, "is required"
    elif kind == "union_tag_not_found":
        yield (*location, "action"), "is required"
    elif kind == "union_tag_invalid":
        message, actions = f"unknown action {context['tag']!r}", _quoted(context["expected_tags"])
        yield (*location, "action"), Misspelt(message, context["tag"], actions)
    elif kind == "literal_error":
        choices = _quoted(context["expected"])
        yield location, Misspelt(f"cannot be {_shown(value)}", str(value), choices)
    else:
        wanted = _PLAIN_MESSAGES.get(kind, re.sub(r"^(Input|String) ", "", details["msg"]))
        yield location, f"{wanted}, not {_shown(value)}"


def _quoted(text: str) -> list[str]:
    return re.findall(r"'([^']*)'", text)


def _shown(value: Any) -> str:
    if value is None:
        return "empty"
    return reprlib.repr(dict(value) if isinstance(value, dict) else value)


def _line(data: Any, source: str, location: Location, message: str) -> str:
    """Follow the location through the data as written, for the nearest place and the ONU's name."""
    place, value, keys = getattr(data, "place", source), data, []
    for key in location:
        if isinstance(value, list) and isinstance(key, int):
            value = value[key] if key < len(value) else None
            place = getattr(value, "place", place)
            name = value.get("name") if isinstance(value, dict) else None
            keys.append(name if isinstance(name, str) and name.isprintable() else str(key))
        elif isinstance(key, str):
            if isinstance(value, PlacedDict):
                place = value.places.get(key, place)
            value = value.get(key) if isinstance(value, dict) else None
            keys.append(key if key.isprintable() else repr(key))
    path = ".".join(keys)
    return ": ".join(
        [place, message] if not path or place.endswith(f" {path}") else [place, path, message]
    )
