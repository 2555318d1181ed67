"""The OLT's view of one ONU, as a table of transitions with their timers.

The OLT asks a joining or leaving ONU one question at a time, and each question is a grant. So no
`awaiting_…` state needs a timer: when the granted time has passed, the answer has come or it has
not, and exactly one event says which. `MAX_TRIES` limits how often a question is put again, and
`TIMERS` removes an ONU that has fallen silent. `olt/activation/manager.py` asks the questions, and
`onu/states.py` is the ONU's own view. The diagram in the docs is drawn from this table. A TFIT is
the burst of tones from which the OLT measures an ONU's IQ impairments.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import TypeAlias

from mac.messages import RefusalReason
from mac.timing import LOST_BURSTS
from olt.reach import Reach


class ServingState(StrEnum):
    """Where an ONU stands with the OLT. It holds an ONU-ID from `calibration` until `gone`."""

    DETECTED = auto()  # heard in a window, and not yet answered
    AWAITING_SERIAL = auto()  # granted a slot for its Serial_Number_ONU
    CONTESTED = auto()  # another ONU holds its serial number: a restart, or a duplicate?
    CALIBRATION = auto()  # between two questions
    AWAITING_TFIT = auto()  # granted a control burst, and a TFIT after it
    AWAITING_SERVICE = auto()  # granted a control burst for its Service_Report
    OPERATION = auto()
    DRAINING = auto()  # to be released, once its open question is past
    RELEASING = auto()  # due a Deactivate_ONU-ID, or out of tries and waiting for its lease to end
    AWAITING_ACK = auto()  # granted a control burst for its Acknowledgment
    GONE = auto()


class ServingEvent(StrEnum):
    """What moves an ONU from one `ServingState` to another."""

    SERIAL_REQUESTED = auto()
    TFIT_REQUESTED = auto()
    SERVICE_REQUESTED = auto()
    DEACTIVATE_SENT = auto()
    ANSWERED = auto()
    UNANSWERED = auto()  # the granted time passed without the awaited message or TFIT
    BURST_MISSED = auto()  # not even its control burst came
    MISALIGNED = auto()
    SERIAL_DISABLED = auto()
    NO_FREE_ID = auto()
    SERIAL_HELD = auto()
    HOLDER_ANSWERED = auto()
    ID_ASSIGNED = auto()  # for a contested ONU, once the holder is leaving or has fallen silent
    REPLACED = auto()  # by a newer registration under the same serial number
    CALIBRATED = auto()
    CALIBRATION_FAILED = auto()
    DEACTIVATED = auto()  # by the operator, or as a rogue
    SILENCE_EXPIRED = auto()
    ACKNOWLEDGED = auto()
    LEASE_EXPIRED = auto()


S: TypeAlias = ServingState
E: TypeAlias = ServingEvent

QUESTIONED = (S.AWAITING_TFIT, S.AWAITING_SERVICE)
LEAVING = (S.DRAINING, S.RELEASING, S.AWAITING_ACK)
AWAITING_ANSWER = (*QUESTIONED, S.DRAINING, S.AWAITING_ACK)

SERVING_RULES: tuple[tuple[tuple[S, ...], tuple[E, ...], S], ...] = (
    ((S.DETECTED,), (E.SERIAL_REQUESTED,), S.AWAITING_SERIAL),
    ((S.AWAITING_SERIAL,), (E.UNANSWERED, E.MISALIGNED, E.SERIAL_DISABLED, E.NO_FREE_ID), S.GONE),
    ((S.AWAITING_SERIAL,), (E.SERIAL_HELD,), S.CONTESTED),
    ((S.CONTESTED,), (E.HOLDER_ANSWERED, E.SERIAL_DISABLED, E.REPLACED), S.GONE),
    ((S.AWAITING_SERIAL, S.CONTESTED), (E.ID_ASSIGNED,), S.CALIBRATION),
    ((S.CALIBRATION,), (E.TFIT_REQUESTED,), S.AWAITING_TFIT),
    ((S.CALIBRATION,), (E.SERVICE_REQUESTED,), S.AWAITING_SERVICE),
    (QUESTIONED, (E.ANSWERED, E.UNANSWERED, E.BURST_MISSED), S.CALIBRATION),
    ((S.CALIBRATION,), (E.CALIBRATED, E.CALIBRATION_FAILED), S.OPERATION),
    ((S.CALIBRATION, S.OPERATION), (E.DEACTIVATED, E.SILENCE_EXPIRED), S.RELEASING),
    (QUESTIONED, (E.DEACTIVATED, E.SILENCE_EXPIRED), S.DRAINING),
    ((S.DRAINING,), (E.ANSWERED, E.UNANSWERED, E.BURST_MISSED), S.RELEASING),
    ((S.RELEASING,), (E.DEACTIVATE_SENT,), S.AWAITING_ACK),
    ((S.AWAITING_ACK,), (E.UNANSWERED,), S.RELEASING),
    (LEAVING, (E.ACKNOWLEDGED, E.LEASE_EXPIRED), S.GONE),
    ((S.CALIBRATION, *QUESTIONED, S.OPERATION, *LEAVING), (E.REPLACED,), S.GONE),
)
"""From these states, on these events, to this state. Any other event is ignored."""

_TARGETS = {(s, e): to for states, events, to in SERVING_RULES for s in states for e in events}

REFUSALS = {
    E.UNANSWERED: RefusalReason.NOT_HEARD,
    E.MISALIGNED: RefusalReason.MISALIGNED,
    E.SERIAL_DISABLED: RefusalReason.DISABLED,
    E.NO_FREE_ID: RefusalReason.NO_FREE_ID,
    E.HOLDER_ANSWERED: RefusalReason.DUPLICATE_SERIAL,
    E.REPLACED: RefusalReason.NOT_HEARD,
}
"""An ONU that is gone before it had an ONU-ID is sent a Refuse, with the reason for its event.

The serial number is never asked for again: the ONU backs off, and registers in a later window.
"""

MAX_TRIES = {
    S.AWAITING_TFIT: 8,  # then the alarm `calibration_failed`, and service on the home subcarrier
    S.AWAITING_SERVICE: 3,  # then the alarm `no_service_report`, and grants for its backlog only
    S.AWAITING_ACK: 3,  # then its ONU-ID stays reserved until `lease_expired`
}
"""How often each question is put in one activation, whether or not it is answered.

`burst_missed` uses up no try, since `silence_expired` ends that wait.
"""


@dataclass(eq=False, kw_only=True)
class ServingMachine:
    """One ONU's state, and the counts that its timers read."""

    state: ServingState = S.DETECTED
    tries: Counter[ServingState] = field(default_factory=Counter)
    missed_bursts: int = 0
    """In a row. At `LOST_BURSTS` the OLT raises the alarm `loss_of_bursts`."""
    heard_frame: int = 0
    """The frame of the last grant that it answered."""
    granted_frame: int = 0

    def fire(self, event: ServingEvent) -> bool:
        """Take the table's transition for this event, and say whether there was one."""
        target = _TARGETS.get((self.state, event))
        if target is not None:
            self.tries[self.state] += event is not E.BURST_MISSED
            self.state = target
        return target is not None

    def has_try_left(self, question: ServingState) -> bool:
        """Say whether the question that this state waits on may be put once more."""
        return self.tries[question] < MAX_TRIES[question]


TIMERS: dict[ServingEvent, Callable[[ServingMachine, int, Reach], bool]] = {
    # Until its TO2 has surely run out, a silent ONU may come back, and so keeps its grants.
    E.SILENCE_EXPIRED: lambda onu, frame, reach: (
        onu.missed_bursts >= LOST_BURSTS and frame - onu.heard_frame > reach.silence_frames
    ),
    # An ONU without grants has dropped its ONU-ID by then, even if it heard no Deactivate_ONU-ID.
    E.LEASE_EXPIRED: lambda onu, frame, reach: (
        frame - onu.granted_frame > reach.lease_frames + reach.exchange_frames
    ),
}
"""Whether each timer has run out at a frame. It runs in the states that have a rule for it."""
