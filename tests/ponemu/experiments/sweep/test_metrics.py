import pytest
from scipy import stats

from ponemu.errors import InputError
from ponemu.experiments.sweep.metrics import DEFAULT_METRICS, FLOW_METRICS, SweepMetric

RESULT = {
    "status": "failed",
    "onus": {
        "home-1": {"state": "operation", "activation_ms": 1.0},
        "home-2": {"state": "operation", "activation_ms": 2.0},
        "north": {"state": "operation", "activation_ms": 6.0},
        "south": {"state": "ranging", "activation_ms": None},
    },
}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("passed", 0.0),
        ("onus.*.state=operation", 0.75),
        ("onus.*.activation_ms", 3.0),
        ("onus.home.activation_ms", 1.5),
        ("onus.south.activation_ms", None),
        ("onus.home-3.activation_ms", None),
    ],
)
def test_a_run_gives_one_number(name, value):
    assert SweepMetric(name).value_in(RESULT) == value


def test_the_defaults_are_valid():
    for name in DEFAULT_METRICS + FLOW_METRICS:
        SweepMetric(name).check([{"a": ["video"]}])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("onus.*.activation", "did you mean"),
        ("onus.*.state", "state=VALUE"),
        ("onus.*.state=operating", "one of off, initial"),
        ("onus.*.upstream", "not a number"),
        ("onus.b.attempts", "matches nothing"),
    ],
)
def test_bad_metrics(name, cause):
    with pytest.raises(InputError, match=cause):
        SweepMetric(name).check([{"a": []}])


def test_five_successes_do_not_prove_certainty():
    wilson = stats.binomtest(5, 5).proportion_ci(method="wilson")
    assert SweepMetric("passed").estimate([1.0] * 5).interval == pytest.approx(tuple(wilson))


def test_only_what_can_be_negative_has_a_negative_interval():
    values = [0.0, 0.0, 0.3]
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert SweepMetric("onus.*.upstream.ber").estimate(values).interval == pytest.approx((0, high))
    signed = SweepMetric("onus.*.residual.timing_ns")
    assert signed.estimate(values).interval == pytest.approx((low, high))
