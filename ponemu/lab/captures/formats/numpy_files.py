"""NumPy's .npy and .npz. Only their headers are interpreted: nothing is ever unpickled."""

import zipfile
from dataclasses import dataclass, replace
from functools import partial
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ponemu.errors import InputError
from ponemu.lab.captures import stored
from ponemu.lab.captures.formats.variables import Variable, choose_variables, unreadable
from ponemu.lab.captures.stored import CaptureSource, FileContents, Traces

_PICKLED = "pickled Python objects, which are never loaded; save a plain numeric array"


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iufc"


def read_npy(source: CaptureSource) -> FileContents:
    """Read the one array of a .npy file."""
    return FileContents(_traces(source, source.open(source.path)))


def read_npz(source: CaptureSource) -> FileContents:
    """Read the samples from the named arrays of a .npz file."""
    archive = source.files.enter_context(zipfile.ZipFile(source.path))

    def open_member(member: str) -> Traces:
        return _traces(source, source.unpacked(archive.open(member)))

    variables = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                header = _header(file)
            name = member.removesuffix(".npy")
            if header.is_numeric:
                variables[name] = Variable(header.shape, partial(open_member, member))
            elif header.dtype.hasobject:
                variables[name] = unreadable("pickled Python objects, which are never loaded")
            elif header.dtype.names:
                variables[name] = unreadable("a table of records")
    return choose_variables(source, variables)


def _header(file: IO[bytes]) -> _Header:
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        return _Header(*read(file))
    except (ValueError, SyntaxError, TokenError):
        raise InputError("it is not a NumPy array, or is truncated in its header") from None


def _traces(source: CaptureSource, file: IO[bytes]) -> Traces:
    header = _header(file)
    if header.dtype.hasobject:
        raise InputError(f"it holds {_PICKLED}")
    if not header.is_numeric:
        raise InputError(f"it holds {header.dtype}, not real or complex numbers")
    offset = file.tell()
    shape = header.shape[::-1] if header.fortran_order else header.shape
    channels, count, interleaved = stored.orient(shape)
    present = (stored.size_of(file) - offset) // header.dtype.itemsize
    whole = present // channels if interleaved else present - (channels - 1) * count
    if whole <= 0:
        raise InputError("it is truncated, and no sample is left in every channel; copy it again")
    if whole < count:
        source.refuse_unless_salvaging(f"it is truncated after {whole} of {count} samples")
    traces = stored.binary_traces(file, offset, header.dtype, channels, count, interleaved)
    return replace(traces, count=min(whole, count))
