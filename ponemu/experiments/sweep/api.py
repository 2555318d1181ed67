"""A whole sweep in one call, for `ponemu sweep` and for scripts."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mac.config import Fidelity
from phy.plain import plain
from ponemu.errors import InputError
from ponemu.experiments.parallel import choose_executor
from ponemu.experiments.sweep.grid import checked_variations, plan_points
from ponemu.experiments.sweep.metrics import SweepMetric, choose_metrics
from ponemu.experiments.sweep.store import SweepStore
from ponemu.experiments.sweep.summary import SweepSummary
from ponemu.experiments.tables import Cell
from ponemu.run.hosting import Hosting
from ponemu.scenario import Scenario

if TYPE_CHECKING:
    from ponemu.rpc.nodes import NodeFactory


@dataclass(frozen=True)
class Sweep:
    """A finished sweep. Printing it gives the table that the command prints."""

    folder: Path
    rows: list[dict[str, Cell]]
    """The rows of sweep.csv: each metric's mean and interval, at each setting."""
    runs: list[dict[str, Cell]]
    """The rows of runs.csv: each run's setting, seed, status and metrics."""
    text: str

    @property
    def passed(self) -> bool:
        """Whether every run met its expectations."""
        return all(run["status"] == "passed" for run in self.runs)

    def __str__(self) -> str:
        return self.text


def run_sweep(
    source: Scenario | Mapping[str, Any] | str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 5,
    seed: int | None = None,
    metrics: Sequence[str] = (),
    fidelity: Fidelity | None = None,
    factories: Mapping[str, "NodeFactory"] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Run a scenario at each combination of the values in `vary`, with each of `seeds` seeds.

    A sweep that `out` already holds is resumed, if its scenario and its factories are the same.
    """
    for name, count in (("seeds", plain(seeds)), ("jobs", plain(1 if jobs is None else jobs))):
        if type(count) is not int or count < 1:
            raise InputError(f"{name} should be a whole number from 1 up, not {count!r}")
    variations, factories = checked_variations(vary or {}), factories or {}
    fixed = {**(overrides or {}), **({"fidelity": fidelity} if fidelity else {})}
    names = [metrics] if isinstance(metrics, str) else metrics
    names_vary = any(key.split(".")[-1] in ("onus", "flows", "name", "count") for key in variations)

    def check(valid: Scenario) -> None:
        if not names_vary:
            Hosting(factories=factories).check_factories(list(valid.names))
        for name in names:
            is_of_any_onu = name.startswith("onus.*") and ".flows." not in name
            if not names_vary or not name.startswith("onus.") or is_of_any_onu:
                SweepMetric(name).check([valid.names or {"ONU": ()}])

    written = source.as_data() if isinstance(source, Scenario) else source
    points = plan_points(written, variations, fixed, plain(seeds), seed, check)
    chosen = choose_metrics(names, points)
    # These are slow to import, and a mistake is refused before them.
    from ponemu.experiments.sweep.factories import fingerprints, pack_factories
    from ponemu.experiments.sweep.running import run_points, write_summary

    packed = pack_factories(factories)
    with closing(choose_executor(jobs, scheduler)) as executor:
        folder = None if out is None else Path(out)
        store = SweepStore(folder, list(variations), points, overwrite, fingerprints(factories))
        try:
            runs = run_points(points, chosen, store, executor, packed)
        except BaseException:
            print(f"To resume, repeat the command with --out {store.folder}", file=sys.stderr)
            raise
    summary = SweepSummary(list(variations), chosen, runs)
    title = Path(written).stem if isinstance(written, str | Path) else written.get("name", "sweep")
    write_summary(store.folder, title, summary)
    return Sweep(store.folder, summary.setting_records(), summary.run_records(), summary.as_text())
