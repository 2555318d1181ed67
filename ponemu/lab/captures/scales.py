"""Turns converter counts and units such as mV into one scale for all channels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError
from ponemu.lab.captures.channels import time_channels
from ponemu.lab.captures.stored import FileContents, Setting, Traces

_GAIN_NAMES = (
    r"y(inc(r|rement)?|mult(iplier)?)|verticalgain|(volts?|v)per(count|bit|lsb|code)|lsb"
    r"|scal(e|ing)factors?",
    r"(y|vertical|channel)?scales?|(volts?|v)(per)?div",
)
"""The names of what a count is worth: first the exact ones, then those that are in proportion."""

_OFFSET_NAME = r"y(org|origin|zero)"
_REFERENCE_NAME = r"y(ref|reference|off)"
_SCALE_LIKE = r"scal|gain|mult|range|atten|lsb|factor|sensitiv|div|yinc"
_VOLT_PREFIX = re.compile(r"(?:^|[\W_])([mµμu]?)(?:V|[Vv]olts?)\W*$")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}

ByChannel = dict[int, float]


def scaled(contents: FileContents, warn: Callable[[str], None], is_alone: bool) -> FileContents:
    """Return the contents as (count − reference) · gain + offset, and in volts where they say so.

    A gain applies to whole numbers alone, since instruments state it beside volts too. In a file
    that is not joined to others only the ratios of the gains matter, so the largest becomes 1.
    """
    traces, times = contents.traces, time_channels(contents)
    signals = [channel for channel in range(traces.channels) if channel not in times]
    settings = _by_channel(contents.settings, signals, traces.channels)

    def stated(pattern: str) -> tuple[str, ByChannel]:
        found = ((key, values) for key, values in settings.items() if re.fullmatch(pattern, key))
        return next(found, ("", {}))

    gains, offsets = np.ones(traces.channels), np.zeros(traces.channels)
    used, stated_gains = max(map(stated, _GAIN_NAMES), key=lambda found: bool(found[1]))
    are_counts = bool(stated_gains) and _are_counts(traces, signals)
    if are_counts:
        _check(used, stated_gains, signals)
        for channel, gain in stated_gains.items():
            reference = stated(_REFERENCE_NAME)[1].get(channel, 0.0)
            gains[channel] = gain
            offsets[channel] = stated(_OFFSET_NAME)[1].get(channel, 0.0) - reference * gain
    for channel in signals if contents.names and not are_counts else ():
        if unit := _VOLT_PREFIX.search((contents.names or ())[channel]):
            gains[channel] = _PREFIXES[unit[1]]

    for key, values in settings.items():
        is_superseded = are_counts and re.fullmatch("|".join(_GAIN_NAMES), key)
        if re.search(_SCALE_LIKE, key) and len(set(values.values())) > 1 and not is_superseded:
            name = next(one.short_name for one in contents.settings if one.key == key)
            warn(f"{name} differs between its channels, which were read as stored, without it")
    if signals and is_alone:
        largest = np.abs(gains[signals]).max()
        gains[signals], offsets[signals] = gains[signals] / largest, offsets[signals] / largest
    if np.all(gains == 1) and not offsets.any():
        return contents
    return replace(contents, traces=_affine(traces, gains, offsets))


def _by_channel(
    settings: Sequence[Setting], signals: Sequence[int], channels: int
) -> dict[str, ByChannel]:
    """Return each setting's value for each signal. A channel's own overrides the file's."""
    found: dict[str, ByChannel] = {}
    for setting in sorted(settings, key=lambda one: one.channels is not None):
        span = setting.channels or range(channels)
        own, values = [channel for channel in span if channel in signals], list(setting.values)
        if len(values) == len(span):
            values = [value for at, value in zip(span, values, strict=True) if at in signals]
        if len(set(values)) == 1:
            values = values[:1] * len(own)
        places = own if len(values) == len(own) else range(-len(values), 0)  # of no known channel
        found.setdefault(setting.key, {}).update(zip(places, values, strict=True))
    return found


def _are_counts(traces: Traces, signals: Sequence[int]) -> bool:
    """Whether the first stretch that holds anything holds whole numbers alone."""
    for _, values in traces.scan():
        finite = np.nan_to_num(values[signals], posinf=0, neginf=0)
        if finite.any():
            return bool(np.all(finite == np.round(finite)))
    return False


def _check(key: str, gains: ByChannel, signals: Sequence[int]) -> None:
    if sorted(gains) != list(signals) or not all(np.isfinite(v) and v for v in gains.values()):
        listing = ", ".join(f"{gain:g}" for gain in gains.values())
        raise InputError(
            f"it holds converter counts, but its {key} ({listing}) does not give each of its "
            f"{len(signals)} channels a scale"
        )


def _affine(traces: Traces, gains: NDArray[Any], offsets: NDArray[Any]) -> Traces:
    def read(start: int, stop: int) -> NDArray[Any]:
        values: NDArray[Any] = traces.read(start, stop) * gains[:, None] + offsets[:, None]
        return values

    return replace(traces, read=read)
