"""The order in which places are searched, and when to stop."""

import heapq
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from phy.registration.bounds import detection_threshold
from phy.registration.coherent.canceller import Canceller
from phy.registration.coherent.fit import SignalFit
from phy.registration.coherent.peaks import (
    STACKED_LEVEL,
    STEP_SAMPLES,
    TILE_HZ,
    TILE_STEPS,
    CorrelationPeak,
    Correlator,
    stacked_peaks,
)
from phy.registration.coherent.screen import screened_peaks
from phy.registration.detection import Cancellation, Detection, Search
from phy.registration.gate import (
    DOUBTFUL_SCORE,
    EVIDENT_SCORE,
    FAINT_SCORE,
    HOP_SAMPLES,
    EnergyGate,
)
from phy.registration.residual import BURST_SAMPLES, ResidualCapture
from phy.units import US

_TRIAL_LEVEL = 17.5
"""The trial level less ln(codes). Noise passes that level in a few tiles of a hundred."""
_PEAK_SHARE = 0.7
"""The share of the wanted level that a peak needs, since it shows low between grid points."""
_EXHAUSTIVE_PEAK_SHARE = 0.54
_OVERHANG_SAMPLES = 12
_UNMASKING_STATISTIC = 150.0
"""The cancelled statistic that lowers the floor enough to show peaks that the last pass missed."""

# How many places may prove empty before a search gives up.
_QUICK_CELLS = 16
_GATED_CELLS_PER_US = 0.4
_CELLS_PER_SIGNAL = 4
_CROWD_TILES = 20

_CROWD_SCORE = 10.0
_FRINGE_SHARE = 0.25
_CANCELLED_DEPTH = 0.02
_CLOSE_STEPS = 16
_STACKS_TRIED = 3


def detect_coherently(
    residual: ResidualCapture, codes: int, cancellation: Cancellation, search: Search
) -> list[Detection]:
    """Find the registration signals in a residual with the coherent detector.

    Every search begins as the quick one, which clears strong signals away cheaply.
    """
    searcher = _Searcher(residual, codes, cancellation)
    searcher.search_quickly()
    if search == "exhaustive":
        searcher.search_everywhere()
    elif search == "gated":
        cells = round(_GATED_CELLS_PER_US * residual.window_ps / US)
        searcher.search_cells(FAINT_SCORE, max(cells, 2 * _QUICK_CELLS))
    else:
        searcher.search_cells(DOUBTFUL_SCORE, _QUICK_CELLS // 2, stages=1)
    return searcher.canceller.conclude()


class _Searcher:
    """The state of one coherent search: its energy gate, correlator and canceller."""

    def __init__(self, residual: ResidualCapture, codes: int, cancellation: Cancellation) -> None:
        self._residual, self._codes = residual, codes
        threshold = detection_threshold(codes, residual.window_ps, 2 * residual.max_offset_hz)
        self.canceller = Canceller(
            residual, cancellation, threshold, _TRIAL_LEVEL + math.log(codes)
        )
        self._peak_level = _PEAK_SHARE * self.canceller.trial_level
        self._gate = EnergyGate(residual)

    @cached_property
    def _correlator(self) -> Correlator:
        return Correlator(self._residual, self._codes)

    def search_quickly(self) -> None:
        """Search the evident cells and the crowds, and again if the noise floor then falls."""
        while True:
            known = self.canceller.certain_count
            self.search_cells(EVIDENT_SCORE, _QUICK_CELLS)
            while self._search_crowds():
                self.search_cells(EVIDENT_SCORE, _QUICK_CELLS // 4)
            found = self.canceller.certain_count
            if found <= known or 4 * found * BURST_SAMPLES < self._residual.count:
                return
            # Signals that fill the capture may have been taken for its noise floor.
            gate = EnergyGate(self._residual)
            if gate.noise > 0.8 * self._gate.noise:
                return
            self._gate = gate

    def search_cells(self, lowest_score: float, empty_cells: int, stages: int = 2) -> None:
        """Screen the brightest cells, until too many of them have proved empty.

        The screen's first stage takes under half the time of both, and misses little above −30 dB.
        """
        while empty_cells > 0 and (cell := self._gate.brightest()).score > lowest_score:
            self._gate.dismiss(cell)
            known = self.canceller.certain_count
            screen = screened_peaks(
                self._residual, self._codes, cell.delay, cell.centre_hz, self._peak_level
            )
            for peaks in islice(screen, stages):
                if self._refresh(self.canceller.take(peaks)):
                    break
            empty_cells += _CELLS_PER_SIGNAL * (self.canceller.certain_count - known) - 1

    def search_everywhere(self) -> None:
        """Correlate every tile, and again where a cancelled signal may have hidden others."""
        end = max(self._residual.count - BURST_SAMPLES, 0) + _OVERHANG_SAMPLES
        all_firsts = firsts = np.arange(-_OVERHANG_SAMPLES, end, TILE_STEPS * STEP_SAMPLES)
        side_tiles = math.ceil(self._residual.max_offset_hz / TILE_HZ - 0.5)
        level = _EXHAUSTIVE_PEAK_SHARE * self.canceller.threshold
        while firsts.size:
            peaks = []
            for first in firsts.tolist():
                steps = min(TILE_STEPS, math.ceil((end - first) / STEP_SAMPLES))
                for tile in range(-side_tiles, side_tiles + 1):
                    peaks += self._correlator.peaks(first, steps, tile * TILE_HZ, level)
            removed = np.zeros(all_firsts.size)
            for fit in self.canceller.take(peaks):
                removed += fit.statistic * (abs(all_firsts - fit.delay) < BURST_SAMPLES)
            firsts = all_firsts[(removed > _UNMASKING_STATISTIC) & self.canceller.cancels]

    def _search_crowds(self) -> bool:
        """Correlates in full where signals lie too thick for the screen. True if it found any."""
        canceller, gate = self.canceller, self._gate
        known, empty_tiles = canceller.certain_count, 0
        while empty_tiles < _CROWD_TILES and (top := gate.most_crowded()).score > _CROWD_SCORE:
            if top.energy < _CANCELLED_DEPTH * canceller.energy_near(top.delay, top.centre_hz):
                gate.dismiss_crowd(top, whole=True)
                continue
            # All offsets of this delay in turn: a crowd is easiest to enter where it is thinnest.
            lowest_score = max(_CROWD_SCORE, _FRINGE_SHARE * top.score)
            while (cell := gate.most_crowded(top.row)).score > lowest_score:
                gate.dismiss_crowd(cell, whole=False)
                before = canceller.certain_count
                fits = self._clear_tile(cell.delay - HOP_SAMPLES // 2, TILE_STEPS, cell.centre_hz)
                empty_tiles += 1
                if canceller.certain_count > before:
                    empty_tiles = 0
                    self._refresh(fits)
        return canceller.certain_count > known

    def _clear_tile(self, first_delay: int, steps: int, centre_hz: float) -> list[SignalFit]:
        """Takes a tile's peaks, and then what they hid close by."""
        peaks = self._correlator.peaks(first_delay, steps, centre_hz, self._peak_level)
        if not self.canceller.cancels:
            return self.canceller.take(peaks)
        fits = self._unstack(peaks) + self.canceller.take(peaks)
        if fits:
            first_delay = round(fits[0].delay) - _CLOSE_STEPS * STEP_SAMPLES // 2
            fits += self._clear_tile(first_delay, _CLOSE_STEPS, fits[0].offset_hz)
        return fits

    def _unstack(self, peaks: Sequence[CorrelationPeak]) -> list[SignalFit]:
        fits: list[SignalFit] = []
        for place in heapq.nlargest(_STACKS_TRIED, peaks, lambda peak: peak.statistic):
            while more := self.canceller.take(
                stacked_peaks(self._residual, self._codes, place), STACKED_LEVEL
            ):
                fits += more
        return fits

    def _refresh(self, fits: Sequence[SignalFit]) -> bool:
        """Tells the gate of signals that were cancelled. False if there are none."""
        if not (fits and self.canceller.cancels):
            return False
        self._gate.refresh(min(fit.delay for fit in fits), max(fit.delay for fit in fits))
        return True
