"""Idle skipping: the next frame comes at once while anything is pending, else much later."""

from typing import NamedTuple


class Pace(NamedTuple):
    """What kind of header comes now, and how many frames later the next one does."""

    gap_frames: int
    granting: bool = True
    polling: bool = False
    """A poll asks every ONU for a burst, and opens a window."""


class IdleScheduler:
    """Decides when to skip. An idle network alternates a poll and a header that announces a skip.

    The second goes out once the poll's answers are in, so whatever they reveal (a newcomer, a
    missed burst, a sudden drift) cancels or shortens the skip instead of waiting it out.
    """

    def __init__(self, exchange_frames: int) -> None:
        self._answer_frames = exchange_frames + 1
        self._polled = False

    def next_pace(self, allowed_frames: int) -> Pace:
        """Choose this header's pace, if the network may be left alone for `allowed_frames`."""
        was_polled, self._polled = self._polled, False
        if allowed_frames <= 2 * self._answer_frames:
            return Pace(1)
        if was_polled:
            return Pace(allowed_frames - self._answer_frames, granting=False)
        self._polled = True
        return Pace(self._answer_frames, polling=True)
