"""Assigns a role to each stored channel: by --channels, by its name, or by its place."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError
from ponemu.lab.captures.stored import FileContents
from ponemu.wording import counted

TIME, SKIP = "T", "SKIP"

_SIGNALS: dict[str, tuple[int, complex]] = {
    "X": (0, 1),
    "Y": (1, 1),
    "XI": (0, 1),
    "XQ": (0, 1j),
    "YI": (1, 1),
    "YQ": (1, 1j),
}
"""Each role's polarisation, and its weight in it."""

_REAL_ORDERS = (["XI", "XQ"], ["XI", "XQ", "YI", "YQ"], ["YI", "YQ"])
_COMPLEX_ORDERS = (["X"], ["X", "Y"], ["Y"])

_FILLER = re.compile(
    r"\(.*?\)|\[.*?\]|\bin [mµμu]?v$|[ _/][mµμu]?v$|(channel|chan|ch)[ _]?\d*|pol(ari[sz]ation)?"
)
_TIME_NAME = re.compile(
    r"t|(t|times?|zeit|temps)(stamps?|axis)?(in)?([munpµμ]?(s|secs?|seconds?))?"
)
_NAME_PATTERNS = {
    "XI": "{x}?{i}|{i}{x}",
    "XQ": "{x}?{q}|{q}{x}",
    "YI": "{y}{i}|{i}{y}",
    "YQ": "{y}{q}|{q}{y}",
    "X": "e?x",
    "Y": "e?y",
}
_WORDS = {"x": "(?:e?x|h)", "y": "(?:e?y|v)", "i": "(?:i|re|real)", "q": "(?:q|im|imag)"}
_RAMP_SAMPLES = 4096


def role_of(name: str) -> str | None:
    """Return the role that a heading or variable name states, such as `Time (ns)` or `Qy [V]`."""
    lowered = re.sub(r"(re|real|im|imag)\((\w+)\)", r"\1\2", name.strip().lower())
    # The second form finds a role in the brackets themselves, as in "CH1 (XI)".
    for text in (_FILLER.sub("", lowered), "".join(re.findall(r"[(\[](\w\w)[)\]]", lowered))):
        letters = re.sub(r"[\W_]", "", text)
        if _TIME_NAME.fullmatch(letters):
            return TIME
        for role, pattern in _NAME_PATTERNS.items():
            if re.fullmatch(pattern.format(**_WORDS), letters):
                return role
    return None


def is_complete(roles: Sequence[str | None]) -> bool:
    """Return whether these roles make one or two whole polarisations, with each part once."""
    return sorted(map(str, roles)) in (*_REAL_ORDERS, *_COMPLEX_ORDERS)


def assign_roles(contents: FileContents, option: str | None) -> list[str]:
    """Return a role for each stored channel. A leading minus marks an inverted one."""
    traces = contents.traces
    orders = _COMPLEX_ORDERS if traces.is_complex else _REAL_ORDERS
    head = traces.read(0, min(traces.count, _RAMP_SAMPLES))
    stated = [role_of(name) for name in contents.names or [""] * traces.channels]
    roles = [TIME if _is_ramp(values) else role for values, role in zip(head, stated, strict=True)]
    signals = [role for role in roles if role != TIME]
    kind = "complex" if traces.is_complex else "real"
    found = counted(len(signals), f"{kind} channel")
    if contents.names:
        found += f" (headed {', '.join(contents.names)})"
    if option is not None:
        return _chosen_roles(option, roles, orders, found)
    if sorted(filter(None, signals)) in orders[1:2] or sorted(map(str, signals)) in orders:
        return [role or SKIP for role in roles]
    if not any(signals) and len(signals) in map(len, orders):
        return _with_times(orders[1][: len(signals)], roles)
    example = _with_times([*orders[1], *[SKIP] * len(signals)], roles)
    if len(signals) < len(orders[0]):
        raise InputError(
            f"it holds {found}, but coherent detection needs I and Q: save them side by side, "
            "or join several arrays with --variable"
        )
    raise InputError(
        f"it is unclear what its {found} are. Say so in file order, "
        f"as in --channels {','.join(example)}"
    )


def mixing_matrix(roles: Sequence[str]) -> NDArray[np.complex128]:
    """Return the (2, channels) matrix that turns stored channels into X and Y.

    A lone Y counts as X.
    """
    matrix = np.zeros((2, len(roles)), complex)
    for channel, role in enumerate(roles):
        if signal := _SIGNALS.get(role.removeprefix("-")):
            polarisation, weight = signal
            matrix[polarisation, channel] = -weight if role.startswith("-") else weight
    return matrix if matrix[0].any() else matrix[::-1]


def _chosen_roles(
    option: str, evident: Sequence[str | None], orders: Sequence[list[str]], found: str
) -> list[str]:
    words = option.upper().replace(",", " ").split()
    roles = [re.sub(r"^(-?)([IQ])$", r"\1X\2", word) for word in words]
    if len(roles) == len(evident) - evident.count(TIME) and TIME not in roles:
        roles = _with_times(roles, evident)
    signals = sorted(role.removeprefix("-") for role in roles if role not in (TIME, SKIP))
    if len(roles) != len(evident) or signals not in orders:
        raise InputError(
            f"--channels {option} does not fit its {found}. Give each a role, in file order: "
            f"{' and '.join(orders[0])} once, {' and '.join(orders[2])} once if present, "
            f"{TIME} for time and {SKIP} for the rest"
        )
    return roles


def _with_times(signals: Sequence[str], evident: Sequence[str | None]) -> list[str]:
    remaining = iter(signals)
    return [TIME if role == TIME else next(remaining) for role in evident]


def _is_ramp(values: NDArray[Any]) -> bool:
    """Whether the values rise steadily, as only a time or index column does."""
    ramp = values.real.astype(np.float64)
    ramp = ramp[np.isfinite(ramp)]
    if ramp.size < 8 or ramp[-1] <= ramp[0]:
        return False
    line = np.linspace(ramp[0], ramp[-1], ramp.size)
    return bool(np.abs(ramp - line).max() < 0.2 * (ramp[-1] - ramp[0]))
