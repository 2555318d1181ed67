"""The signal-detect pin. It is worked out from the light that is sent, so waiting costs nothing."""

from dataclasses import dataclass

from odn.medium.light import Passage
from odn.medium.line import FRINGE_PS, Line
from odn.medium.path import Path
from phy.units import NS

LEAD_PS = 4 * NS
JITTER_PS = 4 * NS
"""A capture begins `LEAD_PS` before the light, and up to this much earlier still."""

TAIL_PS = 6 * NS

SELECTIVITY = 0.01
"""A beam's skirts never fire the pin: it needs this share of the beam's mean power density."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Pin:
    """An armed trigger, with its times on the plant's clock."""

    centre_hz: float
    bandwidth_hz: float
    threshold_mw: float
    armed_ps: int
    until_ps: int
    lead_ps: int
    longest_ps: int

    def firing(self, line: Line, listener: Path | None, from_ps: int) -> tuple[int, int] | None:
        """The start and end of the capture that the first light from `from_ps` on sets off."""
        from_ps = max(from_ps, self.armed_ps)
        shortest_ps, longest_ps = listener.delay_range_ps if listener else (0, 0)
        disorder_ps = longest_ps - shortest_ps + FRINGE_PS
        flashes: list[tuple[int, int]] = []
        window = None
        for passage in line.passages(listener, from_ps, self.until_ps + self.longest_ps):
            arrival_ps = passage.emission.start_ps + round(passage.delay_ps)
            if arrival_ps - disorder_ps > (window[1] if window else self.until_ps):
                break
            if found := self._flashes(passage, from_ps):
                flashes = sorted(flashes + found)
                window = self._window(flashes)
        return window

    def _flashes(self, passage: Passage, from_ps: int) -> list[tuple[int, int]]:
        """When each beam that is bright enough begins and ends."""
        flashes = []
        half_hz = self.bandwidth_hz / 2
        for beam in passage.emission.beams:
            if abs(beam.frequency_hz - self.centre_hz) >= half_hz + beam.rate_hz / 2:
                continue
            begin_ps = beam.start_ps + round(passage.beam_delay_ps(beam))
            if begin_ps < from_ps or any(a <= begin_ps < b for a, b in passage.darkness):
                continue
            power_mw = beam.power_between_mw(self.centre_hz - half_hz, self.centre_hz + half_hz)
            skirt_mw = SELECTIVITY * beam.power_mw * min(self.bandwidth_hz / beam.rate_hz, 1)
            if power_mw > skirt_mw and power_mw * passage.path.gain >= self.threshold_mw:
                ends_ps = [a for a, _ in passage.darkness if a > begin_ps]
                flashes.append((begin_ps, min([begin_ps + beam.duration_ps, *ends_ps])))
        return flashes

    def _window(self, flashes: list[tuple[int, int]]) -> tuple[int, int] | None:
        """Light that overlaps the first, or follows without a gap, keeps the capture open."""
        first_ps, last_ps = flashes[0]
        if first_ps >= self.until_ps:
            return None
        for begin_ps, end_ps in flashes:
            if begin_ps < last_ps + TAIL_PS:
                last_ps = max(last_ps, end_ps)
        start_ps = first_ps - self.lead_ps
        return start_ps, min(last_ps + TAIL_PS, start_ps + self.longest_ps)
