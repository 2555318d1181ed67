"""The ONU's activation state machine, as a table. The diagram in the docs is drawn from it.

`onu/node.py` turns headers, messages and timers into causes. `olt/onus/states.py` is the OLT's
view of the same ONU.
"""

from enum import StrEnum, auto


class State(StrEnum):
    """Where an ONU is in its activation, with the state of G.9807.1 that each stands for."""

    OFF = auto()  # O1
    INITIAL = auto()  # O1: looking for a header
    REGISTRATION = auto()  # O2-3: sending a code in windows
    RANGING = auto()  # O4: answered, and sending its serial number
    CALIBRATION = auto()  # holding an ONU-ID, and sending TFITs
    OPERATION = auto()  # O5
    LOST_SYNC = auto()  # O6
    STOPPED = auto()  # O7


class Cause(StrEnum):
    """What moves an ONU from one `State` to another."""

    POWER_ON = auto()
    POWER_ON_DISABLED = auto()
    POWER_OFF = auto()
    HEADER_HEARD = auto()
    HEADERS_MISSED = auto()  # `LOST_SYNC_HEADERS` in a row
    ANSWERED = auto()  # by a Registration_Response or a Ranging_Request
    REFUSED = auto()  # by a Refuse, or by an Assign_ONU-ID for another serial number
    TO1_EXPIRED = auto()  # `to1_frames` in `ranging` without a grant
    ID_ASSIGNED = auto()
    DATA_GRANTED = auto()
    TO2_EXPIRED = auto()  # `to2_frames` more headers missed
    LEASE_EXPIRED = auto()  # `lease_frames` without a grant
    DEACTIVATED = auto()
    REBOOTED = auto()  # by OMCI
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
    (HOLDING_AN_ID, Cause.REBOOTED, State.INITIAL),
    (RUNNING, Cause.DISABLED, State.STOPPED),
    ((State.STOPPED,), Cause.ENABLED, State.INITIAL),
    ((State.OFF,), Cause.POWER_ON_DISABLED, State.STOPPED),
    (POWERED, Cause.POWER_OFF, State.OFF),
)

TRANSITIONS = {(state, cause): target for states, cause, target in RULES for state in states}
"""A cause that has no entry for the present state is ignored."""
