"""Random access: which window to try, with which code and how much power."""

from collections.abc import Sequence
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
    level_db: float
    shift_hz: float = 0.0
    """How far from the laser its signal lies."""


class Contention:
    """An ONU's side of slotted ALOHA: a random code, a random back-off and a power ramp.

    An ONU does not know how far off its laser is. So once it has gone unheard, it adds a copy of
    its signal on either side, each under a code of its own, and the answer shows which was heard.
    """

    def __init__(self, rng: np.random.Generator, first_level_db: float, loudest_db: float) -> None:
        self._rng, self._first_level_db, self._loudest_db = rng, first_level_db, loudest_db
        self._windows_to_skip = self._failures = self._shifted_tries = 0
        self._awaiting_answer = False
        self.level_db = first_level_db
        self.attempts: list[RegistrationAttempt] = []
        """The signals sent in the last window or, once the OLT has answered, the one it heard."""

    def try_window(
        self, parameters: FrameParameters, code_count: int, shifts_hz: Sequence[float] = ()
    ) -> list[RegistrationAttempt]:
        """Return the signals to send in this header's window: none while waiting or backing off."""
        if self._awaiting_answer:
            window = self.attempts[0].window
            is_answered = window <= parameters.answered_window < NO_WINDOW
            if not is_answered and 0 <= parameters.frame - window <= parameters.to1_frames:
                return []
            self.back_off(parameters)
        if self._windows_to_skip:
            self._windows_to_skip -= 1
            return []
        self._awaiting_answer = True
        signals = [(self.level_db, 0.0)]
        if self._failures and shifts_hz:
            signals = self._with_shifted(signals, shifts_hz, code_count)
        code = int(self._rng.integers(code_count))
        self.attempts = [
            RegistrationAttempt(parameters.frame, (code + n) % code_count, *signal)
            for n, signal in enumerate(signals)
        ]
        return self.attempts

    def answered(self, window: int, code: int) -> list[RegistrationAttempt]:
        """Return the attempt that an answer to this window and code is for, if there is one."""
        return [one for one in self.attempts if (one.window, one.code) == (window, code)]

    def _with_shifted(
        self, signals: list[tuple[float, float]], shifts_hz: Sequence[float], code_count: int
    ) -> list[tuple[float, float]]:
        """Add the next pair of shifts. They fall beneath the data, so their ramp is slower."""
        sweeps, turn = divmod(self._shifted_tries, len(shifts_hz))
        self._shifted_tries += 1
        level_db = min(self._first_level_db + sweeps * RAMP_STEP_DB, self.level_db)
        signals = [*signals, (level_db, shifts_hz[turn]), (level_db, -shifts_hz[turn])]
        if code_count >= len(signals):
            return signals
        return [signals[sweeps % len(signals)]]  # too few codes to tell them apart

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
