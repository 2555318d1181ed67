"""The order in which places are searched, and when to stop."""

import math
from collections.abc import Sequence

import numpy as np

from phy.registration.bounds import detection_threshold
from phy.registration.coherent.canceller import Canceller
from phy.registration.coherent.fit import Fit
from phy.registration.coherent.gate import HOP_SAMPLES, Gate
from phy.registration.coherent.peaks import (
    STEP_SAMPLES,
    TILE_HZ,
    TILE_STEPS,
    screened_peaks,
    tile_peaks,
)
from phy.registration.detection import Cancellation, Detection, Search
from phy.registration.residual import BURST_SAMPLES, SAMPLE_PS, Residual
from phy.units import US

_EXHAUSTIVE_CODE_PS = 128 * US
""""auto" searches everywhere while codes × delays stay below this: a second or two."""
_OVERHANG_SAMPLES = 12
_GRID_SHARE = 0.54
"""A peak between grid points shows at least about this share of its height."""
_UNMASKING_STATISTIC = 150.0
"""Cancelling this much lowers the floor enough to show peaks that the last pass did not list."""

_QUICK_SCORE, _QUICK_CELLS = 5.0, 16
_THOROUGH_SCORE, _THOROUGH_CELLS_PER_US = 2.0, 0.4
_CELLS_PER_SIGNAL = 4
_CROWD_SCORE, _CROWD_TILES = 10.0, 12
_CANCELLED_DEPTH = 0.02


def detect_coherently(
    residual: Residual, codes: int, cancellation: Cancellation, search: Search
) -> list[Detection]:
    """Every search begins as the quick one, which clears strong signals away cheaply."""
    window_ps = max(residual.count - BURST_SAMPLES, HOP_SAMPLES) * SAMPLE_PS
    threshold = detection_threshold(codes, window_ps, 2 * residual.max_offset_hz)
    canceller = Canceller(residual, cancellation, threshold, trial_level=17.5 + math.log(codes))
    gate = _search_quickly(canceller, codes)
    is_short = codes * window_ps <= _EXHAUSTIVE_CODE_PS or window_ps <= US
    if search == "exhaustive" or (search == "auto" and is_short):
        _search_everywhere(canceller, codes)
    elif search != "quick":
        cells = max(round(_THOROUGH_CELLS_PER_US * window_ps / US), 2 * _QUICK_CELLS)
        _search_cells(canceller, gate, codes, _THOROUGH_SCORE, cells)
    return canceller.conclude()


def _search_quickly(canceller: Canceller, codes: int) -> Gate:
    gate = Gate(canceller.residual)
    while True:
        known = len(canceller)
        _search_cells(canceller, gate, codes, _QUICK_SCORE, _QUICK_CELLS)
        while _search_crowds(canceller, gate, codes):
            _search_cells(canceller, gate, codes, _QUICK_SCORE, _QUICK_CELLS // 4)
        # Signals that fill the capture were taken for its noise floor.
        if len(canceller) <= known or 4 * len(canceller) * BURST_SAMPLES < canceller.residual.count:
            return gate
        old_noise, gate = gate.noise, Gate(canceller.residual)
        if gate.noise > 0.8 * old_noise:
            return gate


def _search_cells(
    canceller: Canceller, gate: Gate, codes: int, lowest_score: float, empty_cells: int
) -> None:
    """Screens the brightest cells, until too many of them have proved empty."""
    level = 0.75 * canceller.trial_level
    while empty_cells > 0 and (cell := gate.brightest()).score > lowest_score:
        gate.dismiss(cell)
        for peaks in screened_peaks(canceller.residual, codes, cell.delay, cell.centre_hz, level):
            fits = canceller.take(peaks)
            empty_cells += _CELLS_PER_SIGNAL * sum(f.statistic > canceller.threshold for f in fits)
            if _refresh(canceller, gate, fits):
                break
        empty_cells -= 1


def _search_crowds(canceller: Canceller, gate: Gate, codes: int) -> bool:
    """Correlates in full where signals lie too thick for the screen. True if that found any."""
    known, empty_tiles = len(canceller), 0
    steps, level = HOP_SAMPLES // STEP_SAMPLES, 0.75 * canceller.trial_level
    while empty_tiles < _CROWD_TILES and (cell := gate.most_crowded()).score > _CROWD_SCORE:
        leftovers = _CANCELLED_DEPTH * canceller.energy_near(cell.delay, cell.centre_hz)
        gate.dismiss_crowd(cell, whole=cell.energy < leftovers)
        if cell.energy < leftovers:
            continue
        first, before = cell.delay - HOP_SAMPLES // 2, len(canceller)
        peaks = tile_peaks(canceller.residual, codes, first, steps, cell.centre_hz, level)
        _refresh(canceller, gate, canceller.take(peaks))
        empty_tiles = 0 if len(canceller) > before else empty_tiles + 1
    return len(canceller) > known


def _refresh(canceller: Canceller, gate: Gate, fits: Sequence[Fit]) -> bool:
    if not (fits and canceller.cancels):
        return False
    gate.refresh(min(fit.delay for fit in fits), max(fit.delay for fit in fits))
    return True


def _search_everywhere(canceller: Canceller, codes: int) -> None:
    residual, tile_samples = canceller.residual, TILE_STEPS * STEP_SAMPLES
    end = residual.count - BURST_SAMPLES + _OVERHANG_SAMPLES
    all_firsts = np.arange(-_OVERHANG_SAMPLES, end, tile_samples)
    side_tiles = math.ceil(residual.max_offset_hz / TILE_HZ - 0.5)
    level, firsts = _GRID_SHARE * canceller.threshold, all_firsts
    while firsts.size:
        peaks = []
        for first in firsts.tolist():
            steps = min(TILE_STEPS, math.ceil((end - first) / STEP_SAMPLES))
            for tile in range(-side_tiles, side_tiles + 1):
                peaks += tile_peaks(residual, codes, first, steps, tile * TILE_HZ, level)
        removed = np.zeros(all_firsts.size)
        for fit in canceller.take(peaks):
            removed += fit.statistic * (abs(all_firsts - fit.delay) < BURST_SAMPLES)
        firsts = all_firsts[(removed > _UNMASKING_STATISTIC) & canceller.cancels]
