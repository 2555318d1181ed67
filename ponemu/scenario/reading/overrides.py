"""Changes to a scenario as written, by dotted key: `olt.codes`, `onus.north.drop_km`."""

import copy
from typing import Any

from ponemu.errors import InputError
from ponemu.scenario.groups import member_entries
from ponemu.scenario.names import members, suggestion
from ponemu.scenario.nodes import MAX_ONUS
from ponemu.scenario.reading.source import PlacedDict, parse_text


def parse_setting(setting: str) -> tuple[str, Any]:
    """Return the key and the value of a `--set KEY=VALUE`, whose value is YAML."""
    key, equals, text = setting.partition("=")
    key = key.strip()
    if not equals or not key:
        raise InputError(f"--set {setting}: should be KEY=VALUE, like olt.codes=64")
    return key, parse_text(text, f"--set {key}", key=key.rpartition(".")[2], numbered=False)


def override(data: PlacedDict, dotted_key: str, value: Any, place: str) -> None:
    """Set a value, making the sections on the way. `onus.*.KEY` sets it for every ONU."""
    _assign(data, dotted_key.split("."), value, place)


def _assign(container: Any, parts: list[str], value: Any, place: str, within: str = "") -> None:
    if isinstance(container, list):
        indices, used = _select(container, within, parts, place)
        for index in indices:
            if parts[used:]:
                _assign(container[index], parts[used:], value, place)
            else:
                container[index] = copy.deepcopy(value)
        return
    if not isinstance(container, dict):
        raise InputError(f"{place}: the value {container!r} has no {parts[0]!r} inside it")
    key, *rest = parts
    if not rest or container.get(key) is None:
        container[key] = PlacedDict(place) if rest else copy.deepcopy(value)
        if isinstance(container, PlacedDict):
            container.places[key] = place
    if rest:
        _assign(container[key], rest, value, place, key)


def _select(items: list[Any], key: str, parts: list[str], place: str) -> tuple[list[int], int]:
    """Return the items that the first parts name, and the parts used: a name may hold dots."""
    if parts[0] == "*":
        return list(range(len(items))), 1
    for used in range(len(parts), 0, -1):
        name = ".".join(parts[:used])
        _split_group_of(name, items)
        names = _names(items)
        if found := members(name, names):
            return [names[one] for one in found], used
    if parts[0].isdecimal() and int(parts[0]) < len(items):
        return [int(parts[0])], 1
    if names:
        noun = "flow" if key == "flows" else "ONU"
        raise InputError(f"{place}: unknown {noun} {parts[0]!r}{suggestion(parts[0], names)}")
    raise InputError(f"{place}: no item {parts[0]!r} in a list of {len(items)}, counted from 0")


def _names(items: list[Any]) -> dict[str, int]:
    return {
        str(one["name"]): i
        for i, one in enumerate(items)
        if isinstance(one, dict) and "name" in one
    }


def _split_group_of(name: str, items: list[Any]) -> None:
    """If `name` is a member of a group, write the group out, so that it alone can be changed."""
    index = _names(items).get(name.rpartition("-")[0])
    if index is None or name in _names(items):
        return
    group = items[index]
    if isinstance(group.get("count"), int) and 0 < group["count"] <= MAX_ONUS:
        entries = [copy.deepcopy(group) for _ in range(group["count"])]
        for entry, member in zip(entries, member_entries(group, len(entries)), strict=True):
            entry.update(copy.deepcopy(member))
        items[index : index + 1] = entries
