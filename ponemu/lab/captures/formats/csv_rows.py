"""Text with a row for each channel, as `numpy.savetxt` writes an array of 2 × n."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ponemu.errors import InputError
from ponemu.lab.captures import stored
from ponemu.lab.captures.formats.csv_cells import (
    DELIMITERS,
    filled,
    number,
    parsed,
    split,
    without_markers,
)
from ponemu.lab.captures.formats.csv_title import settings_in
from ponemu.lab.captures.stored import CaptureSource, FileContents, Traces

_LOOKED_AT = 1 << 13


def row_delimiter(line: str) -> str | None:
    """Return the delimiter of a line that holds more numbers than a table has channels."""
    if len(line) <= 2 * stored.MAX_CHANNELS:
        return None
    start = line[:_LOOKED_AT]
    counts = {
        mark: sum(number(cell) is not None for cell in split(start, mark)) for mark in DELIMITERS
    }
    return next((mark for mark, count in counts.items() if count > stored.MAX_CHANNELS), None)


def read_rows(source: CaptureSource, lines: Iterable[str], delimiter: str) -> FileContents:
    """Read each long line as a channel, named by its first cell if that is no number."""
    title: list[str] = []
    names: list[str] = []
    rows: list[Traces] = []
    scratch, is_labelled, is_complex = source.scratch_file(), False, False
    for line, text in enumerate(lines, 1):
        cells = split(text.rstrip(f"{delimiter}\n "), delimiter)
        if not row_delimiter(text):
            if not rows:
                title.append(text)
            elif filled(cells) not in ([], ["\x1a"]):
                source.warn(f"line {line} is too short for a channel, and was not used")
            continue
        if len(rows) == stored.MAX_CHANNELS:
            raise InputError("it has many rows and many columns, so it is not channels × samples")
        # Below an empty corner, as pandas writes it, even a number is a row's label.
        is_labelled = number(cells[0]) is None or (is_labelled and not names[0])
        names.append(cells.pop(0).strip() if is_labelled else "")
        values = without_markers(parsed(source, [(line, cells)], np.dtype(complex)))
        is_complex |= bool(np.any(np.nan_to_num(values.imag)))
        rows.append(
            stored.binary_traces(scratch, scratch.tell(), values.dtype, 1, len(cells), True)
        )
        scratch.write(values.tobytes())
    count = min(row.count for row in rows)
    if count < (longest := max(row.count for row in rows)):
        source.refuse_unless_salvaging(f"it is truncated: a row has {count} of {longest} values")
    traces = whole = stored.side_by_side([replace(row, count=count) for row in rows])
    if not is_complex:
        traces = replace(whole, read=lambda *span: whole.read(*span).real, is_complex=False)
    return FileContents(
        traces, names if any(names) else None, settings=settings_in(title, delimiter)
    )
