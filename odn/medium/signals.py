"""A transmission as it leaves its sender, and as it reaches one receiver."""

from dataclasses import dataclass
from typing import NamedTuple

from odn.medium.fibre import FOREVER_PS
from odn.medium.path import OpticalPath
from odn.optics.described import DescribedOutput
from odn.optics.laser import Laser
from odn.optics.transmitter import TransmitterOutput


@dataclass(eq=False, slots=True, kw_only=True)
class Emission:
    """One `Transmit` as it leaves its sender, with its times on the plant's clock."""

    node: str
    number: int
    asked_ps: int
    start_ps: int
    end_ps: int
    output: TransmitterOutput | DescribedOutput
    laser: Laser
    sample_count: int
    stop_ps: int | None = None
    """When its sender lost power, if that was before its end."""


class ReceivedSignal(NamedTuple):
    """One emission as it reaches one receiver, after the delay of the path between them."""

    emission: Emission
    path: OpticalPath
    delay_ps: float
    outages: list[tuple[int, int]]
    """The spans of time, at the receiver, in which a cut or a power-off blocks the signal."""

    @classmethod
    def of(cls, emission: Emission, path: OpticalPath) -> "ReceivedSignal | None":
        """Return the emission as it arrives over a path, or None if the whole of it is lost."""
        if path.loss_rates and path.loses(emission.number, emission.start_ps):
            return None
        delay_ps = path.delay_ps(emission.start_ps)
        outages = path.outages(emission.start_ps)
        if not outages and emission.stop_ps is None:
            return cls(emission, path, delay_ps, outages)
        lag_ps = round(delay_ps)
        start_ps, end_ps = emission.start_ps + lag_ps, emission.end_ps + lag_ps
        if emission.stop_ps is not None:
            outages.append((emission.stop_ps + lag_ps, FOREVER_PS))
        outages = [(begin, end) for begin, end in outages if begin < end_ps and end > start_ps]
        if any(begin <= start_ps and end >= end_ps for begin, end in outages):
            return None
        return cls(emission, path, delay_ps, outages)
