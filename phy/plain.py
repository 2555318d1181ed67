"""Turns a caller's numbers and arrays into Python's own, which neither overflow nor round."""

import copy
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any


def plain(value: Any) -> Any:
    """Return a copy made of int, float, str, bool, list and dict. Other objects stay as they are.

    A single-precision number becomes what it prints as, so `float32(0.1)` is 0.1.
    """
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        copied = copy.copy(value) if isinstance(value, dict) else {}  # a subclass may know more
        copied.update({key: plain(item) for key, item in value.items()})
        return copied
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        return _from_array(value.__array__())
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real | Decimal) else value


def make_fields_plain(instance: object, *names: str) -> None:
    """Apply `plain` to these fields of a frozen dataclass. Sequences become tuples."""
    for name in names:
        value = plain(getattr(instance, name))
        object.__setattr__(instance, name, tuple(value) if isinstance(value, list) else value)


def _from_array(array: Any) -> Any:
    if array.ndim:
        return [plain(item) for item in array]
    if array.dtype.kind == "f":
        return float(str(array[()]))
    return array.item() if array.dtype.kind in "biuUO" else str(array)
