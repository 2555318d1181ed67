"""Random access: which window to try, with which code and how much power."""

from typing import NamedTuple

import numpy as np

from mac.header import NO_WINDOW, FrameParameters
from mac.messages import RefusalReason
from mac.timing import LONGEST_BACK_OFF_WINDOWS

RAMP_STEP_DB = 3.0
"""Each unanswered registration signal is followed by one this much louder."""


class RegistrationAttempt(NamedTuple):
    """A window and a code, which alone tell two ONUs apart until their serial numbers come."""

    window: int
    code: int


class Contention:
    """An ONU's side of slotted ALOHA: a random code, a random back-off and a power ramp."""

    def __init__(self, rng: np.random.Generator, first_level_db: float, loudest_db: float) -> None:
        self._rng, self._loudest_db = rng, loudest_db
        self._windows_to_skip = self._failures = 0
        self._awaiting_answer = False
        self.level_db = first_level_db
        self.attempt: RegistrationAttempt | None = None

    def try_window(
        self, parameters: FrameParameters, code_count: int
    ) -> RegistrationAttempt | None:
        """Begin an attempt in this header's window, unless the ONU is waiting or backing off."""
        if self._awaiting_answer and self.attempt is not None:
            is_answered = self.attempt.window <= parameters.answered_window < NO_WINDOW
            if (
                not is_answered
                and 0 <= parameters.frame - self.attempt.window <= parameters.to1_frames
            ):
                return None
            self.back_off(parameters)
        if self._windows_to_skip:
            self._windows_to_skip -= 1
            return None
        self._awaiting_answer = True
        self.attempt = RegistrationAttempt(parameters.frame, int(self._rng.integers(code_count)))
        return self.attempt

    def back_off(self, parameters: FrameParameters, reason: int = RefusalReason.NOT_HEARD) -> None:
        """End a failed attempt, and choose how many windows to skip."""
        self._awaiting_answer = False
        if reason in (RefusalReason.NOT_HEARD, RefusalReason.MISALIGNED):
            # A crowd too dense to resolve looks like none, so the OLT may not ask it to thin out.
            self._failures += 1
            unprompted = min(2 ** max(self._failures - 2, 0), LONGEST_BACK_OFF_WINDOWS)
            windows = max(parameters.back_off_windows, unprompted)
            self._windows_to_skip = int(self._rng.integers(windows))
            self.level_db = max(self.level_db, min(self.level_db + RAMP_STEP_DB, self._loudest_db))
        else:  # it was heard well enough, and hurry would not change the answer
            self._windows_to_skip = LONGEST_BACK_OFF_WINDOWS
