"""A sweep's tables: a row for each run, and a row for each setting and metric."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ponemu.experiments.intervals import Estimate, format_entry
from ponemu.experiments.sweep.grid import SweepPoint, VariedValue
from ponemu.experiments.sweep.metrics import SweepMetric
from ponemu.experiments.tables import Cell, markdown_table
from ponemu.results.model import Result, RunWarning


@dataclass(frozen=True)
class PointOutcome:
    """What became of one point, as far as the tables show it."""

    point: SweepPoint
    status: str
    reason: str
    trace_digest: str = ""
    ponemu_version: str = ""
    values: Mapping[SweepMetric, float | None] | None = None
    """None unless it ran to its end."""
    warnings: Sequence[RunWarning] = ()

    @property
    def warning_kinds(self) -> list[str]:
        """The kinds of its warnings, each once."""
        return list(dict.fromkeys(warning["kind"] for warning in self.warnings))

    @classmethod
    def error(cls, point: SweepPoint, reason: str) -> "PointOutcome":
        """Returns the outcome of a point that gave no result, and so neither passed nor failed."""
        return cls(point, "error", reason)

    @classmethod
    def from_result(
        cls, point: SweepPoint, result: Result, version: str, metrics: Sequence[SweepMetric]
    ) -> "PointOutcome":
        """Returns the outcome of a point that the given version of ponemu ran to its end."""
        unmet = [one["metric"] for one in result["expectations"] if not one["passed"]]
        reason = result["reason"] or (f"not as expected: {', '.join(unmet)}" if unmet else "")
        if result["status"] == "failed" and not reason:
            reason = "it is strict, and has warnings"
        values = {metric: metric.value_in(result) for metric in metrics}
        warnings = result.get("warnings", [])  # release 0.1.0 stored none
        return cls(
            point, result["status"], reason, result["trace_digest"], version, values, warnings
        )


class SweepSummary:
    """A sweep's outcomes, grouped by setting in the order planned, and the tables made of them."""

    def __init__(
        self, keys: Sequence[str], metrics: Sequence[SweepMetric], runs: Sequence[PointOutcome]
    ) -> None:
        self.keys, self.metrics, self.runs = keys, metrics, runs
        self.settings: dict[tuple[VariedValue, ...], list[PointOutcome]] = {}
        for run in runs:
            self.settings.setdefault(run.point.setting, []).append(run)

    def estimate(self, setting: tuple[VariedValue, ...], metric: SweepMetric) -> Estimate | None:
        """Returns a metric's mean over those runs of a setting that measured it."""
        values = (run.values[metric] for run in self.settings[setting] if run.values)
        return metric.estimate([value for value in values if value is not None])

    def measured_metrics(self) -> list[SweepMetric]:
        """Returns the metrics that at least one run measured."""
        return [m for m in self.metrics if any(self.estimate(s, m) for s in self.settings)]

    def run_records(self) -> list[dict[str, Cell]]:
        """Returns the rows of runs.csv, one for each point."""
        return [
            {
                **dict(zip(self.keys, run.point.setting, strict=True)),
                "seed": run.point.seed,
                "status": run.status,
                "reason": run.reason,
                "trace_digest": run.trace_digest,
                **{self._heading(m): (run.values or {}).get(m) for m in self.metrics},
                "ponemu_version": run.ponemu_version,
                "warnings": "; ".join(f"{one['kind']}: {one['text']}" for one in run.warnings),
            }
            for run in self.runs
        ]

    def setting_records(self) -> list[dict[str, Cell]]:
        """Returns the rows of sweep.csv, one for each setting and metric."""
        return [self._record(s, metric) for s in self.settings for metric in self.metrics]

    def as_text(self) -> str:
        """Returns a table of the measured metrics, then what went wrong how often."""
        rows = [row for metric in self.measured_metrics() for row in self._text_rows(metric)]
        headings = ["Metric", *self.keys, "Mean [95 % interval] n=seeds"]
        columns = {heading: [row[at] for row in rows] for at, heading in enumerate(headings)}
        reasons = Counter(f"{r.status}: {r.reason}" for r in self.runs if r.status != "passed")
        lines = [
            f"{count} of {len(self.runs)} runs: {why}" for why, count in reasons.most_common(8)
        ]
        for kind, count in _count_warnings(self.runs).most_common():
            texts = (one["text"] for r in self.runs for one in r.warnings if one["kind"] == kind)
            lines.append(f"{count} of {len(self.runs)} runs: warning {kind}, as in: {next(texts)}")
        return "\n\n".join(
            filter(None, [markdown_table(columns) if rows else "", "\n".join(lines)])
        )

    def _text_rows(self, metric: SweepMetric) -> list[list[str]]:
        entries = {s: format_entry(self.estimate(s, metric)) for s in self.settings}
        if len(distinct := set(entries.values())) == 1 < len(entries):
            return [[metric.name, *["all"] * len(self.keys), *distinct]]
        return [[metric.name, *map(str, setting), entry] for setting, entry in entries.items()]

    def _heading(self, metric: SweepMetric) -> str:
        """A path can be both a key of the scenario and one of the result."""
        is_taken = metric.name in (*self.keys, "seed", "trace_digest")
        return f"result.{metric.name}" if is_taken else metric.name

    def _record(self, setting: tuple[VariedValue, ...], metric: SweepMetric) -> dict[str, Cell]:
        estimate, runs = self.estimate(setting, metric), self.settings[setting]
        low, high = (estimate and estimate.interval) or (None, None)
        errors = [run.reason for run in runs if run.values is None]
        return {
            **dict(zip(self.keys, setting, strict=True)),
            "metric": metric.name,
            "mean": estimate.value if estimate else None,
            "ci_low": low,
            "ci_high": high,
            "n": estimate.trials if estimate else 0,
            "runs": len(runs),
            "errors": len(errors),
            "reason": "; ".join(dict.fromkeys(errors)),
            "warnings": "; ".join(f"{kind} in {n}" for kind, n in _count_warnings(runs).items()),
        }


def _count_warnings(runs: Sequence[PointOutcome]) -> Counter[str]:
    """Returns how many of the runs have a warning of each kind."""
    return Counter(kind for run in runs for kind in run.warning_kinds)
