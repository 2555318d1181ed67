"""Razmtouz's OFDMA-PON. What the MAC calls an upstream subcarrier is a group of 50 tones."""

from mac.config import Cancellation, Detector, SearchEffort
from mac.profiles.base import LineProfile, SpectrumPlan
from phy import ofdma
from phy.abstract.waveforms import OFDM
from phy.block import Block, Samples
from phy.modem import Modulation, Reception, SpreadModem
from phy.node import Band
from phy.ofdma import grid, preamble
from phy.registration import Detection


class OfdmModem:
    """The upstream modem of OFDM bursts, which all arrive on one grid of symbols."""

    grid_ps = grid.SYMBOL_PS
    waveform = OFDM

    def duration_ps(self, symbol_count: int) -> int:
        """Return the length of a burst, which is a whole number of OFDM symbols."""
        return ofdma.burst_duration_ps(symbol_count)

    def band(self, subcarrier: int) -> Band:
        """Return the band in which a group of tones is sampled."""
        return Band(grid.GROUP_CENTRES_HZ[subcarrier], grid.RATE_HZ)

    def modulate(
        self,
        symbols: Samples,
        subcarrier: int,
        start_ps: int,
        modulation: Modulation = Modulation.QPSK,
    ) -> Block:
        """Turn a burst's symbols into samples."""
        samples = ofdma.burst_waveform(symbols, subcarrier)
        return Block(start_ps, grid.RATE_HZ, grid.GROUP_CENTRES_HZ[subcarrier], samples)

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
        """Recover a burst. The FFT windows keep to the grid, and not to the burst."""
        return ofdma.receive_burst(capture, subcarrier, due_ps, modulation=modulation)


class PreambleRanging:
    """Registration by interpolated Zadoff-Chu preambles, on the ranging tones."""

    band = Band(grid.RANGING_CENTRE_HZ, preamble.PREAMBLE_RATE_HZ)
    max_codes = preamble.MAX_CODES
    lead_ps = preamble.LEAD_PS
    duration_ps = preamble.PREAMBLE_PS
    loudest_level_db = preamble.EQUAL_DENSITY_DB
    shifts_hz = ()  # the ONUs are seeded by the OLT's own laser
    serial_modem = SpreadModem()
    serial_band = Band(grid.RANGING_CENTRE_HZ, serial_modem.rate_hz)

    def signal(self, code: int, start_ps: int) -> Block:
        """Return a code's preamble."""
        samples = ofdma.preamble_waveform(code)
        return Block(start_ps, self.band.rate_hz, self.band.centre_hz, samples)

    def detect(
        self,
        capture: Block,
        codes: int,
        detector: Detector,
        cancellation: Cancellation,
        search: SearchEffort = "quick",
    ) -> list[Detection]:
        """Find the preambles in a window."""
        return ofdma.detect_preambles(capture, codes, "none" if cancellation == "none" else "sic")


OFDMA_256 = LineProfile(
    name="ofdma-256",
    wire_id=3,
    downstream=SpectrumPlan((0.0,), 10e9, has_iq_images=False),
    upstream=SpectrumPlan(grid.GROUP_CENTRES_HZ, grid.GROUP_BANDWIDTH_HZ, has_iq_images=False),
    upstream_modem=OfdmModem(),
    registration=PreambleRanging(),
    timing_tolerance_ps=grid.TIMING_TOLERANCE_PS,
    frequency_tolerance_hz=grid.SPACING_HZ / 20,
    linewidths_hz=20e3,
    laser_drift_hz_per_s=5e3,  # the ONUs are seeded by the OLT's own laser
    poll_symbols=0,
)
