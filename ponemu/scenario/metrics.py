"""Resolves dotted paths against the type of a result, so that they can be checked before a run."""

from collections.abc import Collection, Iterator, Mapping
from functools import cache
from types import UnionType
from typing import (
    Any,
    NamedTuple,
    TypeAlias,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

from ponemu.results.model import Measurements
from ponemu.scenario.names import Misspelt, members

Names: TypeAlias = Mapping[str, Collection[str]]
"""The name of each ONU, with the names of its flows."""


class Metric(NamedTuple):
    """One place in a result, and the type of what stands there when it is measured."""

    keys: tuple[str | int, ...]
    kind: Any

    @property
    def path(self) -> str:
        """The keys as a dotted path."""
        return ".".join(map(str, self.keys))

    def value_in(self, result: Measurements) -> Any:
        """Return the value at this place in a result, or None if it was not measured."""
        value: Any = result
        for key in self.keys:
            value = None if value is None else value[key]
        return value


def names_in(result: Measurements) -> Names:
    """Return the names in a result. Release 0.1.0 stored no flows."""
    return {name: onu.get("flows", ()) for name, onu in result["onus"].items()}


def find_metrics(path: str, names: Names) -> list[Metric]:
    """Return every place that `path` names. Raises ValueError, with the cause, if there is none.

    Of several ONUs, it is enough that one has the flow that the path names.
    """
    found = list(_descend(Metric((), Measurements), path.split("."), names))
    if not found and names:
        flows = list(dict.fromkeys(flow for its_flows in names.values() for flow in its_flows))
        wanted = path.partition(".flows.")[2].partition(".")[0]
        raise ValueError(
            Misspelt(f"matches nothing: no such ONU has a flow {wanted!r}", wanted, flows)
        )
    if not found:
        raise ValueError(f"{path!r} matches nothing: there are no ONUs")
    return found


def _descend(at: Metric, parts: list[str], names: Names) -> Iterator[Metric]:
    if not parts:
        yield at
        return
    is_flows = len(at.keys) == 3 and at.keys[::2] == ("onus", "flows")
    children = _children(at.kind, names[str(at.keys[1])] if is_flows else names)
    keys, used = _matching_keys(children, parts)
    if not keys and not is_flows and (children or parts[0] != "*" or at.keys != ("onus",)):
        message = f"matches nothing: {at.path or 'a result'} has no {parts[0]!r}"
        raise ValueError(Misspelt(message, parts[0], list(map(str, children))))
    for key in keys:
        yield from _descend(Metric((*at.keys, key), children[key]), parts[used:], names)


def _matching_keys(children: dict[Any, Any], parts: list[str]) -> tuple[list[Any], int]:
    """Return the keys that the first parts name, and the parts used: a name may hold dots."""
    if parts[0] == "*":
        return list(children), 1
    by_text = {str(key): key for key in children}
    for used in range(len(parts), 0, -1):
        if names := members(".".join(parts[:used]), by_text):
            return [by_text[name] for name in names], used
    return [], 0


def _children(kind: Any, names: Collection[str]) -> dict[Any, Any]:
    if is_typeddict(kind):
        return _fields(kind)
    if get_origin(kind) is dict:
        return dict.fromkeys(names, get_args(kind)[1])
    if get_origin(kind) is list:
        return dict.fromkeys((0, 1), get_args(kind)[0])
    return {}


@cache
def _fields(kind: type) -> dict[str, Any]:
    return {
        name: get_args(hint)[0] if get_origin(hint) in (Union, UnionType) else hint
        for name, hint in get_type_hints(kind).items()
    }
