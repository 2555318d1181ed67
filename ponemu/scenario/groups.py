"""Turns the entries of `onus` into single ONUs, each with its draws and its serial number."""

import zlib
from collections.abc import Callable
from typing import Any

from ponemu.scenario.fields import LocatedErrors, with_draws
from ponemu.scenario.nodes import MAX_ONUS, OnuSection

VENDOR = "PEMU"


def check_onu_count(entries: Any) -> Any:
    """Count the ONUs as written, so that too many are refused before any is built."""
    if isinstance(entries, list | tuple):
        total = sum(map(_written_count, entries))
        if total > MAX_ONUS:
            raise ValueError(f"a count of {total} ONUs is over the limit of {MAX_ONUS}")
    return entries


def _written_count(entry: Any) -> int:
    """A count may be written 3, 3.0 or "3". Any other is refused later."""
    try:
        return max(int(float(entry["count"])), 1)
    except (TypeError, LookupError, ValueError, OverflowError):
        return 1


def expand_entry(entry: Any, validate: Callable[[Any], OnuSection], seed: int) -> list[OnuSection]:
    """Return the ONU that an entry describes, or the members of its group."""
    if not isinstance(entry, dict):
        return [validate(entry)]

    def build(written: dict[str, Any]) -> OnuSection:
        return validate(with_draws(written, (seed, str(written.get("name")))))

    onu = build(entry)
    if onu.count is None:
        return [onu]
    return [build(member) for member in member_entries(entry, onu.count)]


def member_entries(group: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Return an entry for each member of a group. Serial numbers count up from the group's."""
    entries = [group | {"name": f"{group['name']}-{n + 1}", "count": None} for n in range(count)]
    if serial := group.get("serial"):
        for index, entry in enumerate(entries):
            entry["serial"] = _serial(serial[:4], int(serial[4:], 16) + index)
    return entries


def join_entries(entries: list[list[OnuSection]]) -> list[OnuSection]:
    """Return all ONUs in the order written, each with a serial number. Names must be unique."""
    onus: dict[str, OnuSection] = {}
    for index, entry in enumerate(entries):
        for onu in entry:
            if onu.name in onus:
                raise LocatedErrors({(index, "name"): f"duplicate ONU name {onu.name!r}"})
            onus[onu.name] = onu
    check_onu_count(list(onus))
    taken = {onu.serial for onu in onus.values()}
    return [onu if onu.serial else _with_derived_serial(onu, taken) for onu in onus.values()]


def _with_derived_serial(onu: OnuSection, taken: set[str]) -> OnuSection:
    number = zlib.crc32(onu.name.encode())
    while (serial := _serial(VENDOR, number)) in taken:
        number += 1
    taken.add(serial)
    return onu.model_copy(update={"serial": serial})


def _serial(vendor: str, number: int) -> str:
    return f"{vendor}{number % 2**32:08X}"
