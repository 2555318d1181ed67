"""Phrases that messages, warnings and the report share."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def counted(count: int, noun: str, form: str = "") -> str:
    """Return a count in the format `form`, with its noun in the plural where needed."""
    return f"{count:{form}} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Return the text with "?" for each control character but a line's end and a tab."""
    return _CONTROL.sub("?", text)
