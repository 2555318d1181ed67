"""How many ONUs are trying to join, and the code set and back-off that suit them."""

import math

from mac.timing import LONGEST_BACK_OFF_WINDOWS

USUAL_CODES = 32
"""A larger set costs search time and false alarms, so it is announced only for a crowd."""

EXPECTANT_WINDOWS = 6
COLLISION_STEP = 1 / (math.e - 2)


class Crowd:
    """Rivest's pseudo-Bayesian estimate for slotted ALOHA, with each code as one slot."""

    def __init__(self, most_codes: int) -> None:
        self._most_codes = most_codes
        self._waiting = 0.0
        self._eager_windows = EXPECTANT_WINDOWS

    @property
    def codes(self) -> int:
        return min(self._most_codes, max(USUAL_CODES, math.ceil(4 * self._waiting)))

    @property
    def back_off_windows(self) -> int:
        """A uniform back-off this long brings about one ONU for each code to every window."""
        windows = math.ceil(2 * self._waiting / self.codes - 1)
        return min(max(windows, 1), LONGEST_BACK_OFF_WINDOWS)

    @property
    def is_expected(self) -> bool:
        """Whether windows should follow each other as closely as they can."""
        return self._eager_windows > 0

    def expect_newcomers(self) -> None:
        self._eager_windows = max(self._eager_windows, EXPECTANT_WINDOWS + self.back_off_windows)

    def count_window(self, codes: int, senders_per_used_code: list[int]) -> None:
        shared = [senders for senders in senders_per_used_code if senders > 1]
        estimate = self._waiting - (codes - len(shared)) + COLLISION_STEP * len(shared)
        self._waiting = max(estimate, sum(shared))
        self._eager_windows = max(self._eager_windows - 1, 0)
        if shared:
            self.expect_newcomers()

    def count_failure(self) -> None:
        """A code that seemed to have one sender gave no serial number, so it likely had more."""
        self._waiting += 1 + COLLISION_STEP
        self.expect_newcomers()
