"""Picks the samples out of a file of named arrays, such as .mat or .npz."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ponemu.errors import InputError
from ponemu.lab.captures.channels import TIME, is_complete, role_of
from ponemu.lab.captures.stored import FileContents, Traces, is_table

_MIN_SAMPLES = 32
"""The shortest array that is taken for samples, unless --variable names a shorter one."""


@dataclass(frozen=True)
class Variable:
    """A numeric array, of which nothing is read until it is opened."""

    shape: tuple[int, ...]
    open: Callable[[], Traces]

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def length(self) -> int:
        """The length of the longest axis."""
        return max(self.shape, default=1)


def choose_variables(variables: Mapping[str, Variable], wanted: str | None) -> FileContents:
    """Choose the arrays that hold the samples.

    They are those that `wanted` names, or else the only array, or else arrays named like XI, XQ, YI
    and YQ.
    """
    arrays = {
        name: variable
        for name, variable in variables.items()
        if variable.length >= _MIN_SAMPLES and variable.size and is_table(variable.shape)
    }
    clocks = [n for n, v in arrays.items() if role_of(_base_name(n)) == TIME and v.size == v.length]
    if wanted is None:
        names = _default_choice({n: v for n, v in arrays.items() if n not in clocks})
    else:
        names = [_find(name.strip(), variables) for name in wanted.split(",")]
    parts = [variables[name].open() for name in names]
    if len({(part.count, part.is_complex) for part in parts}) > 1:
        raise InputError(
            f"{', '.join(names)} differ in length, or are not all real or all complex; "
            "name the arrays of one capture with --variable"
        )
    traces = _side_by_side(parts)
    clock = next((name for name in clocks if arrays[name].length == traces.count), "")
    return FileContents(
        traces,
        names=[_base_name(name) for name in names] if 1 < len(names) == traces.channels else None,
        numbers={
            name: float(variable.open().read(0, 1)[0, 0].real)
            for name, variable in variables.items()
            if variable.size == 1 and _belongs_to(name, names)
        },
        times=arrays[clock].open() if clock else None,
        times_name=_base_name(clock),
    )


def _default_choice(arrays: Mapping[str, Variable]) -> list[str]:
    if not arrays:
        raise InputError("it holds no numeric array that could be channels × samples")
    roles = [role_of(_base_name(name)) for name in arrays]
    all_vectors = all(variable.size == variable.length for variable in arrays.values())
    if len(arrays) == 1 or (all_vectors and is_complete(roles)):
        return list(arrays)
    raise InputError(
        f"it holds several variables: {_listing(arrays)}. Choose with --variable NAME, "
        "or join channels with --variable NAME,NAME,…"
    )


def _find(name: str, variables: Mapping[str, Variable]) -> str:
    if name in variables:
        return name
    matches = [known for known in variables if known.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(f"--variable {name!r} is none of its arrays: {_listing(variables)}")
    return matches[0]


def _side_by_side(parts: Sequence[Traces]) -> Traces:
    if len(parts) == 1:
        return parts[0]
    return Traces(
        sum(part.channels for part in parts),
        parts[0].count,
        lambda start, stop: np.concatenate([part.read(start, stop) for part in parts]),
        parts[0].is_complex,
        any(part.is_unsigned for part in parts),
    )


def _belongs_to(number: str, chosen: Sequence[str]) -> bool:
    """Return whether a named number describes the chosen arrays, and not another structure's."""
    structure = number.rpartition(".")[0]
    chosen_structures = {name.rpartition(".")[0] for name in chosen}
    return not structure or structure in chosen_structures or chosen_structures == {""}


def _base_name(name: str) -> str:
    return name.rpartition(".")[2]


def _listing(variables: Mapping[str, Variable]) -> str:
    return ", ".join(
        f"{name} ({'×'.join(map(str, variable.shape)) or 1})"
        for name, variable in variables.items()
    )
