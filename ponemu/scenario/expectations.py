"""What a scenario expects of its result: checked before the run, and judged after it."""

from itertools import islice
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import model_validator

from ponemu.results.model import Measurements, Pair, Verdict
from ponemu.scenario.fields import LocatedErrors, Number, Section
from ponemu.scenario.metrics import Metric, Names, find_metrics, names_in
from ponemu.scenario.names import suggestion

NUMERIC = (int, float, Pair)


class Expectation(Section):
    """A bound on the result. Both values of an [X, Y] pair must meet it, and null meets none."""

    metric: str
    """A dotted path into the result, in which * matches every ONU."""
    min: Number | None = None
    max: Number | None = None
    equals: Any = None
    """The value expected. With null, it expects that the value was not measured."""

    @model_validator(mode="after")
    def _can_pass_and_fail(self) -> Self:
        if not self.conditions():
            raise ValueError("needs min, max or equals")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise LocatedErrors({("min",): f"{self.min:g} is above max, {self.max:g}"})
        return self

    def conditions(self) -> dict[str, Any]:
        """Return those of min, max and equals that were written."""
        bounds = self.model_dump(include={"min", "max"}, exclude_none=True)
        return bounds | ({"equals": self.equals} if "equals" in self.model_fields_set else {})

    def check_against(self, names: Names) -> None:
        """Raise ValueError if no run with these ONUs could meet it."""
        if self.metric.startswith("onus.*") and ".flows." not in self.metric:
            names = dict(islice(names.items(), 1))  # all ONUs have the same fields
        for metric in find_metrics(self.metric, names):
            if (self.min, self.max) != (None, None) and metric.kind not in NUMERIC:
                raise ValueError(f"min and max need a number, and {metric.path} is not one")
            if self.equals is not None:
                self._check_equals(metric)

    def _check_equals(self, metric: Metric) -> None:
        if get_origin(metric.kind) is Literal:
            possible = self.equals in get_args(metric.kind)
            hint = suggestion(str(self.equals), get_args(metric.kind))
        elif metric.kind in NUMERIC:
            is_pair = metric.kind == Pair and isinstance(self.equals, list)
            values = self.equals if is_pair else [self.equals]
            possible = all(type(value) in (int, float) and value - value == 0 for value in values)
            hint = "; it is a number"
        elif metric.kind is bool:
            possible, hint = isinstance(self.equals, bool), "; it is true or false"
        else:
            possible = metric.kind is str and isinstance(self.equals, str)
            hint = "; it is text" if metric.kind is str else "; name one of the values inside it"
        if not possible:
            raise ValueError(f"{metric.path} can never equal {self.equals!r}{hint}")

    def judge(self, result: Measurements) -> Verdict:
        """Return the verdict on a result, with the values that break this expectation."""
        values = {m.path: m.value_in(result) for m in find_metrics(self.metric, names_in(result))}
        failures = {path: value for path, value in values.items() if not self._holds(value)}
        written: Any = {"metric": self.metric, **self.conditions()}
        verdict: Verdict = written | {"passed": not failures, "failures": failures}
        return verdict

    def _holds(self, value: Any) -> bool:
        values = value if isinstance(value, list) else [value]
        wanted = self.equals if isinstance(self.equals, list) else [self.equals] * len(values)
        return (
            ("equals" not in self.model_fields_set or values == wanted)
            and (self.min is None or all(one is not None and one >= self.min for one in values))
            and (self.max is None or all(one is not None and one <= self.max for one in values))
        )
