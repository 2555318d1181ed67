"""The numbers that a sweep takes from each result, and their estimates over seeds."""

import re
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args, get_origin

from ponemu.errors import InputError
from ponemu.experiments.intervals import Estimate, mean, proportion
from ponemu.experiments.sweep.grid import SweepPoint
from ponemu.results.model import Result
from ponemu.scenario.metrics import Metric, Names, find_metrics, names_in

PASSED = "passed"
"""The one metric that is no path: whether a run met all its expectations."""

DEFAULT_METRICS = (
    PASSED,
    "onus.*.state=operation",
    "onus.*.activation_ms",
    "onus.*.attempts",
    "onus.*.residual.timing_max_ns",
    "onus.*.residual.image_db",
    "onus.*.upstream.ber",
    "onus.*.upstream.evm_pct",
    "onus.*.upstream.latency_us.max",
    "onus.*.downstream.ber",
    "onus.*.downstream.evm_pct",
    "collisions",
)
FLOW_METRICS = (
    "onus.*.flows.*.throughput_mbps",
    "onus.*.flows.*.latency_us.mean",
    "onus.*.flows.*.packets_lost",
)
"""These are defaults too, if any ONU has a flow."""

_SIGNED = re.compile(r"(skew_ps|_db|_deg|offset_mhz|timing_ns|frequency_mhz)\b")


@dataclass(frozen=True)
class SweepMetric:
    """A number that a sweep takes from each run's result.

    `PATH` is the mean of the run's values there; `PATH=TEXT` is the share that equal the text.
    """

    name: str

    @property
    def is_share(self) -> bool:
        """Whether it is a share between 0 and 1, and not a mean."""
        return self.name == PASSED or "=" in self.name

    def check(self, networks: Collection[Names]) -> None:
        """Raises InputError unless it names numbers in some network."""
        if self.name == PASSED:
            return
        places, mistake = [], ""
        for names in networks:
            try:
                places += find_metrics(self._path, names)
            except ValueError as error:
                mistake = str(error)
        if places:
            mistake = next(filter(None, map(self._mistake_at, places)), "")
        if mistake:
            raise InputError(f"--metric {self.name}: {mistake}")

    def value_in(self, result: Result) -> float | None:
        """Returns one number for a run, since its ONUs are not independent trials."""
        if self.name == PASSED:
            return float(result["status"] == PASSED)
        try:
            values = [
                place.value_in(result) for place in find_metrics(self._path, names_in(result))
            ]
        except (ValueError, KeyError):
            return None  # an ONU that only other points have, or a field of a later version
        if self.is_share:
            return statistics.fmean(str(value) == self._wanted for value in values)
        measured = [value for value in values if value is not None]
        return statistics.fmean(measured) if measured else None

    def estimate(self, values: Sequence[float]) -> Estimate | None:
        """Returns the mean of the runs' values, with its 95 % interval."""
        if self.is_share:  # Wilson's interval is on the safe side for shares between 0 and 1 too
            return proportion(sum(values), len(values))
        found = mean(values)
        if found and found.trials > 1 and not found.interval:  # sweep format 1 has both its ends
            return replace(found, interval=(found.value, found.value))
        if found and found.interval and min(values) >= 0 and not _SIGNED.search(self.name):
            return replace(found, interval=(max(found.interval[0], 0.0), found.interval[1]))
        return found

    @property
    def _path(self) -> str:
        return self.name.partition("=")[0].strip()

    @property
    def _wanted(self) -> str:
        return self.name.partition("=")[2].strip()

    def _mistake_at(self, place: Metric) -> str:
        if get_origin(place.kind) is Literal:
            choices = get_args(place.kind)
            if self._wanted in choices:
                return ""
            return f"write {self._path}=VALUE for the share that is one of {', '.join(choices)}"
        if place.kind not in ((int, str) if self.is_share else (int, float, bool)):
            wanted = "text or a whole number" if self.is_share else "a number"
            return f"{place.path} is not {wanted}; name one value, as in onus.*.upstream.ber"
        return ""


def choose_metrics(names: Sequence[str], points: Sequence[SweepPoint]) -> list[SweepMetric]:
    """Returns the named metrics, checked before anything runs, or else the default ones."""
    scenarios = (point.scenario for point in points if point.scenario)
    networks = {tuple(map(_with_flows, scenario["onus"])) for scenario in scenarios}
    for name in names:
        SweepMetric(name).check([dict(network) for network in sorted(networks)])
    has_flows = any(flows for network in networks for _, flows in network)
    defaults = DEFAULT_METRICS + FLOW_METRICS * has_flows
    return [SweepMetric(name) for name in dict.fromkeys(names or defaults)]


def _with_flows(onu: Mapping[str, Any]) -> tuple[str, tuple[str, ...]]:
    return onu["name"], tuple(flow["name"] for flow in onu.get("flows", ()))
