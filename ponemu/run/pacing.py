"""Holding emulated time back to the wall clock."""

import time

from phy.units import MS, SECOND

MOST_LAG_PS = 50 * MS
"""Time that a pause or a slow stretch has lost beyond this is not made up by running fast."""


class WallClockPace:
    """Says how far emulated time may go. The wall clock starts with the first question."""

    def __init__(self) -> None:
        self._origin_ps: int | None = None

    def allowed_ps(self, now_ps: int) -> int:
        """Return the latest emulated time that is not ahead of the wall clock."""
        wall_ps = round(time.monotonic() * SECOND)
        if self._origin_ps is None:
            self._origin_ps = wall_ps - now_ps
        self._origin_ps = max(self._origin_ps, wall_ps - now_ps - MOST_LAG_PS)
        return wall_ps - self._origin_ps
