"""What the two ways of discovering ONUs have in common."""

from abc import ABC, abstractmethod

from mac.header import NO_WINDOW
from mac.messages import SerialNumberOnu
from olt.converters import Converters
from olt.discovery.crowd import Crowd
from olt.line import Line
from olt.members.roster import Roster
from olt.scheduling.frame import Frame
from phy.fibre import length_km_of, walk_off_ps
from phy.units import MS

IDLE_WINDOW_FRAMES = 6
"""Frames from one window to the next while nobody seems to be joining."""


class Discovery(ABC):
    def __init__(self, line: Line, converters: Converters, roster: Roster, crowd: Crowd) -> None:
        self._line, self._converters, self._roster, self._crowd = line, converters, roster, crowd
        self._window_frame = -IDLE_WINDOW_FRAMES
        self._rested_ps = 0
        self.answered_window = NO_WINDOW
        """Every answer for the windows up to this one has been sent."""

    @abstractmethod
    def plan(self, frame: Frame) -> None:
        """Add a window to the frame if one is due, and answer what earlier ones found."""

    @property
    @abstractmethod
    def is_busy(self) -> bool:
        """Whether some ONU waits for an answer."""

    def _wants_window(self, frame: Frame) -> bool:
        is_overdue = frame.number - self._window_frame >= IDLE_WINDOW_FRAMES
        is_routine = frame.start_ps >= self._rested_ps and (frame.polling or is_overdue)
        return self._crowd.is_expected or is_routine

    def _note_window(self, frame: Frame) -> None:
        self._window_frame = frame.number
        self._rested_ps = frame.start_ps + round(self._line.config.window_interval_ms * MS)

    def _round_trip_ps(self, measured_ps: float, upstream_hz: float) -> float:
        """At the channel centre, from that of an ONU which cannot yet allow for dispersion."""
        downstream, length_km = self._line.profile.downstream, length_km_of(measured_ps)
        both_ways_hz = downstream.centres_hz[downstream.home] + upstream_hz
        return measured_ps - walk_off_ps(length_km, both_ways_hz)

    def _serial_number(self, messages: list[bytes]) -> SerialNumberOnu | None:
        for data in messages:
            ploam = self._line.read(data)
            if ploam is not None and isinstance(ploam.message, SerialNumberOnu):
                return ploam.message
        return None
