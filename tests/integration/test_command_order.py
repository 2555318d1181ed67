"""An operator's commands take effect in the order given, however close together."""

from itertools import product

import pytest

from tests.integration.logged import run_logged

pytestmark = pytest.mark.usefixtures("each_fidelity")

ACTIONS = "disable", "enable", "deactivate"


def final_state(actions, first_ms, apart_ms, **olt):
    events = [
        {"at_ms": first_ms + n * apart_ms, "action": action, "onu": "a"}
        for n, action in enumerate(actions)
    ]
    olt |= {"reach_km": [0, 2], "iq_calibration": False}
    duration_ms = first_ms + 3 + 8 * olt.get("idle_poll_ms", 0)
    result, _ = run_logged([{"name": "a"}], duration_ms, olt=olt, events=events)
    return result["onus"]["a"]["state"]


def last_order(actions):
    orders = ["enable", *(action for action in actions if action != "deactivate")]
    return "stopped" if orders[-1] == "disable" else "operation"


@pytest.mark.parametrize("actions", list(product(ACTIONS, repeat=2)), ids="-".join)
def test_the_last_of_two_at_one_instant_holds(actions):
    assert final_state(actions, 1, 0) == last_order(actions)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first_ms", "apart_ms", "idle_poll_ms"), [(1, 0, 0), (0.3, 0.13, 0), (1, 0.13, 0), (7, 0, 5)]
)
def test_the_last_of_three_holds_while_joining_operating_or_idle(first_ms, apart_ms, idle_poll_ms):
    orders = list(product(ACTIONS, repeat=3))
    olt = {"idle_poll_ms": idle_poll_ms} if idle_poll_ms else {}
    states = {actions: final_state(actions, first_ms, apart_ms, **olt) for actions in orders}
    assert states == {actions: last_order(actions) for actions in orders}
