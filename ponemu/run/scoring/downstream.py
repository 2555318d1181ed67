"""Scores the downstream payload that one ONU received."""

from ponemu.results.model import CodeChannel, CodeStatus, Downstream
from ponemu.run.scoring import events
from ponemu.run.scoring.statistics import ErrorTotals


class DownstreamScore:
    """One ONU's downstream errors, in total and, if its profile has codes, by polarisation."""

    def __init__(self) -> None:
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

    def note_payload(self, payload: events.PayloadReceived, counts: bool) -> None:
        """Note a received payload. Its errors are added only if `counts` is true."""
        self._subcarrier = payload.subcarrier
        if counts:
            self._totals.add(payload)
        for side, errors in (("x", payload.x), ("y", payload.y)):
            if errors is not None:
                self._weights[side] = errors.weight
                if counts:
                    self._channels[side].add(errors)

    def result(self) -> Downstream:
        """Return the `downstream` part of the ONU's result."""
        return {
            "subcarrier": self._subcarrier,
            **self._totals.summary(),
            "code": self._code,
            "code_status": self._code_status,
            "x": self._channel("x"),
            "y": self._channel("y"),
        }

    def _channel(self, side: str) -> CodeChannel | None:
        if side not in self._weights:
            return None
        return {**self._channels[side].summary(), "weight": self._weights[side]}
