"""Numbers and fields as people read them. All of it is plain text, which the page escapes."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from phy.units import MS, SECOND, US
from ponemu import wording

MISSING = "–"
LONGEST_VALUE = 64
_TIME_UNITS = ((10 * 60 * SECOND, 60 * SECOND, "min"), (2 * SECOND, SECOND, "s"), (MS, MS, "ms"))


def number(value: float | None, form: str = ".4g") -> str:
    """Format a number with a real minus sign, or give a dash for None."""
    if value is None:
        return MISSING
    return format(value, f"z{form}").replace("-", "−")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, and with commas between the thousands."""
    return wording.counted(count, noun, ",")


def time_unit(span_ps: float) -> tuple[int, str]:
    """Return the time unit for an axis of this length, in picoseconds and as a symbol."""
    return next(((ps, name) for least, ps, name in _TIME_UNITS if span_ps >= least), (US, "µs"))


def time_text(time_ps: float) -> str:
    """Format a time in milliseconds, or in a larger unit if it is long."""
    unit_ps, unit = time_unit(max(time_ps, MS))
    return f"{time_ps / unit_ps:.4g} {unit}"


def shortened(text: str, length: int) -> str:
    """Cut text to `length` characters, with an ellipsis if any are lost."""
    return text if len(text) <= length else f"{text[: length - 1]}…"


def fields_text(fields: Mapping[str, Any], without: Collection[str] = ()) -> str:
    """Format an event's fields on one line, except those in `without` and those that are None."""
    shown = (pair for pair in fields.items() if pair[0] not in without and pair[1] is not None)
    return shortened(" · ".join(f"{key}\N{NBSP}{value_text(value)}" for key, value in shown), 600)


def value_text(value: Any) -> str:
    """Format one JSON value briefly."""
    match value:
        case float() if abs(value) < 1e15:
            return number(value, ".3f").rstrip("0").rstrip(".")
        case int() if not isinstance(value, bool):
            return str(value).replace("-", "−")
        case list():
            return shortened(f"[{', '.join(map(value_text, value))}]", LONGEST_VALUE)
        case dict():
            return f"({fields_text(value)})"
        case str():
            return shortened(value, LONGEST_VALUE)
    return json.dumps(value)
