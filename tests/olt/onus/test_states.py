from collections import Counter

from olt.onus.states import (
    AWAITING_ANSWER,
    MAX_TRIES,
    SERVING_RULES,
    ServingEvent,
    ServingMachine,
    ServingState,
)

TRANSITIONS = [(s, e, to) for states, events, to in SERVING_RULES for s in states for e in events]


def reachable_from(start):
    reached = {start}
    while new := {to for state, _, to in TRANSITIONS if state in reached} - reached:
        reached |= new
    return reached


def test_no_event_has_two_rules_in_one_state():
    assert max(Counter((state, event) for state, event, _ in TRANSITIONS).values()) == 1


def test_every_state_and_event_is_used():
    assert reachable_from(ServingState.DETECTED) == set(ServingState)
    assert {event for _, event, _ in TRANSITIONS} == set(ServingEvent)


def test_every_state_has_a_way_out():
    assert all(ServingState.GONE in reachable_from(state) for state in ServingState)


def test_every_question_ends_when_no_answer_comes():
    for state in (ServingState.AWAITING_SERIAL, *AWAITING_ANSWER):
        assert ServingMachine(state=state).fire(ServingEvent.UNANSWERED)


def test_a_missed_burst_uses_up_no_try():
    onu, question = ServingMachine(state=ServingState.CALIBRATION), ServingState.AWAITING_TFIT
    for outcome in (ServingEvent.BURST_MISSED, ServingEvent.UNANSWERED):
        for _ in range(MAX_TRIES[question]):
            assert onu.has_try_left(question)
            onu.fire(ServingEvent.TFIT_REQUESTED)
            onu.fire(outcome)
    assert not onu.has_try_left(question)
