"""Oscilloscope CSV. The text is converted once, into a scratch file of numbers."""

import csv
import gzip
import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError
from ponemu.lab.captures import stored
from ponemu.lab.captures.formats import csv_layout
from ponemu.lab.captures.formats.csv_layout import CsvLayout
from ponemu.lab.captures.formats.encoding import encoding_of
from ponemu.lab.captures.stored import CaptureSource, FileContents

_HEAD_LINES = 300
_BATCH_CELLS = 50_000
_OUT_OF_RANGE = (9.9e37, 9.91e37)
"""What SCPI instruments write for infinity and for NaN."""

_Lines: TypeAlias = Iterable[tuple[int, str]]
"""Lines of text, each with its line number."""


def read_csv(source: CaptureSource) -> FileContents:
    """Read a table of numbers from delimited text, which may be gzipped."""
    file = source.open(source.path)
    if source.path.suffix.lower() == ".gz":
        file = source.unpacked(gzip.open(file))  # noqa: SIM115
    encoding = encoding_of(file.read(1 << 16))
    file.seek(0)
    text = source.files.enter_context(io.TextIOWrapper(file, encoding, errors="replace"))
    head = list(islice(text, _HEAD_LINES))
    scratch, rows = source.scratch_file(), 0
    try:
        layout = csv_layout.find_layout(head)
        dtype = np.dtype(complex if layout.is_complex else float)
        body = _whole_lines(source, layout, chain(head[layout.title_lines :], text))
        lines = enumerate(body, layout.title_lines + 1)
        while batch := list(islice(lines, _BATCH_CELLS // layout.width + 1)):
            values = _plain_values(layout, batch, dtype)
            if values is None:
                values = _values(source, list(_full_rows(source, layout, batch, lines)), dtype)
            values[np.isin(np.abs(values), _OUT_OF_RANGE)] = np.nan
            scratch.write(values.tobytes())
            rows += len(values)
    except csv.Error as error:
        raise InputError(f"it is not CSV text ({error})") from None
    if layout.width > stored.MAX_CHANNELS:  # a row for each channel
        return FileContents(
            stored.binary_traces(scratch, 0, dtype, *stored.orient((rows, layout.width)))
        )
    traces = stored.binary_traces(scratch, 0, dtype, layout.width, rows, interleaved=True)
    return FileContents(traces, layout.names, layout.numbers)


def _plain_values(layout: CsvLayout, batch: _Lines, dtype: np.dtype[Any]) -> NDArray[Any] | None:
    """Parse a batch quickly, or return None unless each line is a full row of plain numbers."""
    comma = "," if layout.delimiter == "," else "."
    texts = [line.rstrip(f"{layout.delimiter}\n ").replace(",", comma) for _, line in batch]
    if not all(texts):
        return None
    try:
        values = np.loadtxt(texts, dtype, None, layout.delimiter.strip(" ") or None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == layout.width else None


def _rows(layout: CsvLayout, lines: _Lines) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of every row that is not blank."""
    for line, text in lines:
        cells = csv_layout.table_cells(
            next(csv_layout.split([text], layout.delimiter), []), layout.columns
        )
        if cells and cells != ["\x1a"]:
            yield line, cells


def _full_rows(
    source: CaptureSource, layout: CsvLayout, batch: _Lines, later: _Lines
) -> Iterator[tuple[int, list[str]]]:
    rows = _rows(layout, batch)
    for line, cells in rows:
        if len(cells) == layout.width:
            yield line, cells
            continue
        shortfall = f"line {line} has {len(cells)} values where the others have {layout.width}"
        if any(chain(rows, _rows(layout, later))):
            raise InputError(f"{shortfall}; mend that line, with NaN for a missing value")
        source.refuse_unless_salvaging(f"it is truncated: {shortfall}")


def _whole_lines(source: CaptureSource, layout: CsvLayout, lines: Iterator[str]) -> Iterator[str]:
    """Leaves out a last line that stops inside a number: 1.25e-03 must not be read as 1.25."""
    for line in lines:
        if not line.endswith("\n") and (
            cells := csv_layout.filled(next(csv_layout.split([line], layout.delimiter)))
        ):
            written = csv_layout.format_of(cells[-1])
            if written != layout.last_format and layout.last_format.startswith(written):
                source.refuse_unless_salvaging(f"it is truncated inside the value {cells[-1]!r}")
                return
        yield line


def _values(
    source: CaptureSource, batch: list[tuple[int, list[str]]], dtype: np.dtype[Any]
) -> NDArray[Any]:
    try:
        return np.array([cells for _, cells in batch], dtype)
    except ValueError:
        rows = [[_value(source, line, cell, dtype) for cell in cells] for line, cells in batch]
        return np.array(rows, dtype)


def _value(source: CaptureSource, line: int, cell: str, dtype: np.dtype[Any]) -> float | complex:
    value = csv_layout.number(cell)
    if isinstance(value, float) or (value is not None and dtype.kind == "c"):
        return value
    if source.salvage:
        return np.nan
    raise InputError(
        f"line {line}: {cell[:40]!r} is not a number; mend it, or add --salvage to read it as zero"
    )
