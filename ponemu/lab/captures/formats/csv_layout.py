"""Works out, from the first lines of a CSV file, how its table is written and where it starts."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ponemu.errors import InputError
from ponemu.lab.captures.channels import role_of

_DELIMITERS = (";", "\t", "|", ",", " ")
"""The delimiters, in order of preference. Beside the first three, a comma is a decimal comma."""

_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SETTING = re.compile(
    r"""(?P<name>[a-z][a-z_ ]*?(?:[(\[][^)\]]*[)\]])?) [\s:=,;|"]+
        (?P<value>\+?\d+(?:\.\d*|,\d+)?(?:e[+-]?\d+)?) [\s,;"]*
        (?:(?P<prefix>[TGMkunpf]) (?:hz|sa?/s|sps|s)\b)?""",
    re.VERBOSE | re.IGNORECASE,
)


@dataclass(frozen=True)
class CsvLayout:
    """A description of how a CSV file's table is written, and where it starts."""

    delimiter: str
    title_lines: int
    """How many lines come before the first row of numbers."""
    columns: Sequence[int]
    """Which cells of a row hold its numbers."""
    last_format: str
    """How every number of the last column is written, if all are alike: see `format_of`."""
    is_complex: bool
    names: Sequence[str] | None
    numbers: dict[str, float]
    """Settings in the title, such as `Sample Interval,5e-10`."""

    @property
    def width(self) -> int:
        """The number of columns in the table."""
        return len(self.columns)


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split lines into cells. With spaces as the delimiter, a unit stays with its heading."""
    if delimiter == " ":
        return (re.sub(r"\s+(?=\([a-zµμ]+\)|\[)", "", line).split() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def filled(cells: Sequence[str]) -> list[str]:
    """Return the cells without the empty ones that pad spreadsheets. A comment has no cells."""
    kept = [cell for cell in cells if cell and not cell.isspace()]
    return [] if kept and kept[0].startswith(("# ", "%")) else kept


def table_cells(cells: Sequence[str], columns: Sequence[int]) -> list[str]:
    """Return a row's part of the table, with its gaps but without settings or notes beside it."""
    kept, beyond = filled(cells), cells[columns[-1] + 1 :]
    if not kept or len(cells) <= columns[-1] or (beyond and _numeric_width(beyond)):
        return kept
    return [cells[column] for column in columns]


def format_of(cell: str) -> str:
    """Return the pattern that follows a number's whole part: `.000e000` for -12.345e-09."""
    return re.sub(r"[\d+-]", "0", cell.strip().lstrip("+-0123456789"))


def number(cell: str) -> float | complex | None:
    """Parse a cell as a number, or return None.

    It may have a decimal point or comma, and i or j for an imaginary part.
    """
    text = cell.replace(",", ".").replace("−", "-")
    with suppress(ValueError):
        return float(text)
    if re.search(r"\d", text):  # the headings I and J would pass for the imaginary unit
        with suppress(ValueError):
            return complex(re.sub(r"i(?=\)?$)", "j", text.replace(" ", "")).replace("+-", "-"))
    return None


def find_layout(head: Sequence[str]) -> CsvLayout:
    """Work out the layout from a file's first lines.

    The delimiter is the one that gives the most rows of several numbers, all of one width.
    """
    tables = {mark: [next(split([line], mark), []) for line in head] for mark in _DELIMITERS}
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
    values = (number(cell) for cells in table[start:] for cell in cells)
    formats = {format_of(cells[-1]) for cells in table[start:-1] if cells}
    return CsvLayout(
        delimiter,
        title_lines=start,
        columns=columns,
        last_format=formats.pop() if len(formats) == 1 else "",
        is_complex=any(isinstance(value, complex) for value in values),
        names=_column_names(head[:start], delimiter, columns),
        numbers=dict(_settings(head[:start], delimiter)),
    )


def _commonest_width(rows: Sequence[Sequence[str]]) -> tuple[int, int]:
    """Return the commonest width among the rows of numbers, and how many rows have it."""
    widths = Counter(filter(None, map(_numeric_width, rows)))
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def _numeric_width(row: Sequence[str]) -> int:
    """How many numbers the row starts with, if nothing but notes follows them."""
    cells = filled(row)
    is_number = [number(cell) is not None for cell in cells]
    width = sum(is_number)
    return width if all(is_number[:width]) and not _counts_columns(cells) else 0


def _starts_table(cells: Sequence[str], width: int) -> bool:
    """Return whether a row can be the table's first.

    A damaged row can, since skipping it as a title would shift every delay.
    """
    if not cells or number(cells[0]) is None or _counts_columns(cells):
        return False
    numeric = sum(number(cell) is not None for cell in cells)
    return len(cells) <= width and numeric > width / 2


def _counts_columns(cells: Sequence[str]) -> bool:
    """Return whether a row is the heading 0,1,2,3 that pandas gives to unnamed columns."""
    return len(cells) > 1 and all(cell == str(index) for index, cell in enumerate(cells))


def _column_names(title: Sequence[str], delimiter: str, columns: Sequence[int]) -> list[str] | None:
    """The headings above the columns, with any row of units below them."""
    headings = []
    for line in title:
        splits = (next(split([line.lstrip("#% ")], mark), []) for mark in (delimiter, ",", " "))
        if cells := next((cells for cells in splits if len(cells) > columns[-1]), None):
            headings.append([cells[column].strip() for column in columns])
    if not headings:
        return None
    known = [sum(role_of(name) is not None for name in names) for names in headings]
    best = max(reversed(range(len(headings))), key=known.__getitem__)
    if best + 1 == len(headings):
        return headings[best]
    return [
        f"{name} ({unit.strip('()[]')})" if unit and "(" not in name else name
        for name, unit in zip(headings[best], headings[best + 1], strict=True)
    ]


def _settings(title: Sequence[str], delimiter: str) -> Iterator[tuple[str, float]]:
    for line in title:
        for match in _SETTING.finditer(line.replace(",", ";") if delimiter == "," else line):
            prefix = match["prefix"] or ""
            factor = _PREFIXES.get(prefix) or _PREFIXES.get(prefix.swapcase(), 1.0)
            yield match["name"].strip(), float(match["value"].replace(",", ".")) * factor
