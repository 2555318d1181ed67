"""Assigns a role to each stored channel: by --channels, by its name, or by its place."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError
from ponemu.lab.captures import headings
from ponemu.lab.captures.headings import COMPLEX_ORDERS, REAL_ORDERS, TIME
from ponemu.lab.captures.stored import FileContents
from ponemu.wording import counted

SKIP = "SKIP"

_SIGNALS: dict[str, tuple[int, complex]] = {
    "X": (0, 1),
    "Y": (1, 1),
    "XI": (0, 1),
    "XQ": (0, 1j),
    "YI": (1, 1),
    "YQ": (1, 1j),
}
"""Each role's polarisation, and its weight in it."""

_OTHER_PAIRINGS = (["XI", "YI", "XQ", "YQ"], ["XI", "YI", "YQ", "XQ"])
_RAMP_SAMPLES = 4096


def time_channels(contents: FileContents) -> list[int]:
    """Return the stored channels that hold times or an index."""
    traces = contents.traces
    head = traces.read(0, min(traces.count, _RAMP_SAMPLES))
    return [
        channel
        for channel, name in enumerate(contents.names or [""] * traces.channels)
        if is_ramp(head[channel]) or headings.role_of(name) == TIME
    ]


def assign_roles(contents: FileContents, option: str | None, can_join: bool = True) -> list[str]:
    """Return a role for each stored channel. A leading minus marks an inverted one."""
    traces, times = contents.traces, time_channels(contents)
    orders = COMPLEX_ORDERS if traces.is_complex else REAL_ORDERS
    names = [n for at, n in enumerate(contents.names or [""] * traces.channels) if at not in times]
    found = counted(len(names), f"{'complex' if traces.is_complex else 'real'} channel")
    if contents.names:
        found += f" (headed {', '.join(contents.names)})"
    if len(names) < len(orders[0]):
        advice = "save them side by side, or name a file for each and add --join"
        raise InputError(
            f"it holds {found}, but coherent detection needs I and Q{f': {advice}' * can_join}"
        )
    # A real channel is never a whole polarisation: the X and Y of a plot say nothing about it.
    stated = [role if role in orders[1] else None for role in headings.stated_roles(names)]
    numbers = None if contents.is_in_order else headings.numbers_of(names)
    likeliest = _likeliest(stated, numbers, orders)
    example = f"as in --channels {','.join(_with_times(likeliest, times))}"
    if option is not None:
        if chosen := _chosen_roles(option, len(names), times, orders):
            return chosen
        raise InputError(
            f"the list {option} does not fit its {found}. Give each a role, in file order: "
            f"{' and '.join(orders[0])} once, {' and '.join(orders[2])} once if present, "
            f"{TIME} for time and {SKIP} for the rest, {example}"
        )
    if sorted(filter(None, stated)) == orders[1] or sorted(map(str, stated)) in orders:
        return _with_times([role or SKIP for role in stated], times)
    if not any(stated) and likeliest in orders:
        return _with_times(likeliest, times)
    raise InputError(f"it is unclear what its {found} are. Say so in file order, {example}")


def other_orders(roles: Sequence[str]) -> Iterator[list[str]]:
    """Yield the roles with four real channels paired in each of the other ways."""
    signals = [at for at, role in enumerate(roles) if role not in (TIME, SKIP)]
    for order in (REAL_ORDERS[1], *_OTHER_PAIRINGS) if len(signals) == 4 else ():
        other = [order[signals.index(at)] if at in signals else one for at, one in enumerate(roles)]
        if other != list(roles):
            yield other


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


def is_ramp(values: NDArray[Any]) -> bool:
    """Return whether the values rise steadily, as only a time or index column does."""
    ramp = values.real.astype(np.float64)
    ramp = ramp[np.isfinite(ramp)]
    if ramp.size < 8 or ramp[-1] <= ramp[0]:
        return False
    line = np.linspace(ramp[0], ramp[-1], ramp.size)
    return bool(np.abs(ramp - line).max() < 0.2 * (ramp[-1] - ramp[0]))


def _likeliest(
    stated: Sequence[str | None], numbers: Sequence[int] | None, orders: Sequence[list[str]]
) -> list[str]:
    """Return roles that would be accepted: as stated, or by number, or else in file order."""
    if sorted(filter(None, stated)) in orders:
        return [role or SKIP for role in stated]
    order = orders[len(stated) >= len(orders[1])]
    ranks = np.argsort(np.argsort(numbers or range(len(stated)))).tolist()
    return [order[rank] if rank < len(order) else SKIP for rank in ranks]


def _chosen_roles(
    option: str, signal_count: int, times: Sequence[int], orders: Sequence[list[str]]
) -> list[str] | None:
    words = option.upper().replace(",", " ").split()
    roles = [re.sub(r"^(-?)([IQ])$", r"\1X\2", word) for word in words]
    if len(roles) == signal_count and TIME not in roles:
        roles = _with_times(roles, times)
    signals = sorted(role.removeprefix("-") for role in roles if role not in (TIME, SKIP))
    return roles if len(roles) == signal_count + len(times) and signals in orders else None


def _with_times(signals: Sequence[str], times: Sequence[int]) -> list[str]:
    remaining = iter(signals)
    return [TIME if at in times else next(remaining) for at in range(len(signals) + len(times))]
