"""Takes a user's node factories to the workers of a sweep, and tells them apart when it resumes."""

import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

from ponemu.errors import InputError
from ponemu.rpc.nodes import NodeFactory
from ponemu.shadowing import PACKAGES

_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def pack_factories(factories: Mapping[str, NodeFactory]) -> bytes:
    """Pickle factories with their code, since a worker may have neither the file nor the notebook.

    Only installed packages are left for the worker to import.
    """
    parts = list(_parts(dict(factories), set()))
    names = {part.__name__ for part in parts if isinstance(part, ModuleType)}
    names |= {part.__module__ for part in parts if isinstance(part, FunctionType | type)}
    own = [sys.modules[name] for name in names - {"__main__"} if _is_users(name)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(dict(factories)))
    except Exception as error:
        raise InputError(f"factories: they cannot be sent to other processes: {error}") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def fingerprints(factories: Mapping[str, NodeFactory]) -> dict[str, str]:
    """Return a hash of each factory's own code and settings, which is the same in any process."""
    return {
        node: hashlib.sha256(repr([*map(_summary, _parts(factory, set()))]).encode()).hexdigest()[
            :20
        ]
        for node, factory in factories.items()
    }


def _is_users(module_name: object) -> bool:
    if not isinstance(module_name, str) or module_name not in sys.modules:
        return False
    if module_name.partition(".")[0] in ("ponemu", *PACKAGES):
        return False
    file = getattr(sys.modules[module_name], "__file__", None)
    is_installed = not file or any(map(Path(file).is_relative_to, _INSTALLED))
    return module_name == "__main__" or not (
        is_installed or "site-packages" in Path(file or "").parts
    )


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield a value and all that it is made of or refers to, as far as that is the user's."""
    yield value
    if id(value) in seen or isinstance(value, str | bytes | int | float):
        return
    seen.add(id(value))
    for part in _members(value):
        yield from _parts(part, seen)


def _members(value: Any) -> list[Any]:
    match value:
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case staticmethod() | classmethod():
            return [value.__func__]
        case dict():
            return [part for item in value.items() for part in item]
        case list() | tuple():
            return list(value)
        case CodeType():
            return [*value.co_consts, *value.co_names]
        case FunctionType() if _is_users(value.__module__):
            names = (part for part in _parts(value.__code__, set()) if isinstance(part, str))
            used = [value.__globals__[name] for name in names if name in value.__globals__]
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *used]
    is_module, is_class = isinstance(value, ModuleType), isinstance(value, type)
    if not _is_users(
        value.__name__ if is_module else (value if is_class else type(value)).__module__
    ):
        return []
    own = [
        part
        for name, part in getattr(value, "__dict__", {}).items()
        if callable(part) or name[:2] != "__"
    ]
    return [*own, *(value.__bases__ if is_class else [type(value)])]


def _summary(value: Any) -> Any:
    if isinstance(value, CodeType):
        return value.co_code
    if isinstance(value, str | bytes | int | float | complex | None):
        return value
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return (
        value.tobytes()
        if hasattr(type(value), "tobytes")
        else getattr(value, "__qualname__", type(value).__name__)
    )
