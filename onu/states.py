"""The activation state machine, as a table. The diagram in the docs is drawn from it."""

from enum import StrEnum, auto


class State(StrEnum):
    OFF = auto()
    INITIAL = auto()
    REGISTRATION = auto()
    RANGING = auto()
    CALIBRATION = auto()
    OPERATION = auto()
    LOST_SYNC = auto()
    STOPPED = auto()


class Cause(StrEnum):
    POWER_ON = auto()
    POWER_ON_DISABLED = auto()
    POWER_OFF = auto()
    HEADER_HEARD = auto()
    HEADERS_MISSED = auto()
    ANSWERED = auto()
    REFUSED = auto()
    TO1_EXPIRED = auto()
    ID_ASSIGNED = auto()
    DATA_GRANTED = auto()
    TO2_EXPIRED = auto()
    LEASE_EXPIRED = auto()
    DEACTIVATED = auto()
    DISABLED = auto()
    ENABLED = auto()


HOLDING_AN_ID = (State.CALIBRATION, State.OPERATION, State.LOST_SYNC)
JOINING = (State.REGISTRATION, State.RANGING, State.CALIBRATION)
POWERED = tuple(state for state in State if state is not State.OFF)
RUNNING = tuple(state for state in POWERED if state is not State.STOPPED)

RULES: tuple[tuple[tuple[State, ...], Cause, State], ...] = (
    ((State.OFF,), Cause.POWER_ON, State.INITIAL),
    ((State.INITIAL,), Cause.HEADER_HEARD, State.REGISTRATION),
    ((State.REGISTRATION,), Cause.ANSWERED, State.RANGING),
    ((State.RANGING,), Cause.REFUSED, State.REGISTRATION),
    ((State.RANGING,), Cause.TO1_EXPIRED, State.REGISTRATION),
    ((State.RANGING,), Cause.ID_ASSIGNED, State.CALIBRATION),
    ((State.CALIBRATION,), Cause.DATA_GRANTED, State.OPERATION),
    ((State.OPERATION,), Cause.HEADERS_MISSED, State.LOST_SYNC),
    ((State.LOST_SYNC,), Cause.HEADER_HEARD, State.OPERATION),
    ((State.LOST_SYNC,), Cause.TO2_EXPIRED, State.INITIAL),
    (JOINING, Cause.HEADERS_MISSED, State.INITIAL),
    (HOLDING_AN_ID, Cause.LEASE_EXPIRED, State.INITIAL),
    ((State.CALIBRATION, State.OPERATION), Cause.DEACTIVATED, State.INITIAL),
    (RUNNING, Cause.DISABLED, State.STOPPED),
    ((State.STOPPED,), Cause.ENABLED, State.INITIAL),
    ((State.OFF,), Cause.POWER_ON_DISABLED, State.STOPPED),
    (POWERED, Cause.POWER_OFF, State.OFF),
)

TRANSITIONS = {(state, cause): target for states, cause, target in RULES for state in states}
"""A cause that has no entry for the present state is ignored."""
