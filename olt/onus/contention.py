"""How many ONUs are trying to join, and the code set and back-off that suit them."""

import math

from mac.timing import LONGEST_BACK_OFF_WINDOWS

USUAL_CODES = 32
"""The codes announced without a crowd. A larger set costs search time and false alarms."""

EAGER_WINDOWS = 6
"""After any sign of a newcomer, this many windows follow each other closely."""
COLLISION_STEP = 1 / (math.e - 2)


class ContentionEstimator:
    """Estimates how many ONUs are waiting, by Rivest's pseudo-Bayesian rule for ALOHA.

    Each code of a window is one chance to be heard. The estimate n falls by 1 for a code that
    no ONU or one ONU used, and rises by 1/(e − 2) for a code that several shared.
    """

    def __init__(self, most_codes: int) -> None:
        self._most_codes = most_codes
        self._waiting = 0.0
        self._eager_windows = EAGER_WINDOWS

    @property
    def codes(self) -> int:
        """How many codes to announce: four for each waiting ONU, within the limits."""
        return min(self._most_codes, max(USUAL_CODES, math.ceil(4 * self._waiting)))

    @property
    def back_off_windows(self) -> int:
        """The span of a uniform back-off that brings about one ONU a code to each window."""
        windows = math.ceil(2 * self._waiting / self.codes - 1)
        return min(max(windows, 1), LONGEST_BACK_OFF_WINDOWS)

    @property
    def has_collisions(self) -> bool:
        """Whether ONUs that shared a code are thought to be waiting still."""
        return self._waiting >= 1

    @property
    def is_expected(self) -> bool:
        """Whether windows should follow each other as closely as they can."""
        return self._eager_windows > 0

    def expect_newcomers(self) -> None:
        """Keep the windows close together for long enough that a back-off can end."""
        self._eager_windows = max(self._eager_windows, EAGER_WINDOWS + self.back_off_windows)

    def count_window(self, codes: int, senders_per_used_code: list[int]) -> None:
        """Update the estimate from a searched window."""
        shared = [senders for senders in senders_per_used_code if senders > 1]
        estimate = self._waiting - (codes - len(shared)) + COLLISION_STEP * len(shared)
        self._waiting = max(estimate, sum(shared))
        self._eager_windows = max(self._eager_windows - 1, 0)
        if shared:
            self.expect_newcomers()

    def count_failure(self) -> None:
        """Count a code that gave no serial number as shared, which it most likely was."""
        self._waiting += 1 + COLLISION_STEP
        self.expect_newcomers()
