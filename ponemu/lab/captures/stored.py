"""The form that every format is reduced to: channels that stay on disk until they are read."""

import math
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError

SCAN_SAMPLES = 1 << 17
MAX_CHANNELS = 64


@dataclass(frozen=True)
class Traces:
    """Channels of equal length. `read(start, stop)` gives shape (channels, stop − start)."""

    channels: int
    count: int
    read: Callable[[int, int], NDArray[Any]]
    is_complex: bool
    is_unsigned: bool = False

    def scan(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield all samples a stretch at a time, each stretch with the index of its first."""
        for start in range(0, self.count, SCAN_SAMPLES):
            yield start, self.read(start, min(start + SCAN_SAMPLES, self.count))


@dataclass(frozen=True)
class Setting:
    """A named number beside the samples, such as a rate or a scale, or one for each channel."""

    name: str
    values: Sequence[float]
    channels: Sequence[int] | None = None
    """The stored channels that it describes, or None for all."""

    @property
    def short_name(self) -> str:
        """Its name without the structures that it lies in."""
        return self.name.rpartition(".")[2]

    @property
    def key(self) -> str:
        """The letters and digits of its short name, in lower case."""
        return re.sub(r"[\W_]", "", self.short_name.lower())


@dataclass(frozen=True)
class FileContents:
    """A file's traces, and what it says about them."""

    traces: Traces
    names: Sequence[str] | None = None
    is_in_order: bool = False
    """Whether the user has put the channels in order, whatever their numbers say."""
    settings: Sequence[Setting] = ()
    clocks: Mapping[str, Traces] = field(default_factory=dict)
    """Time axes that are stored apart from the channels, by name."""
    gaps: Sequence[range] = ()
    """Samples that the file says were not recorded. The traces hold NaN there."""
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CaptureSource:
    """A file to read, the user's options for it, and the files that stay open for its sake."""

    path: Path
    variable: str | None
    segment: int | None
    salvage: bool
    files: ExitStack
    warn: Callable[[str], None]

    def open(self, path: Path) -> IO[bytes]:
        """Open a file that stays open as long as the capture does."""
        return self.files.enter_context(path.open("rb"))

    def scratch_file(self) -> IO[bytes]:
        """Make a temporary file that lasts as long as the capture does."""
        return self.files.enter_context(tempfile.TemporaryFile())

    def unpacked(self, stream: Any) -> IO[bytes]:
        """Copies a compressed stream to a scratch file, where it can be read in any order."""
        file = self.scratch_file()
        with stream:
            shutil.copyfileobj(stream, file)
        file.seek(0)
        return file

    def refuse_unless_salvaging(self, damage: str) -> None:
        """Raise `InputError` about the damage, or warn of it if the user gave --salvage."""
        if not self.salvage:
            raise InputError(f"{damage}; copy it again, or add --salvage to read what is there")
        self.warn(f"{damage}; what is there was read")


def size_of(file: IO[bytes]) -> int:
    """Return a file's size in bytes, and leave it positioned at its end."""
    return file.seek(0, os.SEEK_END)


def is_table(shape: Sequence[int]) -> bool:
    """Return whether an array of this shape can be channels × samples, either way round."""
    sides = sorted(side for side in shape if side != 1)
    return len(sides) < 2 or (len(sides) == 2 and sides[0] <= MAX_CHANNELS)


def orient(shape: Sequence[int]) -> tuple[int, int, bool]:
    """Return a C-ordered array's channels, its samples, and whether time is its outer axis.

    Time runs along the longer axis.
    """
    if 0 in shape:
        raise InputError("it holds no samples")
    if not is_table(shape):
        raise InputError(f"an array of shape {tuple(shape)} is not channels × samples")
    count = max(shape, default=1)
    outer = next((side for side in shape if side != 1), 1)
    return math.prod(shape) // count, count, outer == count


def binary_traces(
    file: IO[bytes],
    offset: int,
    dtype: np.dtype[Any],
    channels: int,
    count: int,
    interleaved: bool,
) -> Traces:
    """Open raw numbers in a file, stored sample by sample if `interleaved`, or else by channel."""

    def values(first: int, length: int) -> NDArray[Any]:
        file.seek(offset + first * dtype.itemsize)
        data = file.read(length * dtype.itemsize)
        if len(data) < length * dtype.itemsize:
            raise EOFError("it ends in the middle of its samples")
        return np.frombuffer(data, dtype)

    def read(start: int, stop: int) -> NDArray[Any]:
        if interleaved:
            return values(start * channels, (stop - start) * channels).reshape(-1, channels).T
        return np.stack([values(row * count + start, stop - start) for row in range(channels)])

    return Traces(channels, count, read, dtype.kind == "c", dtype.kind == "u")


def sliced_traces(array: Any) -> Traces:
    """Open an array that can be sliced: NumPy's, or an HDF5 dataset, perhaps of complex pairs."""
    channels, count, interleaved = orient(array.shape)
    axis = array.shape.index(count) if array.shape else None
    is_pairs = array.dtype.names is not None
    part = array.dtype[0] if is_pairs else array.dtype

    def read(start: int, stop: int) -> NDArray[Any]:
        index = () if axis is None else (slice(None),) * axis + (slice(start, stop),)
        values = np.asarray(array[index])
        if is_pairs:
            values = complex_of(*(values[name] for name in array.dtype.names))
        return values.reshape(-1, channels).T if interleaved else values.reshape(channels, -1)

    return Traces(channels, count, read, is_pairs or part.kind == "c", part.kind == "u")


def side_by_side(parts: Sequence[Traces]) -> Traces:
    """Return the channels of all these traces, which are equally long, as one."""
    if len(parts) == 1:
        return parts[0]
    return Traces(
        sum(part.channels for part in parts),
        parts[0].count,
        lambda start, stop: np.concatenate([part.read(start, stop) for part in parts]),
        parts[0].is_complex,
        any(part.is_unsigned for part in parts),
    )


def selected(traces: Traces, channels: Sequence[int]) -> Traces:
    """Return some of the channels, in this order."""
    rows = list(channels)
    return replace(traces, channels=len(rows), read=lambda *span: traces.read(*span)[rows])


def spliced(traces: Traces, spans: Mapping[int, range]) -> Traces:
    """Return spans of the traces, each from the sample that is its key, with NaN between them."""

    def read(start: int, stop: int) -> NDArray[Any]:
        kind = complex if traces.is_complex else float
        values = np.full((traces.channels, stop - start), np.nan, kind)
        for place, span in spans.items():
            if inside := span[max(start - place, 0) : max(stop - place, 0)]:
                at = max(place - start, 0)
                values[:, at : at + len(inside)] = traces.read(inside.start, inside.stop)
        return values

    return replace(traces, count=max(at + len(span) for at, span in spans.items()), read=read)


def complex_of(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex128]:
    """Return real + j·imaginary, without the arithmetic that would warn of infinities."""
    values = real.astype(np.complex128)
    values.imag = imaginary
    return values
