"""MATLAB's .mat: v4, v5 to v7, and v7.3 (HDF5). Names are as MATLAB's: `scope(2).data{1}`.

SciPy can only load a v5 variable whole, so the few element types that hold numbers are walked here.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import h5py
import numpy as np
import scipy.io

from ponemu.errors import InputError
from ponemu.lab.captures import stored
from ponemu.lab.captures.formats.hdf5 import read_hdf5
from ponemu.lab.captures.formats.variables import Variable, choose_variables, unreadable
from ponemu.lab.captures.stored import CaptureSource, FileContents, Traces

_HEADER_BYTES = 128
_INFLATE_BYTES = 1 << 14  # deflate expands at most a thousandfold
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_CELL_CLASS, _STRUCT_CLASS, _NUMERIC_CLASSES, _UNSIGNED_CLASSES = (
    1,
    2,
    range(6, 16),
    (9, 11, 13, 15),
)
_OPAQUE_CLASS = 17
_OTHER_CLASSES = {
    3: "a MATLAB object",
    5: "a sparse matrix",
    _OPAQUE_CLASS: "a MATLAB table or object",
}


def read_mat(source: CaptureSource) -> FileContents:
    """Read the samples from a MATLAB file of any version."""
    file = source.open(source.path)
    header = file.read(_HEADER_BYTES)
    if h5py.is_hdf5(source.path):
        return read_hdf5(source)
    if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", b"\x1f\x8b")):
        raise InputError("it is in Octave's own format, not MATLAB's; write it with save('-v7', …)")
    if header[-2:] in (b"IM", b"MI") and not header.startswith(b"MATLAB 7.3"):
        byte_order = "<" if header[-2:] == b"IM" else ">"
        body = _Element(file, byte_order, 0, _HEADER_BYTES, stored.size_of(file) - _HEADER_BYTES)
        variables = dict(_v5_variables(source, body))
    else:
        variables = _v4_variables(file)
    return choose_variables(source, variables)


def _v4_variables(file: Any) -> dict[str, Variable]:
    file.seek(0)
    try:
        arrays = scipy.io.loadmat(file)
    except Exception:  # v4 has no signature, so any other file makes SciPy fail in any way
        raise InputError("it is not a MATLAB file, or is truncated") from None
    return {
        name: Variable(array.shape, partial(stored.sliced_traces, array))
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "iufc"
    }


@dataclass(frozen=True)
class _Element:
    """A tagged stretch of a v5 file."""

    file: IO[bytes]
    byte_order: str
    type: int
    offset: int
    size: int

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.type not in _NUMBER_TYPES:
            raise EOFError(f"numbers of the unknown type {self.type}")
        return np.dtype(self.byte_order + _NUMBER_TYPES[self.type])

    def content(self) -> bytes:
        self.file.seek(self.offset)
        return self.file.read(self.size)

    def integers(self) -> list[int]:
        return list(struct.unpack(f"{self.byte_order}{self.size // 4}i", self.content()))

    def children(self) -> Iterator["_Element"]:
        position, end = self.offset, self.offset + self.size
        while position < end:
            self.file.seek(position)
            kind, size = struct.unpack(f"{self.byte_order}II", self.file.read(8))
            if kind >> 16:  # up to four bytes share their tag's eight
                yield replace(self, type=kind & 0xFFFF, offset=position + 4, size=kind >> 16)
                position += 8
                continue
            if position + 8 + size > end:
                raise EOFError("it ends in the middle of a variable")
            yield replace(self, type=kind, offset=position + 8, size=size)
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def inflated(self, scratch: IO[bytes]) -> "_Element":
        """Appends the decompressed content to `scratch`."""
        inflater, start = zlib.decompressobj(), stored.size_of(scratch)
        self.file.seek(self.offset)
        for done in range(0, self.size, _INFLATE_BYTES):
            packed = self.file.read(min(_INFLATE_BYTES, self.size - done))
            scratch.write(inflater.decompress(packed))
        return replace(self, file=scratch, offset=start, size=scratch.tell() - start)


def _v5_variables(source: CaptureSource, body: _Element) -> Iterator[tuple[str, Variable]]:
    scratch = source.scratch_file()
    for element in body.children():
        inner = element.inflated(scratch).children() if element.type == _COMPRESSED else [element]
        for matrix in inner:
            yield from _matrix_variables(matrix)


def _matrix_variables(matrix: _Element, name: str = "") -> Iterator[tuple[str, Variable]]:
    parts = list(matrix.children()) if matrix.type == _MATRIX else []
    if len(parts) < 4:
        return
    flags, dimensions, stored_name, *content = parts
    array_class = flags.integers()[0] & 0xFF
    if array_class == _OPAQUE_CLASS:  # such an object has no dimensions, so its name comes sooner
        stored_name = dimensions
    name = name or stored_name.content().decode("latin-1")
    if array_class in _NUMERIC_CLASSES and name:  # MATLAB's own bookkeeping has no name
        shape = tuple(dimensions.integers())
        is_unsigned = array_class in _UNSIGNED_CLASSES
        yield name, Variable(shape, partial(_v5_traces, content, shape, is_unsigned))
    elif array_class == _CELL_CLASS:
        for number, cell in enumerate(content, 1):
            yield from _matrix_variables(cell, f"{name}{{{number}}}")
    elif array_class == _STRUCT_CLASS:
        width, labels = content[0].integers()[0], content[1].content().decode("latin-1")
        fields = [
            labels[at : at + width].partition("\0")[0] for at in range(0, len(labels), width or 1)
        ]
        members = content[2:] if fields else []
        for index, member in enumerate(members):
            element, field = divmod(index, len(fields))
            place = f"({element + 1})" if len(members) > len(fields) else ""
            yield from _matrix_variables(member, f"{name}{place}.{fields[field]}")
    elif array_class in _OTHER_CLASSES:
        yield name, unreadable(_OTHER_CLASSES[array_class])


def _v5_traces(parts: list[_Element], shape: tuple[int, ...], is_unsigned: bool) -> Traces:
    """Open a v5 array, whose real and imaginary parts are each stored by column in their
    own type.
    """
    layout = stored.orient(shape[::-1])
    real, *imaginary = (stored.binary_traces(p.file, p.offset, p.dtype, *layout) for p in parts)
    if not imaginary:
        return replace(real, is_unsigned=is_unsigned)
    return Traces(
        real.channels,
        real.count,
        lambda start, stop: stored.complex_of(
            real.read(start, stop), imaginary[0].read(start, stop)
        ),
        is_complex=True,
        is_unsigned=is_unsigned,
    )
