"""Picks the samples and their settings out of a file of named arrays, such as .mat or .npz."""

import math
import re
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NoReturn

from ponemu.errors import InputError
from ponemu.lab.captures import headings
from ponemu.lab.captures.channels import is_ramp
from ponemu.lab.captures.stored import (
    CaptureSource,
    FileContents,
    Setting,
    Traces,
    is_table,
    side_by_side,
)

_MIN_SAMPLES = 32
"""The shortest array that is taken for samples, unless --variable names a shorter one."""
_MOST_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """An array, of which nothing is read until it is opened."""

    shape: tuple[int, ...]
    open: Callable[[], Traces]
    obstacle: str = ""
    """What it is, if it is nothing that can be read."""

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def length(self) -> int:
        """The length of the longest axis."""
        return max(self.shape, default=1)


def unreadable(what: str) -> Variable:
    """Return a variable that may hold samples, in a form that is not read."""

    def refuse() -> NoReturn:
        raise InputError(f"that variable is not read ({what}); save a plain numeric array")

    return Variable((0,), refuse, what)


def choose_variables(source: CaptureSource, variables: Mapping[str, Variable]) -> FileContents:
    """Choose the arrays that hold the samples, and warn of any other that might.

    They are those that --variable names, or else the only array, or else arrays named like XI, XQ,
    YI and YQ, or else two or four that are numbered in order.
    """
    long = {name: one for name, one in variables.items() if one.size and one.length >= _MIN_SAMPLES}
    clocks = [name for name, variable in long.items() if _is_clock(name, variable)]
    others = {name: one for name, one in long.items() if name not in clocks}
    others |= {name: one for name, one in variables.items() if one.obstacle}
    arrays = {name: one for name, one in others.items() if one.size and is_table(one.shape)}
    if source.variable is None:
        names = _default_choice(arrays, others)
    else:
        names = [_find(name.strip(), variables) for name in source.variable.split(",")]
    parts = [variables[name].open() for name in names]
    if len({(part.count, part.is_complex) for part in parts}) > 1:
        raise InputError(
            f"{', '.join(names)} differ in length, or are not all real or all complex"
            f"{_advice(arrays)}"
        )
    traces = side_by_side(parts)
    own_clocks = [
        name
        for name in clocks
        if long[name].length == traces.count and _owners(name, names, arrays) != []
    ]
    unused = {
        name: variables[name] for name in (*others, *clocks) if name not in names + own_clocks
    }
    if unused and source.variable is None:
        source.warn(f"{_listing(unused)} {'was' if len(unused) == 1 else 'were'} not used")
    return FileContents(
        traces,
        names=_labels(names) if 1 < len(names) == traces.channels else None,
        is_in_order=source.variable is not None,
        settings=list(_settings(variables, arrays, names, parts)),
        clocks={name: long[name].open() for name in own_clocks},
    )


def _is_clock(name: str, variable: Variable) -> bool:
    if variable.size != variable.length:
        return False
    is_named = headings.role_of(name.rpartition(".")[2]) == headings.TIME
    return is_named or is_ramp(variable.open().read(0, min(variable.length, 4096))[0])


def _labels(names: Sequence[str]) -> list[str]:
    """Return the last part of each name if that tells them apart, and else the whole names."""
    bases = [name.rpartition(".")[2] for name in names]
    return bases if len(set(bases)) == len(bases) else list(names)


def _default_choice(arrays: Mapping[str, Variable], others: Mapping[str, Variable]) -> list[str]:
    if not arrays:
        held = f", only {_listing(others)}" if others else ""
        raise InputError(f"it holds no numeric array that could be channels × samples{held}")
    names = list(arrays)
    if len(names) == 1:
        return names
    if all(variable.size == variable.length for variable in arrays.values()):
        roles, numbers = headings.stated_roles(_labels(names)), headings.numbers_of(names)
        is_numbered = numbers is not None and numbers == sorted(numbers)
        # Two complex arrays may as well be two captures, unless they are called channels.
        is_channel = not arrays[names[0]].open().is_complex or re.match("(?i).*ch|y", names[0])
        is_whole = is_numbered and is_channel and _working_choice(arrays) == names
        if headings.is_complete(roles) or is_whole:
            return names
    raise InputError(f"it holds several variables: {_listing(arrays)}{_advice(arrays)}")


def _working_choice(arrays: Mapping[str, Variable]) -> list[str]:
    """Return arrays that would be accepted as one capture: alike vectors, or else one array."""
    opened = {name: variable.open() for name, variable in arrays.items()}
    for name, first in opened.items():
        shape = (1, first.count, first.is_complex)
        alike = [
            n for n, one in opened.items() if (one.channels, one.count, one.is_complex) == shape
        ]
        if numbers := headings.numbers_of(alike):
            alike = [name for _, name in sorted(zip(numbers, alike, strict=True))]
        if first.is_complex and numbers and len(alike) == 2:
            return alike
        if first.is_complex or first.channels in (2, 4):
            return [name]
        if len(alike) > 1:
            return alike[: 4 if len(alike) >= 4 else 2]
    return []


def _advice(arrays: Mapping[str, Variable]) -> str:
    if choice := _working_choice(arrays) or list(arrays)[:1]:
        option = f"--variable {shlex.quote(','.join(choice))}"
        return f". Name the arrays of one capture in the order XI, XQ, YI, YQ, as in {option}"
    return ""


def _find(name: str, variables: Mapping[str, Variable]) -> str:
    """Find a variable by its name in any letter case, or by the structure that it alone fills."""
    wanted = name.strip("/").replace("/", ".").casefold()
    long = [known for known, one in variables.items() if one.length >= _MIN_SAMPLES]
    for matches in (
        [known for known in variables if known == name],
        [known for known in variables if known.casefold() == wanted],
        [known for known in long if f".{wanted}." in f".{known.casefold()}."],
    ):
        if len(matches) == 1:
            return matches[0]
    listing = _listing({known: variables[known] for known in long} or variables)
    raise InputError(f"{name!r} is none of its arrays: {listing}")


def _settings(
    variables: Mapping[str, Variable],
    arrays: Collection[str],
    chosen: Sequence[str],
    parts: Sequence[Traces],
) -> Iterator[Setting]:
    """Yield the short arrays that describe the chosen ones, each with the channels that it does."""
    ends = list(accumulate(part.channels for part in parts))
    spans = [range(end - part.channels, end) for end, part in zip(ends, parts, strict=True)]
    for name, variable in variables.items():
        if name in chosen or not 0 < variable.size == variable.length < _MIN_SAMPLES:
            continue
        values = tuple(variable.open().read(0, variable.length)[0].real.astype(float).tolist())
        owners, rest = _owners(name, chosen, arrays), name
        if owners is None and (marked := _marked(name, chosen)):
            owners, rest = marked
        if owners is None:
            # A value for each array stands in the file's order, whichever the user has chosen.
            if 1 < len(values) == len(arrays) and set(chosen) <= set(arrays):
                values = tuple(values[list(arrays).index(one)] for one in chosen)
            yield Setting(name, values)
        elif owners:
            yield Setting(rest, values, [at for owner in owners for at in spans[owner]])


def _owners(name: str, chosen: Sequence[str], arrays: Collection[str]) -> list[int] | None:
    """Return which of the chosen arrays a variable describes, or None for all.

    It describes those in its own structure, or all if that structure holds no samples.
    """
    structure = name.rpartition(".")[0] + "."
    inside = [at for at, one in enumerate(chosen) if f"{one}.".startswith(structure)]
    has_samples = any(f"{one}.".startswith(structure) for one in (*chosen, *arrays))
    return inside if has_samples and len(inside) < len(chosen) else None


def _marked(name: str, chosen: Sequence[str]) -> tuple[list[int], str] | None:
    """Read `ch1_yinc`, `yinc_ch1` or `yinc1` as the `yinc` of the array `ch1`."""
    for at, label in enumerate(_labels(chosen) if len(chosen) > 1 else ()):
        marks = "|".join([re.escape(label), *re.findall(r"\d+$", label)])
        rest = re.sub(rf"(?i)(?<![^.])(?:{marks})_|(?:_|(?<=[a-z])(?=\d))(?:{marks})$", "", name)
        if rest != name:
            return [at], rest
    return None


def _listing(variables: Mapping[str, Variable]) -> str:
    entries = [
        f"{name} ({variable.obstacle or '×'.join(map(str, variable.shape)) or 1})"
        for name, variable in variables.items()
    ]
    return ", ".join(entries[:_MOST_LISTED] + ["…"] * (len(entries) > _MOST_LISTED))
