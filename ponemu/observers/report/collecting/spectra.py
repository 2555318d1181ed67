"""The spectrum of each subcarrier, from the longest burst that it carried."""

import numpy as np
from scipy import fft

from phy.block import FLAT_FRACTION, Block, Samples
from phy.dsp import Reals, power
from phy.node import Transmit
from ponemu.observers.report.collecting import base
from ponemu.observers.report.collecting.base import Collector, ObservedCapture, RunContext
from ponemu.observers.report.data import Spectra, Spectrum

BINS = 128
SHOWN_BAUDS = 0.62
"""The span shown to each side of a subcarrier's centre, in symbol rates: just past its roll-off."""


def periodograms(samples: Samples, bins: int) -> Reals:
    """Return a periodogram of each segment, as [segment, frequency], lowest frequency first.

    It is |FFT(w·x)|² / Σw², summed over both polarisations, for a segment x of `bins` samples and a
    Hann window w. A row's mean is the power in milliwatts.
    """
    whole = samples[:, : samples.shape[1] // bins * bins].reshape(2, -1, bins)
    taper = np.hanning(bins).astype(np.float32)
    both = power(fft.fft(whole * taper)).sum(axis=0) / np.dot(taper, taper)
    return np.asarray(fft.fftshift(both, axes=-1))


def spectrum_of(block: Block, kind: str, reach_hz: float, bins: int = BINS) -> Spectrum:
    """Return a block's mean power spectral density within `reach_hz` of its centre."""
    offsets_hz = fft.fftshift(fft.fftfreq(bins, 1 / block.rate_hz))
    shown = np.abs(offsets_hz) <= min(reach_hz, FLAT_FRACTION * block.rate_hz)
    mw_per_ghz = periodograms(block.samples, bins).mean(axis=0) / (block.rate_hz / 1e9)
    return Spectrum(
        kind=kind,
        frequencies_hz=block.centre_hz + offsets_hz[shown],
        dbm_per_ghz=10 * np.log10(np.maximum(mw_per_ghz[shown], 1e-20)),
    )


class _Longest:
    def __init__(self, baud_hz: float, subcarriers: range) -> None:
        self._reach_hz, self._subcarriers = SHOWN_BAUDS * baud_hz, subcarriers
        self._kept: dict[int, tuple[tuple[bool, int], str, Block]] = {}

    def offer(self, subcarrier: int | None, kind: str, block: Block) -> None:
        size = block.samples.shape[1]
        if subcarrier is None or subcarrier not in self._subcarriers:
            return
        rank = (kind in ("data", "payload"), size)
        known = self._kept.get(subcarrier)
        if BINS <= size <= base.LONGEST_KEPT_SAMPLES and (known is None or rank >= known[0]):
            self._kept[subcarrier] = rank, kind, block

    def spectra(self) -> list[Spectrum]:
        return [spectrum_of(block, kind, self._reach_hz) for _, kind, block in self._kept.values()]


class SpectrumCollector(Collector):
    """Collects the longest burst on each subcarrier, in both directions."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._upstream, self._downstream = (
            _Longest(plan.baud_hz, plan.subcarriers)
            for plan in (self._profile.upstream, self._profile.downstream)
        )

    def on_capture(self, observed: ObservedCapture) -> None:
        """Consider an upstream burst as the OLT received it."""
        if observed.signal and observed.signal.arrival.delivered:
            label = observed.signal.arrival.label
            self._upstream.offer(label.subcarrier, label.kind, observed.bands[0])

    def on_broadcast(self, sent: Transmit) -> None:
        """Consider a header or payload as the OLT sent it."""
        if sent.label.kind in ("header", "payload"):
            self._downstream.offer(sent.label.subcarrier, sent.label.kind, sent.blocks[0])

    def plot_data(self) -> Spectra:
        """Return the spectra of the kept bursts."""
        return Spectra(upstream=self._upstream.spectra(), downstream=self._downstream.spectra())
