"""The cells of a line of text, and the numbers in them."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ponemu.errors import InputError
from ponemu.lab.captures.stored import CaptureSource

DELIMITERS = (";", "\t", "|", ",", " ")
"""The delimiters, in order of preference. Beside the first three, a comma is a decimal comma."""

_OUT_OF_RANGE = (9.9e37, 9.91e37)
"""What SCPI instruments write for infinity and for NaN."""


def split(line: str, delimiter: str) -> list[str]:
    """Split a line into cells. With spaces as the delimiter, a unit stays with its heading."""
    if delimiter == " ":
        return re.sub(r"\s+(?=\([a-zA-Zµμ]+\)|\[)", "", line).split()
    if '"' not in line:  # the csv module limits a cell's length, which a wrong delimiter exceeds
        cells = line.rstrip("\r\n").split(delimiter)
        return [cell.lstrip(" ") for cell in cells] if cells != [""] else []
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def filled(cells: Sequence[str]) -> list[str]:
    """Return the cells without the empty ones that pad spreadsheets. A comment has no cells."""
    kept = [cell for cell in cells if cell and not cell.isspace()]
    return [] if kept and kept[0].startswith(("# ", "%")) else kept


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


def parsed(
    source: CaptureSource, rows: Sequence[tuple[int, list[str]]], dtype: np.dtype[Any]
) -> NDArray[Any]:
    """Return the numbers in rows of cells, each row given with its line number."""
    try:
        return np.array([cells for _, cells in rows], dtype)
    except ValueError:
        values = [[_value(source, line, cell, dtype) for cell in cells] for line, cells in rows]
        return np.array(values, dtype)


def without_markers(values: NDArray[Any]) -> NDArray[Any]:
    """Replace an instrument's markers of a missing value by NaN, in place."""
    values[np.isin(np.abs(values), _OUT_OF_RANGE)] = np.nan
    return values


def _value(source: CaptureSource, line: int, cell: str, dtype: np.dtype[Any]) -> float | complex:
    value = number(cell)
    if isinstance(value, float) or (value is not None and dtype.kind == "c"):
        return value
    if source.salvage:
        return np.nan
    raise InputError(
        f"line {line}: {cell[:40]!r} is not a number; mend it, or add --salvage to read it as zero"
    )
