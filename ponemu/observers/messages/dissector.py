"""A Lua dissector for Wireshark, generated from the declarations of the header and the messages."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files

from mac import fields
from mac.header import PSYNC, FrameParameters, Grant, GrantKind
from mac.messages import MESSAGE_TYPES
from ponemu.observers.messages.pcap import RECEIVED, TAMPERS, RecordKind


def lua_dissector() -> str:
    """Return the plug-in: tables of all layouts, and then the code that walks them."""
    messages = [
        f'  [{RecordKind[direction.name] << 8 | code}] = {{title = "{kind.title}", '
        f"fields = {_layout(f'ploam.{_identifier(kind.title)}', fields.layout(kind))}}},"
        for (direction, code), kind in MESSAGE_TYPES.items()
    ]
    kinds = {kind.value: kind.name.lower() for kind in GrantKind}
    lines = [
        "-- The dissector of ponemu's pcapng files. `ponemu trace --dissector` generates it.",
        f"local PSYNC_OCTETS = {len(PSYNC)}",
        f"local KINDS = {_names({kind.value: kind.name.lower() for kind in RecordKind})}",
        f"local RECEIVED = {_names({n: json.dumps(one) for n, one in enumerate(RECEIVED)})}",
        f"local TAMPERS = {_names({n: one or 'none' for n, one in enumerate(TAMPERS)})}",
        f"local GRANT_KINDS = {_names(kinds)}",
        f"local PARAMETERS = {_layout('header', fields.layout(FrameParameters))}",
        f"local GRANT = {_layout('grant', fields.layout(Grant))}",
        "local MESSAGES = {",
        *messages,
        "}",
        files(__package__).joinpath("dissector.lua").read_text(encoding="utf-8"),
    ]
    return "\n".join(lines)


def _identifier(title: str) -> str:
    return re.sub(r"\W", "_", title.lower())


def _names(names: Mapping[int, str]) -> str:
    return "{" + ", ".join(f'[{number}] = "{name}"' for number, name in names.items()) + "}"


def _layout(prefix: str, layout: Mapping[str, fields.WireField]) -> str:
    entries = [
        f'\n    {{path = "{prefix}.{name}", name = "{name}", octets = {field.octets}, '
        f'kind = "{type(field).__name__}", step = {getattr(field, "step", 1)}}},'
        for name, field in layout.items()
    ]
    return "{" + "".join(entries) + "}"
