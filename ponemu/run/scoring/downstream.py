"""Scores the downstream payload that one ONU received."""

from collections import deque

from mac.timing import FRAME_PS
from ponemu.results.model import CodeChannel, CodeStatus, Downstream
from ponemu.run.scoring import events
from ponemu.run.scoring.statistics import ErrorTotals

REPORT_PS = FRAME_PS // 2
"""An ONU's report is taken to be of the payload that was due within this time of it."""


class DownstreamScore:
    """One ONU's downstream errors, in total and, if its profile has codes, by polarisation."""

    def __init__(self, measure_from_ps: int) -> None:
        self._measure_from_ps = measure_from_ps
        self._due_ps: deque[int] = deque()
        """When each payload that is on its way should have arrived."""
        self._missed = 0
        self._totals = ErrorTotals()
        self._subcarrier: int | None = None
        self._code: int | None = None
        self._code_status: CodeStatus | None = None
        self._channels = {"x": ErrorTotals(), "y": ErrorTotals()}
        self._weights: dict[str, float | None] = {}

    def note_code(self, code: int | None) -> None:
        """Note the code that the ONU was given, or None if it was told that none is free."""
        self._code, self._code_status = code, "none_free" if code is None else "assigned"

    def forget_code(self) -> None:
        """Clear the code, as when the ONU has lost its ONU-ID."""
        self._code = self._code_status = None

    def expect_payload(self, due_ps: int, now_ps: int) -> None:
        """Note a payload that the OLT has sent. It is missed unless the ONU reports it in time."""
        self._settle(now_ps)
        self._due_ps.append(due_ps)

    def note_miss(self, time_ps: int) -> None:
        """Note a payload that the ONU listened to in vain."""
        self._settle(time_ps, is_reported=True)
        self._missed += time_ps >= self._measure_from_ps

    def note_payload(self, payload: events.PayloadReceived, time_ps: int) -> None:
        """Note a received payload."""
        self._settle(time_ps, is_reported=True)
        self._subcarrier, counts = payload.subcarrier, time_ps >= self._measure_from_ps
        if counts:
            self._totals.add(payload)
        for side, errors in (("x", payload.x), ("y", payload.y)):
            if errors is not None:
                self._weights[side] = errors.weight
                if counts:
                    self._channels[side].add(errors)

    def result(self, now_ps: int) -> Downstream:
        """Return the `downstream` part of the ONU's result."""
        self._settle(now_ps)
        return {
            "subcarrier": self._subcarrier,
            **self._totals.summary(),
            "payloads_missed": self._missed,
            "code": self._code,
            "code_status": self._code_status,
            "x": self._channel("x"),
            "y": self._channel("y"),
        }

    def _settle(self, now_ps: int, is_reported: bool = False) -> None:
        """Count the overdue payloads as missed, and take off one that has just been reported."""
        while self._due_ps and self._due_ps[0] < now_ps - REPORT_PS:
            self._missed += self._due_ps.popleft() >= self._measure_from_ps
        if is_reported and self._due_ps and self._due_ps[0] < now_ps + REPORT_PS:
            self._due_ps.popleft()

    def _channel(self, side: str) -> CodeChannel | None:
        if side not in self._weights:
            return None
        return {**self._channels[side].summary(), "weight": self._weights[side]}
