"""Signal detect, which starts a capture when light arrives.

It is worked out from the signals that are sent, not from samples, so waiting costs nothing.
"""

from dataclasses import dataclass

from odn.medium.path import OpticalPath
from odn.medium.shared import MAX_SPREAD_PS, SharedMedium
from odn.medium.signals import ReceivedSignal
from phy.units import NS

PRE_TRIGGER_PS = 4 * NS
JITTER_PS = 4 * NS
"""The most by which a capture begins earlier than `PRE_TRIGGER_PS` before the light."""

POST_TRIGGER_PS = 6 * NS

SELECTIVITY = 0.01
"""The share of a sideband's mean power density that is needed to fire, so its skirts never do."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SignalDetect:
    """An armed `Trigger`: a power detector on one band, with its times on the plant's clock."""

    centre_hz: float
    bandwidth_hz: float
    threshold_mw: float
    armed_ps: int
    until_ps: int
    lead_ps: int
    longest_ps: int

    def capture_window(
        self, medium: SharedMedium, listener: OpticalPath | None, from_ps: int
    ) -> tuple[int, int] | None:
        """Return the start and end of the capture that the first signal from `from_ps` on sets off.

        The result is None if no signal that has been sent so far fires the trigger.
        """
        from_ps = max(from_ps, self.armed_ps)
        shortest_ps, longest_ps = listener.delay_range_ps if listener else (0, 0)
        disorder_ps = longest_ps - shortest_ps + MAX_SPREAD_PS
        spans: list[tuple[int, int]] = []
        window = None
        band_hz = (
            (self.centre_hz - self.bandwidth_hz / 2, self.centre_hz + self.bandwidth_hz / 2),
        )
        for signal in medium.signals(listener, from_ps, self.until_ps + self.longest_ps, band_hz):
            arrival_ps = signal.emission.start_ps + round(signal.delay_ps)
            if arrival_ps - disorder_ps > (window[1] if window else self.until_ps):
                break
            if found := self._bright_spans(signal, from_ps):
                spans = sorted(spans + found)
                window = self._window(spans)
        return window

    def _bright_spans(self, signal: ReceivedSignal, from_ps: int) -> list[tuple[int, int]]:
        """Return when each sideband that is above the threshold begins and ends."""
        spans = []
        half_hz = self.bandwidth_hz / 2
        for sideband in signal.emission.output.sidebands:
            if abs(sideband.frequency_hz - self.centre_hz) >= half_hz + sideband.rate_hz / 2:
                continue
            delay_ps = signal.delay_ps + signal.path.walk_off_ps(sideband.frequency_hz)
            begin_ps = sideband.start_ps + round(delay_ps)
            if begin_ps < from_ps or any(a <= begin_ps < b for a, b in signal.outages):
                continue
            power_mw = sideband.power_between_mw(self.centre_hz - half_hz, self.centre_hz + half_hz)
            skirt_mw = (
                SELECTIVITY * sideband.power_mw * min(self.bandwidth_hz / sideband.rate_hz, 1)
            )
            if power_mw > skirt_mw and power_mw * signal.path.gain >= self.threshold_mw:
                ends_ps = [a for a, _ in signal.outages if a > begin_ps]
                spans.append((begin_ps, min([begin_ps + sideband.duration_ps, *ends_ps])))
        return spans

    def _window(self, spans: list[tuple[int, int]]) -> tuple[int, int] | None:
        """Return the capture's start and end, or None if the trigger lapses before the first span.

        Light that overlaps the first, or follows without a gap, keeps the capture open.
        """
        first_ps, last_ps = spans[0]
        if first_ps >= self.until_ps:
            return None
        for begin_ps, end_ps in spans:
            if begin_ps < last_ps + POST_TRIGGER_PS:
                last_ps = max(last_ps, end_ps)
        start_ps = first_ps - self.lead_ps
        return start_ps, min(last_ps + POST_TRIGGER_PS, start_ps + self.longest_ps)
