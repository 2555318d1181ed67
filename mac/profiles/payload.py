"""How a profile carries the downstream test payload, and the plain way: a burst for each ONU."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from phy.abstract.waveforms import BURST
from phy.block import Block, Samples
from phy.cdm import Multiplex, PhaseRecovery
from phy.modem import BurstModem


@dataclass(frozen=True, kw_only=True)
class ExpectedPayload:
    """What an ONU knows of a payload before it comes."""

    symbol_count: int
    code: int | None
    multiplex: Multiplex
    phase_recovery: PhaseRecovery
    length_km: float
    offset_hz: float | None


class PayloadScheme(Protocol):
    """A way of carrying downstream test payloads."""

    @property
    def codes(self) -> Sequence[int]:
        """The codes whose holders share one burst. With none, each ONU has its own burst."""

    @property
    def waveform(self) -> str:
        """What a description calls its bursts."""

    @property
    def rate_hz(self) -> float:
        """The sample rate."""

    def duration_ps(self, symbol_count: int) -> int:
        """Return the length of a payload."""

    def modulate(self, shares: Mapping[int | None, Samples], multiplex: Multiplex) -> Samples:
        """Make one burst of unit power, from the symbols of each code that is in use."""

    def demodulate(self, capture: Block, expected: ExpectedPayload) -> Samples | None:
        """Recover the ONU's own symbols, if they can be found."""


class BurstPayload:
    """A burst for each ONU, so that those of one subcarrier take turns."""

    codes = ()
    waveform = BURST

    def __init__(self, baud_hz: float) -> None:
        self._modem = BurstModem(baud_hz)
        self.rate_hz = self._modem.rate_hz

    def duration_ps(self, symbol_count: int) -> int:
        """Return the length of a payload."""
        return self._modem.duration_ps(symbol_count)

    def modulate(self, shares: Mapping[int | None, Samples], multiplex: Multiplex) -> Samples:
        """Turn the one ONU's symbols into a burst."""
        return self._modem.modulate(shares[None], multiplex.modulation)

    def demodulate(self, capture: Block, expected: ExpectedPayload) -> Samples | None:
        """Recover the burst, if it has the length that was granted."""
        reception = self._modem.demodulate(
            capture, length_km=expected.length_km, offset_hz=expected.offset_hz
        )
        if reception is None or reception.symbols.shape[1] != expected.symbol_count:
            return None
        return reception.symbols
