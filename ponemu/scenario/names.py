"""The names of nodes and groups, and suggestions for names that are misspelt."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ponemu.errors import InputError

OLT = "olt"
PLANT = "odn"
EVERY_ONU = "*"


def members(name: str, onu_names: Collection[str]) -> list[str]:
    """Return the ONU of this name, or else the group's members NAME-1, NAME-2 and so on."""
    if name in onu_names:
        return [name]
    prefix = f"{name}-"
    return [onu for onu in onu_names if onu.startswith(prefix) and onu[len(prefix) :].isdecimal()]


def onus_named(onu: str, serials: Mapping[str, str]) -> list[str]:
    """Return the ONUs that a name, a group, a serial number or "*" stands for, or raise."""
    if onu == EVERY_ONU:
        return list(serials)
    by_serial = [name for name, serial in serials.items() if serial.upper() == onu.upper()]
    if names := members(onu, serials) or by_serial:
        return names
    raise InputError(f"unknown ONU {onu!r}{suggestion(onu, serials)}")


def suggestion(word: str, choices: Collection[str]) -> str:
    """Return a hint to end an error message: the nearest choice, or else the first few."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    for nearest in difflib.get_close_matches(word[:200].lower(), by_lower_case, n=1, cutoff=0.5):
        return f"; did you mean {by_lower_case[nearest]!r}?"
    if not choices:
        return ""
    return f"; choose from {', '.join(list(choices)[:20])}{', …' if len(choices) > 20 else ''}"


@dataclass(frozen=True)
class Misspelt:
    """A message that ends in a `suggestion`. That is slow to find, so it waits to be shown."""

    message: str
    word: str
    choices: Collection[str]

    def __str__(self) -> str:
        return self.message + suggestion(self.word, self.choices)
