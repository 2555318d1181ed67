"""Joins files that each hold some channels of one capture."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ponemu.errors import InputError
from ponemu.lab.captures import headings, stored
from ponemu.lab.captures.channels import time_channels
from ponemu.lab.captures.rate import AGREEMENT, check_starts, starts_s
from ponemu.lab.captures.stored import FileContents, Setting


class Part(NamedTuple):
    """One file of a capture, with its sample rate."""

    path: Path
    contents: FileContents
    rate_hz: float


def joined(
    parts: Sequence[Part], *, sorts: bool, salvage: bool, warn: Callable[[str], None]
) -> FileContents:
    """Put the signals of the files side by side, in the order given, without their time columns.

    With `sorts`, a file that heads its own channels Q and I has them put in order.
    """
    _check_alike(parts, salvage, warn)
    starts = [start for part in parts for start in starts_s(part.contents)[:1]]
    check_starts(starts if len(starts) == len(parts) else [], parts[0].rate_hz, warn)
    traces, names = [], []
    for part in parts:
        contents, times = part.contents, time_channels(part.contents)
        signals = [at for at in range(contents.traces.channels) if at not in times]
        own = [contents.names[at] if contents.names else "" for at in signals]
        roles = headings.stated_roles(own)
        if sorts and headings.is_complete(roles):
            _, signals, own = map(
                list, zip(*sorted(zip(roles, signals, own, strict=True)), strict=True)
            )
        traces.append(stored.selected(contents.traces, signals))
        names += own
    for source, stated in ("headings", names), ("names", [part.path.stem for part in parts]):
        roles = headings.stated_roles(stated)
        if sorts and headings.is_complete(roles) and roles != sorted(map(str, roles)):
            warn(f"the files count in the order given, though their {source} suggest another")
    count = min(one.count for one in traces)
    return FileContents(
        stored.side_by_side([replace(one, count=count) for one in traces]),
        settings=[Setting("sample_rate_hz", (parts[0].rate_hz,))],
        gaps=[gap for part in parts for gap in part.contents.gaps],
        fields=parts[0].contents.fields,
    )


def _check_alike(parts: Sequence[Part], salvage: bool, warn: Callable[[str], None]) -> None:
    if len({part.path.resolve() for part in parts}) < len(parts):
        raise InputError("one file is named twice")
    if len({part.contents.traces.is_complex for part in parts}) > 1:
        raise InputError("some hold real channels and some complex ones")
    rates_hz = [part.rate_hz for part in parts]
    if not math.isclose(min(rates_hz), max(rates_hz), rel_tol=AGREEMENT):
        listing = ", ".join(f"{rate_hz / 1e9:g}" for rate_hz in rates_hz)
        raise InputError(f"their sample rates differ ({listing} GS/s), so they are not one capture")
    counts = [part.contents.traces.count for part in parts]
    if len(set(counts)) > 1:
        problem = f"their lengths differ ({', '.join(map(str, counts))} samples)"
        if not salvage:
            raise InputError(f"{problem}; add --salvage to read them as far as the shortest goes")
        warn(f"{problem}, and all were read as far as the shortest goes")
