"""What the lines above a table say: its headings, and settings such as the rate and the scales."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from ponemu.lab.captures.formats.csv_cells import number, split
from ponemu.lab.captures.headings import role_of, role_within
from ponemu.lab.captures.stored import Setting

_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXES |= {"µ": 1e-6, "μ": 1e-6}
_VALUE = r"""(?P<value>[+-]?\d+(?:\.\d*|,\d+)?(?:e[+-]?\d+)?)
    (?:[\s;"]* (?P<prefix>[TGMkuµμnpf]) (?:hz|sa?/s|sps|s)\b | \s* (?P<milli>m)v\b)?"""
_SETTING = re.compile(
    rf"""(?P<name>[a-z][a-z_ /]*?0?(?:[(\[][^)\]]*[)\]])?) [\s:=,;|"]+
        (?P<values>(?:{re.sub(r"[?]P<[a-z]+>", "?:", _VALUE)} [\s;|"]*)+)""",
    re.VERBOSE | re.IGNORECASE,
)
_UNIT = re.compile(r"(?i)[(\[]?([munpµμ]?(s|sec|seconds?|v|volts?)|sequence|counts?|)[)\]]?")
_LONGEST_LINE = 4096


def column_names(title: Sequence[str], delimiter: str, columns: Sequence[int]) -> list[str] | None:
    """Return the headings above the columns, with any row of units below them."""
    headings = []
    for line in title:
        splits = (split(line.lstrip("#% "), mark) for mark in (delimiter, ",", " "))
        if cells := next((cells for cells in splits if len(cells) > columns[-1]), None):
            headings.append([cells[column].strip() for column in columns])
    headings = [names for names in headings if any(names)]
    if not headings:
        return None
    known = [_known_names(names) for names in headings]
    best = max(reversed(range(len(headings))), key=known.__getitem__)
    if best and not known[best] and all(map(_UNIT.fullmatch, headings[best])):
        best -= 1
    if best + 1 == len(headings):
        return headings[best]
    return [
        f"{name} ({unit.strip('()[]')})" if unit and "(" not in name else name
        for name, unit in zip(headings[best], headings[best + 1], strict=True)
    ]


def _known_names(names: Sequence[str]) -> int:
    """Count the names that state a role. A single loose one, as in "YInc", means nothing."""
    strict, loose = (
        sum(role(name) is not None for name in names) for role in (role_of, role_within)
    )
    return loose if loose > 1 else strict


def settings_in(title: Sequence[str], delimiter: str) -> list[Setting]:
    """Return the settings, whether their values follow their names or stand below them.

    One that is named again for each channel gets all its values.
    """
    lines = [line[:_LONGEST_LINE] for line in title]
    values: dict[str, list[float]] = {}
    for name, value in (*_beside(lines, delimiter), *_below(lines, delimiter)):
        values.setdefault(name.strip(), []).append(value)
    return [Setting(name, own) for name, own in values.items()]


def _beside(title: Sequence[str], delimiter: str) -> Iterator[tuple[str, float]]:
    for line in title:
        for setting in _SETTING.finditer(line.replace(",", ";") if delimiter == "," else line):
            for one in re.finditer(_VALUE, setting["values"], re.VERBOSE | re.IGNORECASE):
                prefix = one["prefix"] or ""
                factor = _PREFIXES.get(prefix) or _PREFIXES.get(prefix.swapcase(), 1.0)
                value = float(one["value"].replace(",", "."))
                yield setting["name"], value * (1e-3 if one["milli"] else factor)


def _below(title: Sequence[str], delimiter: str) -> Iterator[tuple[str, float]]:
    for upper, lower in pairwise(split(line, delimiter) for line in title):
        for column, (name, cell) in enumerate(zip(upper, lower, strict=False)):
            # A name with a number to its right has its value there.
            is_taken = any(number(later) is not None for later in upper[column:])
            if name.strip() and not is_taken and isinstance(value := number(cell), float):
                yield name, value
