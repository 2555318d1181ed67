"""Works out, from the first lines of a CSV file, how its table is written and where it starts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ponemu.errors import InputError
from ponemu.lab.captures.channels import is_ramp
from ponemu.lab.captures.formats.csv_cells import DELIMITERS, filled, number, split

_HIGHEST_CHANNEL = 16
_CHANNEL_NUMBER = r"\s*[0-9]{1,2}\s*"
_NO_NAME = re.compile(r"(?i)[-?*]*|#?n/?a|null|#[a-z/0]+[!?]|.*\d[.,．]\d+")
"""A gap, a spreadsheet's error, or a number with something wrong about it."""


@dataclass(frozen=True)
class CsvLayout:
    """A description of how a CSV file's table is written, and where it starts."""

    delimiter: str
    title_lines: int
    """How many lines come before the table's first row."""
    columns: Sequence[int]
    """Which cells of a row hold its numbers."""
    clocks: Sequence[int]
    """Which of those, counted from 0, hold times or an index."""
    last_format: str
    """How every number of the last column is written, if all are alike: see `format_of`."""
    is_complex: bool
    notes_column: int | None
    """The first cell to the right of the table that holds anything, if one does."""

    @property
    def width(self) -> int:
        """The number of columns in the table."""
        return len(self.columns)


def table_cells(cells: Sequence[str], columns: Sequence[int]) -> list[str]:
    """Return a row's part of the table, with its gaps but without settings or notes beside it."""
    kept, beyond = filled(cells), cells[columns[-1] + 1 :]
    if not kept or len(cells) <= columns[-1] or (beyond and _numeric_width(beyond)):
        return kept
    return [cells[column] for column in columns]


def format_of(cell: str) -> str:
    """Return the pattern that follows a number's whole part: `.000e000` for -12.345e-09."""
    return re.sub(r"[\d+-]", "0", cell.strip().lstrip("+-0123456789"))


def find_layout(head: Sequence[str]) -> CsvLayout:
    """Work out the layout from a file's first lines.

    The delimiter is the one that gives the most rows of several numbers, all of one width.
    """
    tables = {mark: [split(line, mark) for line in head] for mark in DELIMITERS}
    widths = {mark: _commonest_width(rows) for mark, rows in tables.items()}
    delimiter = max(widths, key=lambda mark: (widths[mark][0] > 1, widths[mark][1]))
    rows, (width, _) = tables[delimiter], widths[delimiter]
    if width == 0:
        raise InputError(f"there is no table of numbers in its first {len(head)} lines")
    sample = next(row for row in reversed(rows) if _numeric_width(row) == width)
    columns = [index for index, cell in enumerate(sample) if cell.strip()][:width]
    # Tektronix lists its settings beside the first rows; a single cell there is a row's label.
    table = [
        filled(row) if columns[0] == 1 and filled(row[:1]) else table_cells(row, columns)
        for row in rows
    ]
    start = next(index for index, cells in enumerate(table) if _starts_table(cells, width))
    if _numbers_channels(table[start], table[start + 1 :]):
        start = next(at for at in range(start + 1, len(table)) if _starts_table(table[at], width))
    full = [[number(cell) for cell in cells] for cells in table[start:] if len(cells) == width]
    values = np.array([row for row in full if None not in row], complex).reshape(-1, width).T
    clocks = [index for index, column in enumerate(values) if is_ramp(column)]
    formats = {format_of(cells[-1]) for cells in table[start:-1] if cells and cells[-1].strip()}
    notes = (
        at for row in rows[start:] for at in range(columns[-1] + 1, len(row)) if row[at].strip()
    )
    return CsvLayout(
        delimiter,
        title_lines=_first_row(rows, table, start, columns, clocks),
        columns=columns,
        clocks=clocks,
        last_format=formats.pop() if len(formats) == 1 else "",
        is_complex=any(isinstance(value, complex) for row in full for value in row),
        notes_column=next(notes, None),
    )


def _commonest_width(rows: Sequence[Sequence[str]]) -> tuple[int, int]:
    """Return the commonest width among the rows of numbers, and how many rows have it.

    Rows of one number, which may be times without values, count only if there are few others.
    """
    widths = Counter(filter(None, map(_numeric_width, rows)))
    if widths.total() - widths[1] >= 32:
        del widths[1]
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def _numeric_width(row: Sequence[str]) -> int:
    """How many numbers the row starts with, if nothing but notes follows them."""
    is_number = [number(cell) is not None for cell in filled(row)]
    width = sum(is_number)
    return width if all(is_number[:width]) else 0


def _starts_table(cells: Sequence[str], width: int) -> bool:
    """Return whether a row can be the table's first.

    A damaged row can, since skipping it as a title would shift every delay.
    """
    if not cells or (number(cells[0]) is None and not _has_damaged_start(cells, width)):
        return False
    numeric = sum(number(cell) is not None for cell in cells)
    return len(cells) <= width and numeric > width / 2


def _has_damaged_start(cells: Sequence[str], width: int) -> bool:
    """Return whether a row is a sample but for its first cell, and so no setting or heading."""
    is_heading = all(re.fullmatch(_CHANNEL_NUMBER, cell) for cell in cells[1:])
    return len(cells) == width and not is_heading and bool(_NO_NAME.fullmatch(cells[0].strip()))


def _numbers_channels(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Return whether a row is a heading such as 1,2,3,4, or pandas' 0,1,2,3.

    Above converter counts, only a heading that counts up from 0 or 1 can be told from a sample.
    """
    if not any(_starts_table(row, len(cells)) for row in below):
        return False
    numbers = [int(cell) for cell in cells if re.fullmatch(_CHANNEL_NUMBER, cell)]
    if len(set(numbers)) < max(len(cells), 2) or max(numbers) > _HIGHEST_CHANNEL:
        return False
    are_counts = all(re.fullmatch(r"\s*[+-]?\d*\s*", cell) for row in below for cell in row)
    first = min(numbers[0], 1)
    return not are_counts or numbers == list(range(first, first + len(cells)))


def _first_row(
    rows: Sequence[Sequence[str]],
    table: Sequence[Sequence[str]],
    start: int,
    columns: Sequence[int],
    clocks: Sequence[int],
) -> int:
    """Return the table's first row, which rows with few values or none may put before `start`."""
    if clocks:
        times = [_time(cells, clocks[0]) for cells in table]
        later = [time for time in times[start:] if not np.isnan(time)]
        step = (later[-1] - later[0]) / (len(later) - 1)
        while start and 0 <= times[start] - times[start - 1] < 3 * step:
            start -= 1
        return start
    first = start
    while first and _is_sparse(rows[first - 1], columns):
        first -= 1
    # Empty rows below a title only set the table apart, but below headings they may be samples.
    has_headings = first and len(filled(table[first - 1])) == len(columns)
    return first if has_headings else next((at for at in range(first, start) if table[at]), start)


def _time(cells: Sequence[str], clock: int) -> float:
    """Return a row's time, or NaN unless it has one and holds no text."""
    values = [number(cell) for cell in cells]
    has_text = any(number(cell) is None for cell in filled(cells))
    time = values[clock] if clock < len(values) and not has_text else None
    return np.nan if time is None else time.real


def _is_sparse(cells: Sequence[str], columns: Sequence[int]) -> bool:
    """Whether a row spans the table, with nothing but numbers in under half of its cells."""
    numbers = [number(cell) for cell in filled(cells)]
    return len(cells) > columns[-1] > 0 and None not in numbers and 2 * len(numbers) <= len(columns)
