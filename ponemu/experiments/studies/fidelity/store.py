"""Writes the abstract modem's curves from a full run of their study. `make curves` runs this."""

import json
from contextlib import closing
from typing import Any

import numpy as np

from phy.abstract.curves import CURVES_FILE
from ponemu.experiments.parallel import choose_executor
from ponemu.experiments.parallel.progress import show_progress
from ponemu.experiments.studies import Results
from ponemu.experiments.studies.fidelity import curves
from ponemu.experiments.studies.fidelity.curves import GRIDS, Columns, CurvePoint


def tables_from(results: Results[CurvePoint, Columns]) -> dict[str, dict[str, Any]]:
    """Arrange the measurements as the tables that `phy.abstract.curves` reads."""
    grids: dict[str, tuple[str, np.ndarray]] = {}
    for point, (measured,) in results.items():
        axes = list(GRIDS[point.grid].values())
        for name, columns in measured.items():
            if name not in grids:
                grids[name] = point.grid, np.full([*map(len, axes), len(columns)], np.nan)
            index = tuple(axis.index(value) for axis, value in zip(axes, point.place, strict=True))
            grids[name][1][index] = [float(f"{one.value:.4g}") for one in columns]
    return {
        name: {"axes": GRIDS[grid], "values": _filled(values).tolist()}
        for name, (grid, values) in sorted(grids.items())
    }


def _filled(values: np.ndarray) -> np.ndarray:
    """Where too few bursts were found, take the next higher SINR, or else the narrower laser."""
    for *before, sinr in reversed(np.argwhere(np.isnan(values[..., 0])).tolist()):
        values[*before, sinr] = values[*before, min(sinr + 1, values.shape[-2] - 1)]
    for linewidth, *rest in np.argwhere(np.isnan(values[..., 0])).tolist():
        values[linewidth, *rest] = values[linewidth - 1, *rest]
    return values


def main() -> None:
    """Run the study on all cores, and write one table to a line."""
    points = curves.STUDY.plan(False)
    with (
        closing(choose_executor(None, None)) as executor,
        show_progress(curves.STUDY.name, len(points)) as advance,
    ):
        results = curves.STUDY.run(points, 0, executor, advance)
    lines = (
        f'"{name}":{json.dumps(table, separators=(",", ":"), allow_nan=False)}'
        for name, table in tables_from(results).items()
    )
    CURVES_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
