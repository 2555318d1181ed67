"""Oscilloscope CSV. The text is converted once, into a scratch file of numbers."""

import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError
from ponemu.lab.captures import stored
from ponemu.lab.captures.formats import csv_layout, csv_rows, csv_title
from ponemu.lab.captures.formats.csv_cells import filled, parsed, split, without_markers
from ponemu.lab.captures.formats.csv_layout import CsvLayout
from ponemu.lab.captures.formats.encoding import encoding_of
from ponemu.lab.captures.stored import CaptureSource, FileContents
from ponemu.wording import counted

_HEAD_LINES, _MOST_HEAD_LINES = 300, 100_000
_TWO_NUMBERS = re.compile(r"\d[\s\"]*[,;|\s][\s\"]*[-+−(]*\d")
_BATCH_CELLS = 50_000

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
    try:
        head = _head(text)
        if head and (delimiter := csv_rows.row_delimiter(head[-1])):
            return csv_rows.read_rows(source, chain(head, text), delimiter)
        return _read_columns(source, head, text)
    except csv.Error as error:
        raise InputError(f"it is not CSV text ({error})") from None


def _head(text: Iterator[str]) -> list[str]:
    """Read past any title and empty rows, well into the table, or up to a channel's long row."""
    head, rows = [], 0
    for line in islice(text, _MOST_HEAD_LINES):
        head.append(line)
        rows += bool(_TWO_NUMBERS.search(line, 0, 200)) and not line.rstrip(" ").endswith(",,\n")
        rows += len(_TWO_NUMBERS.findall(line, 0, 200)) > 1
        if rows >= 2 * _HEAD_LINES or csv_rows.row_delimiter(line):
            break
    return head


def _read_columns(source: CaptureSource, head: list[str], rest: Iterator[str]) -> FileContents:
    layout = csv_layout.find_layout(head)
    dtype, title = np.dtype(complex if layout.is_complex else float), head[: layout.title_lines]
    body = _whole_lines(source, layout, chain(head[layout.title_lines :], rest))
    lines = _table_lines(source, layout, enumerate(body, layout.title_lines + 1))
    scratch, count, gaps = source.scratch_file(), 0, list[range]()
    while batch := list(islice(lines, _BATCH_CELLS // layout.width + 1)):
        values = _plain_values(layout, batch, dtype)
        if values is None:
            rows = list(_full_rows(source, layout, batch, lines))
            _mark_gaps(layout, rows, count, gaps)
            values = parsed(source, rows, dtype)
        scratch.write(without_markers(values).tobytes())
        count += len(values)
    if gaps:
        source.warn(
            f"it has {counted(sum(map(len, gaps)), 'empty row', ',')} with a time and no values, "
            f"the first at sample {gaps[0].start:,}; they count as zero"
        )
    if layout.notes_column is not None:
        source.warn(f"the notes in column {layout.notes_column + 1} and beyond were not used")
    # Tektronix lists its settings beside the first rows.
    beside = head[layout.title_lines :][:32] if layout.columns[0] > 1 else []
    asides = [
        layout.delimiter.join(split(line, layout.delimiter)[: layout.columns[0]]) for line in beside
    ]
    return FileContents(
        stored.binary_traces(scratch, 0, dtype, layout.width, count, interleaved=True),
        csv_title.column_names(title, layout.delimiter, layout.columns),
        settings=csv_title.settings_in([*title, *asides], layout.delimiter),
        gaps=gaps,
    )


def _table_lines(
    source: CaptureSource, layout: CsvLayout, lines: _Lines
) -> Iterator[tuple[int, str]]:
    """Leave out blank lines and comments. Without times, a row of empty cells may be a sample."""
    empty: list[int] = []
    comments: list[int] = []
    padding = f'{layout.delimiter}"\x1a \t\n'
    for line, text in lines:
        content = text.strip(padding)
        if content.startswith(("# ", "%")):
            comments.append(line)
        elif content:
            if empty and not source.salvage:
                raise InputError(
                    f"line {empty[0]} is empty, and no column of times says whether a sample is "
                    "missing there; delete the line, or add --salvage to read it as zero"
                )
            yield from (
                (at, layout.delimiter.join(["nan"] * (layout.columns[-1] + 1))) for at in empty
            )
            empty.clear()
            yield line, text
        elif not layout.clocks and layout.delimiter != " " and layout.delimiter in text:
            empty.append(line)
    if comments:
        source.warn(f"{counted(len(comments), 'comment')} from line {comments[0]} on went unused")


def _mark_gaps(
    layout: CsvLayout, rows: list[tuple[int, list[str]]], first: int, gaps: list[range]
) -> None:
    """Fill each row that has a time and no values with NaN, and add it to the gaps."""
    for index, (_, cells) in enumerate(rows, first):
        if layout.clocks and [at for at, cell in enumerate(cells) if cell.strip()] == layout.clocks:
            cells[:] = [cell.strip() or "nan" for cell in cells]
            start = gaps.pop().start if gaps and gaps[-1].stop == index else index
            gaps.append(range(start, index + 1))


def _plain_values(layout: CsvLayout, batch: _Lines, dtype: np.dtype[Any]) -> NDArray[Any] | None:
    """Parse a batch quickly, or return None unless each line is a full row of plain numbers."""
    comma = "," if layout.delimiter == "," else "."
    texts = [line.rstrip(f"{layout.delimiter}\n ").replace(",", comma) for _, line in batch]
    try:
        values = np.loadtxt(texts, dtype, None, layout.delimiter.strip(" ") or None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == layout.width else None


def _rows(layout: CsvLayout, lines: _Lines) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of every row that has any in the table."""
    for line, text in lines:
        cells = csv_layout.table_cells(split(text, layout.delimiter), layout.columns)
        if layout.clocks == [0] and len(cells) == 1 and text.endswith("\n"):  # a time alone
            cells += [""] * (layout.width - 1)
        if filled(cells):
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
        if not line.endswith("\n") and (cells := filled(split(line, layout.delimiter))):
            written = csv_layout.format_of(cells[-1])
            if written != layout.last_format and layout.last_format.startswith(written):
                source.refuse_unless_salvaging(f"it is truncated inside the value {cells[-1]!r}")
                return
        yield line
