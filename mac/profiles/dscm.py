"""Digital subcarrier multiplexing, with registration in the centre guard band."""

from dataclasses import dataclass
from functools import cached_property

from mac.config import Cancellation, Detector, SearchEffort
from mac.profiles.base import LineProfile, SpectrumPlan
from phy import registration
from phy.abstract.waveforms import BURST
from phy.block import Block, Samples
from phy.modem import BurstModem, Modulation, Reception, SpreadModem
from phy.node import Band
from phy.units import NS


@dataclass(frozen=True)
class SubcarrierModem:
    """The upstream modem of single-carrier bursts, each of which finds its own timing."""

    plan: SpectrumPlan
    grid_ps: int = NS
    waveform: str = BURST

    @cached_property
    def _modem(self) -> BurstModem:
        return BurstModem(self.plan.baud_hz)

    def duration_ps(self, symbol_count: int) -> int:
        """Return the length of a burst."""
        return self._modem.duration_ps(symbol_count)

    def band(self, subcarrier: int) -> Band:
        """Return the band in which a subcarrier is sampled."""
        return Band(self.plan.centres_hz[subcarrier], self._modem.rate_hz)

    def modulate(
        self,
        symbols: Samples,
        subcarrier: int,
        start_ps: int,
        modulation: Modulation = Modulation.QPSK,
    ) -> Block:
        """Turn a burst's symbols into samples."""
        band, samples = self.band(subcarrier), self._modem.modulate(symbols, modulation)
        return Block(start_ps, band.rate_hz, band.centre_hz, samples)

    def demodulate(
        self,
        capture: Block,
        subcarrier: int,
        *,
        due_ps: int | None = None,
        offset_hz: float | None = None,
        length_km: float = 0.0,
        modulation: Modulation = Modulation.QPSK,
    ) -> Reception | None:
        """Recover a burst, wherever in the capture it begins. It states its own modulation."""
        return self._modem.demodulate(capture, length_km=length_km, offset_hz=offset_hz)


class GuardBandRegistration:
    """Registration by Xu's Zadoff-Chu × Gold signal, in the centre guard band."""

    band = serial_band = Band(0.0, registration.RATE_HZ)
    max_codes = 511
    lead_ps = registration.LEAD_PS
    duration_ps = registration.DURATION_PS
    loudest_level_db = -15.0
    shifts_hz = (1.0e9, 1.5e9)  # the search covers ±0.5 GHz, so together they cover ±2 GHz
    serial_modem = SpreadModem()

    def signal(self, code: int, start_ps: int) -> Block:
        """Return a code's registration signal."""
        samples = registration.registration_waveform(code)
        return Block(start_ps, self.band.rate_hz, self.band.centre_hz, samples)

    def detect(
        self,
        capture: Block,
        codes: int,
        detector: Detector,
        cancellation: Cancellation,
        search: SearchEffort = "quick",
    ) -> list[registration.Detection]:
        """Find the registration signals in a window."""
        return registration.detect(
            capture, codes, method=detector, cancellation=cancellation, search=search
        )


def _mirrored(baud_hz: float, *upper_centres_hz: float) -> SpectrumPlan:
    lower = tuple(-centre_hz for centre_hz in reversed(upper_centres_hz))
    return SpectrumPlan(lower + upper_centres_hz, baud_hz)


def _dscm(name: str, wire_id: int, downstream: SpectrumPlan, upstream: SpectrumPlan) -> LineProfile:
    return LineProfile(
        name=name,
        wire_id=wire_id,
        downstream=downstream,
        upstream=upstream,
        upstream_modem=SubcarrierModem(upstream),
        registration=GuardBandRegistration(),
    )


_SIX_BY_TEN = _mirrored(10e9, 6.25e9, 17.75e9, 29.25e9)

DSCM_6X10 = _dscm("dscm-6x10", 1, _SIX_BY_TEN, _SIX_BY_TEN)
DSCM_4X8 = _dscm("dscm-4x8", 2, _mirrored(8e9, 4.4e9, 13.2e9), _mirrored(8e9, 5.15e9, 13.95e9))
