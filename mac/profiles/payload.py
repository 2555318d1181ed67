"""How a profile carries the downstream test payload, and the plain way: a burst for each leaf."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from phy.block import Block, Samples
from phy.cdm import Multiplex, PhaseRecovery
from phy.modem import BurstModem


@dataclass(frozen=True, kw_only=True)
class ExpectedPayload:
    """What a leaf knows of a payload before it comes."""

    symbol_count: int
    code: int | None
    multiplex: Multiplex
    phase_recovery: PhaseRecovery
    length_km: float
    offset_hz: float | None


class PayloadScheme(Protocol):
    @property
    def codes(self) -> Sequence[int]:
        """Leaves that hold these share one burst. With no codes, each leaf has its own."""
        ...

    @property
    def rate_hz(self) -> float: ...

    def duration_ps(self, symbol_count: int) -> int: ...

    def modulate(self, shares: Mapping[int | None, Samples], multiplex: Multiplex) -> Samples:
        """One burst of unit power, from the symbols of each code that is in use."""
        ...

    def demodulate(self, capture: Block, expected: ExpectedPayload) -> Samples | None:
        """The leaf's own symbols."""
        ...


class BurstPayload:
    """The leaves of one subcarrier take turns."""

    codes = ()

    def __init__(self, baud_hz: float) -> None:
        self._modem = BurstModem(baud_hz)
        self.rate_hz = self._modem.rate_hz

    def duration_ps(self, symbol_count: int) -> int:
        return self._modem.duration_ps(symbol_count)

    def modulate(self, shares: Mapping[int | None, Samples], multiplex: Multiplex) -> Samples:
        return self._modem.modulate(shares[None], multiplex.modulation)

    def demodulate(self, capture: Block, expected: ExpectedPayload) -> Samples | None:
        reception = self._modem.demodulate(
            capture, length_km=expected.length_km, offset_hz=expected.offset_hz
        )
        if reception is None or reception.symbols.shape[1] != expected.symbol_count:
            return None
        return reception.symbols
