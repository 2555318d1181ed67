"""Tables as CSV and as Markdown, in which users' text stays text."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from ponemu.wording import printable

Cell: TypeAlias = str | float | None

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(path: Path, records: Sequence[Mapping[str, Cell]]) -> None:
    """Writes UTF-8 with a column for every key. None and missing keys give empty cells."""
    columns = list(dict.fromkeys(key for record in records for key in record))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(record.get(key)) for key in columns] for record in records)


def markdown_table(columns: Mapping[str, Sequence[str]]) -> str:
    """Format columns by heading as a table, padded so that it reads well in a terminal too."""
    padded = []
    for heading, cells in columns.items():
        texts = [
            printable(" ".join(text.split())).replace("|", r"\|") for text in (heading, *cells)
        ]
        width = max(3, *map(len, texts))
        texts.insert(1, "-" * width)
        padded.append([text.ljust(width) for text in texts])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*padded, strict=True))


def _inert(cell: Cell) -> Cell:
    """Masks control characters, and puts an apostrophe before what a spreadsheet would run."""
    if not isinstance(cell, str):
        return cell
    is_formula = _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return ("'" if is_formula else "") + "\r".join(map(printable, cell.split("\r")))
