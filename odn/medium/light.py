"""Light that has been sent, and that light as one receiver meets it."""

from dataclasses import dataclass

from odn.medium.fibre import FOREVER_PS
from odn.medium.path import Path
from odn.optics.beam import Beam
from odn.optics.laser import Laser
from phy.fibre import walk_off_ps


@dataclass(eq=False, slots=True, kw_only=True)
class Emission:
    """One `Transmit`, with its times at the sender on the plant's clock."""

    node: str
    number: int
    asked_ps: int
    start_ps: int
    end_ps: int
    beams: tuple[Beam, ...]
    laser: Laser
    sample_count: int
    stop_ps: int | None = None
    """When its sender lost power, if that was before its end."""


@dataclass(frozen=True, slots=True)
class Passage:
    emission: Emission
    path: Path
    delay_ps: float
    darkness: list[tuple[int, int]]
    """When none of it gets through, at the receiver."""

    @classmethod
    def of(cls, emission: Emission, path: Path) -> "Passage | None":
        """None if the whole of it is lost."""
        if path.loses(emission.number, emission.start_ps):
            return None
        delay_ps = path.delay_ps(emission.start_ps)
        lag_ps = round(delay_ps)
        start_ps, end_ps = emission.start_ps + lag_ps, emission.end_ps + lag_ps
        darkness = path.darkness(emission.start_ps)
        if emission.stop_ps is not None:
            darkness.append((emission.stop_ps + lag_ps, FOREVER_PS))
        darkness = [(begin, end) for begin, end in darkness if begin < end_ps and end > start_ps]
        if any(begin <= start_ps and end >= end_ps for begin, end in darkness):
            return None
        return cls(emission, path, delay_ps, darkness)

    def beam_delay_ps(self, beam: Beam) -> float:
        return self.delay_ps + walk_off_ps(self.path.length_km, beam.frequency_hz)
