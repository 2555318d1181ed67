"""What the two ways of discovering ONUs have in common."""

from abc import ABC, abstractmethod

from mac.header import NO_WINDOW
from mac.messages import SerialNumberOnu
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.context import Candidate
from olt.onus.states import ServingEvent
from olt.onus.table import OnuTable
from olt.transceiver import Transceiver
from phy.fibre import length_km_of, walk_off_ps
from phy.units import MS

IDLE_WINDOW_FRAMES = 6
"""A window opens once in this many frames while nobody seems to be joining."""


class Discovery(ABC):
    """Finds the ONUs that want to join, and hands each to the ONU table once it is ranged."""

    def __init__(self, context: OltContext, transceiver: Transceiver, onus: OnuTable) -> None:
        self._context, self._transceiver, self._onus = context, transceiver, onus
        self._contention, self._dispatcher = onus.contention, context.dispatcher
        self._candidates: list[Candidate] = []
        self._window_frame, self._next_routine_ps = -IDLE_WINDOW_FRAMES, 0
        self.answered_window = NO_WINDOW
        """Every answer for the windows up to this one has been sent."""

    @abstractmethod
    def plan(self, frame: FrameBuilder) -> None:
        """Add a window to the frame if one is due, and answer what earlier ones found."""

    @property
    def is_busy(self) -> bool:
        """Whether some ONU waits for an answer."""
        return bool(self._candidates)

    def _wants_window(self, frame: FrameBuilder) -> bool:
        is_overdue = frame.number - self._window_frame >= IDLE_WINDOW_FRAMES
        is_routine = frame.start_ps >= self._next_routine_ps and (frame.polling or is_overdue)
        return self._contention.is_expected or is_routine

    def _note_window(self, frame: FrameBuilder) -> None:
        self._window_frame = frame.number
        self._next_routine_ps = frame.start_ps + round(self._context.config.window_interval_ms * MS)

    def _request_serial(self, candidate: Candidate, alloc_id: int) -> None:
        candidate.alloc_id = alloc_id
        candidate.fire(ServingEvent.SERIAL_REQUESTED)

    def _round_trip_ps(self, measured_ps: float, upstream_hz: float) -> float:
        """Refer a round trip to the channel centre, for an ONU that ignores dispersion so far."""
        downstream, length_km = self._context.profile.downstream, length_km_of(measured_ps)
        both_ways_hz = downstream.centres_hz[downstream.home] + upstream_hz
        return measured_ps - walk_off_ps(length_km, both_ways_hz)

    def _serial_number(self, messages: list[bytes]) -> SerialNumberOnu | None:
        for data in messages:
            ploam = self._context.read_ploam(data)
            if ploam is not None and isinstance(ploam.message, SerialNumberOnu):
                return ploam.message
        return None
