"""A study's rows, and their form as CSV and as Markdown."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from ponemu.experiments.intervals import Estimate, format_entry
from ponemu.experiments.tables import Cell, markdown_table

SOURCES = {
    "paper": "Paper",
    "paper_method": "Paper's method",
    "ours": "Ours",
    "bound": "Bound",
}
"""The fields of a row that stand side by side, and their headings."""

Entry: TypeAlias = Estimate | float | str | None


@dataclass(frozen=True)
class Quantity:
    """A measured quantity and what it is plotted against, with units: one table and one panel."""

    name: str
    against: str
    log: bool = False


@dataclass(frozen=True)
class Row:
    """One quantity at one setting, from each source that has a value for it."""

    quantity: Quantity
    setting: float | str
    _: KW_ONLY
    case: str = ""
    """Tells apart several curves of one quantity, such as "SIC" and "PIC"."""
    paper: float | str | None = None
    """The value that the paper prints. Text such as "< 0.5" is tabled but not drawn."""
    paper_method: Estimate | None = None
    ours: Estimate | None = None
    bound: float | None = None

    def entry(self, source: str) -> Entry:
        """Return the value from one of the `SOURCES`."""
        value: Entry = getattr(self, source)
        return value


def by_quantity(rows: Sequence[Row]) -> dict[Quantity, list[Row]]:
    """Group the rows by quantity and then by case, all in order of first appearance."""
    cases: dict[Quantity, dict[str, list[Row]]] = {}
    for row in rows:
        cases.setdefault(row.quantity, {}).setdefault(row.case, []).append(row)
    return {
        quantity: [row for case in by_case.values() for row in case]
        for quantity, by_case in cases.items()
    }


def estimate_cells(prefix: str, estimate: Estimate | None) -> dict[str, Cell]:
    """Return an estimate as four CSV columns."""
    low, high = (estimate and estimate.interval) or (None, None)
    return {
        prefix: estimate.value if estimate else None,
        f"{prefix}_low": low,
        f"{prefix}_high": high,
        f"{prefix}_trials": estimate.trials if estimate else None,
    }


def csv_records(rows: Sequence[Row]) -> list[dict[str, Cell]]:
    """Return one unrounded CSV record for each row."""
    return [
        {
            "quantity": row.quantity.name,
            "case": row.case,
            "against": row.quantity.against,
            "setting": row.setting,
            "paper": row.paper,
            **estimate_cells("paper_method", row.paper_method),
            **estimate_cells("ours", row.ours),
            "bound": row.bound,
        }
        for row in rows
    ]


def markdown_tables(rows: Sequence[Row]) -> str:
    """Format a table for each quantity, without the columns that are empty for it."""
    sections = []
    for quantity, group in by_quantity(rows).items():
        columns: dict[str, list[Entry]] = {
            "Case": [row.case or None for row in group],
            quantity.against: [row.setting for row in group],
        }
        columns |= {SOURCES[source]: [row.entry(source) for row in group] for source in SOURCES}
        filled = {
            heading: [format_entry(entry) for entry in entries]
            for heading, entries in columns.items()
            if any(entry is not None for entry in entries)
        }
        sections.append(f"**{quantity.name}**\n\n{markdown_table(filled)}")
    return "\n\n".join(sections)
