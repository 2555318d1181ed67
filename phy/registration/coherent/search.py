"""The order in which places are searched, and when to stop."""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from phy.registration.bounds import detection_threshold
from phy.registration.coherent.canceller import Canceller
from phy.registration.coherent.fit import Fit
from phy.registration.coherent.peaks import (
    STACKED_LEVEL,
    STEP_SAMPLES,
    TILE_HZ,
    TILE_STEPS,
    Peak,
    stacked_peaks,
    tile_peaks,
)
from phy.registration.coherent.screen import screened_peaks
from phy.registration.detection import Cancellation, Detection, Search
from phy.registration.gate import EVIDENT_SCORE, FAINT_SCORE, HOP_SAMPLES, Gate
from phy.registration.residual import BURST_SAMPLES, Residual
from phy.units import US

_OVERHANG_SAMPLES = 12
_GRID_SHARE = 0.54
"""A peak between grid points shows at least about this share of its height."""
_UNMASKING_STATISTIC = 150.0
"""Cancelling this much lowers the floor enough to show peaks that the last pass did not list."""

_QUICK_CELLS = 16
_THOROUGH_CELLS_PER_US = 0.4
_CELLS_PER_SIGNAL = 4
_CROWD_SCORE, _CROWD_TILES = 10.0, 20
_CANCELLED_DEPTH = 0.02
_PEAK_SHARE = 0.7
_FRINGE_SHARE = 0.25
_CLOSE_STEPS = 16
_PLACES_TRIED = 3


def detect_coherently(
    residual: Residual, codes: int, cancellation: Cancellation, search: Search
) -> list[Detection]:
    """Every search begins as the quick one, which clears strong signals away cheaply."""
    threshold = detection_threshold(codes, residual.window_ps, 2 * residual.max_offset_hz)
    canceller = Canceller(residual, cancellation, threshold, trial_level=17.5 + math.log(codes))
    gate = _search_quickly(canceller, codes)
    if search == "exhaustive":
        _search_everywhere(canceller, codes)
    elif search == "gated":
        cells = max(round(_THOROUGH_CELLS_PER_US * residual.window_ps / US), 2 * _QUICK_CELLS)
        _search_cells(canceller, gate, codes, FAINT_SCORE, cells)
    return canceller.conclude()


def _search_quickly(canceller: Canceller, codes: int) -> Gate:
    gate = Gate(canceller.residual)
    while True:
        known = canceller.certain_count
        _search_cells(canceller, gate, codes, EVIDENT_SCORE, _QUICK_CELLS)
        while _search_crowds(canceller, gate, codes):
            _search_cells(canceller, gate, codes, EVIDENT_SCORE, _QUICK_CELLS // 4)
        # Signals that fill the capture were taken for its noise floor.
        found = canceller.certain_count
        if found <= known or 4 * found * BURST_SAMPLES < canceller.residual.count:
            return gate
        old_noise, gate = gate.noise, Gate(canceller.residual)
        if gate.noise > 0.8 * old_noise:
            return gate


def _search_cells(
    canceller: Canceller, gate: Gate, codes: int, lowest_score: float, empty_cells: int
) -> None:
    """Screens the brightest cells, until too many of them have proved empty."""
    level = _PEAK_SHARE * canceller.trial_level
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
    known, empty_tiles = canceller.certain_count, 0
    while empty_tiles < _CROWD_TILES and (top := gate.most_crowded()).score > _CROWD_SCORE:
        if top.energy < _CANCELLED_DEPTH * canceller.energy_near(top.delay, top.centre_hz):
            gate.dismiss_crowd(top, whole=True)
            continue
        # All offsets of this delay in turn: a crowd is easiest to enter where it is thinnest.
        lowest_score = max(_CROWD_SCORE, _FRINGE_SHARE * top.score)
        while (cell := gate.most_crowded(top.row)).score > lowest_score:
            gate.dismiss_crowd(cell, whole=False)
            before, first = canceller.certain_count, cell.delay - HOP_SAMPLES // 2
            fits = _clear_tile(canceller, codes, first, TILE_STEPS, cell.centre_hz)
            empty_tiles += 1
            if canceller.certain_count > before:
                empty_tiles = 0
                _refresh(canceller, gate, fits)
    return canceller.certain_count > known


def _clear_tile(
    canceller: Canceller, codes: int, first_delay: int, steps: int, centre_hz: float
) -> list[Fit]:
    """Takes a tile's peaks, and then what they hid close by."""
    level = _PEAK_SHARE * canceller.trial_level
    peaks = tile_peaks(canceller.residual, codes, first_delay, steps, centre_hz, level)
    fits = _unstack(canceller, codes, peaks) + canceller.take(peaks)
    if fits and canceller.cancels:
        first_delay = round(fits[0].delay) - _CLOSE_STEPS * STEP_SAMPLES // 2
        fits += _clear_tile(canceller, codes, first_delay, _CLOSE_STEPS, fits[0].offset_hz)
    return fits


def _unstack(canceller: Canceller, codes: int, peaks: Sequence[Peak]) -> list[Fit]:
    fits: list[Fit] = []
    for place in heapq.nlargest(_PLACES_TRIED * canceller.cancels, peaks, lambda p: p.statistic):
        while more := canceller.take(
            stacked_peaks(canceller.residual, codes, place), STACKED_LEVEL
        ):
            fits += more
    return fits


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
