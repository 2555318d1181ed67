"""HDF5, as oscilloscopes, h5py and MATLAB's v7.3 write it. Groups are named `scope.data`."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
import numpy as np

from ponemu.errors import InputError
from ponemu.lab.captures import stored
from ponemu.lab.captures.formats.variables import Variable, choose_variables, unreadable
from ponemu.lab.captures.stored import CaptureSource, FileContents

_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
"""The fields of a compound type that make a complex number."""
_MOST_DEPTH = 8


def read_hdf5(source: CaptureSource) -> FileContents:
    """Read the samples from an HDF5 file's datasets, and their settings from its attributes."""
    if not h5py.is_hdf5(source.path):
        raise InputError("it is not an HDF5 file")
    root = source.files.enter_context(h5py.File(source.path, "r"))
    return choose_variables(source, dict(_variables(root, "", depth=0)))


def _variables(node: Any, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    if depth > _MOST_DEPTH:  # links can form a loop
        return
    for key in node.attrs:
        with suppress(TypeError, ValueError):  # text that is no number, or a type without one
            if not key.startswith("MATLAB_") and (value := np.array(node.attrs[key], float)).size:
                yield (
                    _inside(name, key),
                    Variable(value.shape, partial(stored.sliced_traces, value)),
                )
    if isinstance(node, h5py.Dataset):
        yield from _dataset(node, name, depth)
    elif isinstance(node, h5py.Group):
        for key in node:
            # MATLAB keeps the contents of cells under #refs#, where `_dataset` finds them.
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _variables(node[key], _inside(name, key), depth + 1)


def _dataset(node: Any, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
    if node.shape is None or kind in ("char", "logical") or "MATLAB_empty" in node.attrs:
        return
    fields = tuple(field.lower() for field in node.dtype.names or ())
    if "MATLAB_object_decode" in node.attrs:
        yield name, unreadable(f"a MATLAB {kind}")
    elif node.dtype.kind in "iufc" or fields in _PAIRS:
        shape = node.shape[::-1] if kind else node.shape
        yield name, Variable(shape, partial(stored.sliced_traces, node))
    elif h5py.check_ref_dtype(node.dtype) and node.size <= stored.MAX_CHANNELS:
        structure, _, field = name.rpartition(".")
        for number, reference in enumerate(np.ravel(node[()]), 1):
            element = f"{name}{{{number}}}" if kind == "cell" else f"{structure}({number}).{field}"
            if reference:
                yield from _variables(node.file[reference], element, depth + 1)
    elif fields and node.size == 1:  # Keysight keeps settings in such records
        for field in node.dtype.names:
            if node.dtype[field].kind in "iuf":
                value = np.ravel(node[field])
                yield _inside(name, field), Variable((), partial(stored.sliced_traces, value))
    elif node.dtype.kind not in "SUO" or h5py.check_ref_dtype(node.dtype):
        yield name, unreadable("a table of records or references")


def _inside(group: str, member: str) -> str:
    return f"{group}.{member}" if group else member
