"""An energy detector, which finds where a long capture has more light than noise, of any code.

A cell is as long and as wide as a burst: 1 µs × 500 MHz, in steps of 64 ns × 42 MHz. A lone signal
is polarised and raises the larger eigenvalue of the cell's covariance; a crowd raises both.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from phy.dsp import Reals, power
from phy.registration.residual import BURST_SAMPLES, ResidualCapture
from phy.registration.waveform import CHIP_RATE_HZ, CHIPS, RATE_HZ

HOP_SAMPLES = 128
EVIDENT_SCORE = 5.0
"""The score of a clear signal. Noise reaches it once in about 200 µs, −28 dB nearly always."""
DOUBTFUL_SCORE = 4.5
"""Noise reaches this score about three times in 200 µs, and −29 dB 15 times in 16."""
FAINT_SCORE = 2.0

_TAPER_SAMPLES = 32
_FRAME_SAMPLES = HOP_SAMPLES + _TAPER_SAMPLES
_CELL_FRAMES = 16
_OVERHANG_FRAMES = _CELL_FRAMES // 2
_REACH_ROWS = _CELL_FRAMES + 2
_FRAMES_AT_ONCE = 128
_ROWS_AT_ONCE = 256
_FEWEST_QUIET_FRAMES = 128
_MISFIT = 0.05
_SIDE_BINS = 56
"""The bins on each side, to ±700 MHz: clear of the data subcarriers, which come and go."""
_BIN_HZ = RATE_HZ / _FRAME_SAMPLES
_BINS_HZ = (np.arange(2 * _SIDE_BINS) - _SIDE_BINS) * _BIN_HZ
_CENTRES_HZ = np.arange(-13, 14) * (125e6 / 3)
_IN_BAND = np.clip((CHIP_RATE_HZ / 2 - abs(_BINS_HZ[:, None] - _CENTRES_HZ)) / _BIN_HZ + 0.5, 0, 1)
_TERMS = _IN_BAND.sum(axis=0) * _CELL_FRAMES
_DEGREES = _TERMS * HOP_SAMPLES / _FRAME_SAMPLES
_TO_DEVIATIONS = (_IN_BAND * np.sqrt(_DEGREES) / _TERMS).astype(np.float32)


@dataclass(frozen=True)
class Cell:
    """One cell of the gate: its row in time, its column in frequency, and its score."""

    row: int
    column: int
    score: float
    """An eigenvalue's excess over noise, in standard deviations of one polarisation's power."""
    energy: float

    @property
    def delay(self) -> int:
        """The delay, in samples, of a burst in the middle of the cell."""
        return _row_delay(self.row)

    @property
    def centre_hz(self) -> float:
        """The cell's centre frequency."""
        return float(_CENTRES_HZ[self.column])


class EnergyGate:
    """The scores of all cells of a capture, from which a search takes the best in turn."""

    def __init__(self, residual: ResidualCapture) -> None:
        self._residual = residual
        self._frames = (residual.count - _TAPER_SAMPLES) // HOP_SAMPLES
        products = self._products(0, self._frames)
        self._floor = _noise_floor(products)
        self.noise = float(np.median(self._floor[:2].mean(axis=0)))
        x, y = self._floor[:2]
        scales = np.stack([x, y, np.sqrt(x * y), np.sqrt(x * y)])
        searched = abs(_CENTRES_HZ) < residual.max_offset_hz + _BIN_HZ
        self._weights = _TO_DEVIATIONS * searched / scales[:, :, None]
        rows = self._frames + 2 * _OVERHANG_FRAMES - _CELL_FRAMES + 1
        self._bright, self._crowded = np.empty((2, rows, _CENTRES_HZ.size), np.float32)
        for first in range(0, rows, _ROWS_AT_ONCE):
            last = min(first + _ROWS_AT_ONCE, rows)
            self._score(first, last, products[:, slice(*self._frames_of(first, last))])

    def brightest(self) -> Cell:
        """Return the cell whose larger eigenvalue scores highest."""
        return self._best(self._bright)

    def most_crowded(self, row: int | None = None) -> Cell:
        """Return the cell whose smaller eigenvalue scores highest, of all or of one row."""
        return self._best(self._crowded, row)

    def bright_delays(self, lowest_score: float) -> list[int]:
        """Return the delay of each row in which a cell scores above `lowest_score`."""
        rows = np.flatnonzero(self._bright.max(axis=1) > lowest_score)
        return [_row_delay(row) for row in rows.tolist()]

    def dismiss(self, cell: Cell) -> None:
        """Lower the scores around a cell by what one burst in it would add to them."""
        rows, shape = self._footprint(cell)
        self._bright[rows] -= cell.score * (shape + _MISFIT * (shape > 0))
        self._bright[rows][shape > 0.75] = 0

    def dismiss_crowd(self, cell: Cell, *, whole: bool) -> None:
        """Clear the crowd score of all that overlaps the cell much, or else of 64 ns × 125 MHz."""
        if whole:
            rows, shape = self._footprint(cell)
            self._crowded[rows][shape > 0.5] = 0
        else:
            self._crowded[cell.row, max(cell.column - 1, 0) : cell.column + 2] = 0

    def refresh(self, first_delay: float, last_delay: float) -> None:
        """Score anew every cell that overlaps bursts which were cancelled between these delays."""
        first = max(int(first_delay - _row_delay(0)) // HOP_SAMPLES - _REACH_ROWS - 1, 0)
        last = int(last_delay - _row_delay(0)) // HOP_SAMPLES + _REACH_ROWS + 2
        last = min(last, len(self._bright))
        self._score(first, last, self._products(*self._frames_of(first, last)))

    def _frames_of(self, first_row: int, last_row: int) -> tuple[int, int]:
        last = min(last_row + _OVERHANG_FRAMES - 1, self._frames)
        return max(first_row - _OVERHANG_FRAMES, 0), last

    def _products(self, first: int, last: int) -> NDArray[np.float32]:
        """|X|², |Y|² and the two parts of X·Y*, for each frame and bin."""
        frames = sliding_window_view(self._residual.samples, _FRAME_SAMPLES, axis=1)
        frames = frames[:, first * HOP_SAMPLES : last * HOP_SAMPLES : HOP_SAMPLES]
        products = np.empty((4, last - first, _BINS_HZ.size), np.float32)
        for at in range(0, last - first, _FRAMES_AT_ONCE):
            some = slice(at, at + _FRAMES_AT_ONCE)
            spectra = fft.fft(frames[:, some] * _window(), overwrite_x=True)[..., : _BINS_HZ.size]
            cross = spectra[0] * spectra[1].conj()
            products[:2, some] = power(spectra)
            products[2, some], products[3, some] = cross.real, cross.imag
        return products

    def _score(self, first: int, last: int, products: NDArray[np.float32]) -> None:
        """Scores rows `first` … `last` − 1 from the products of all recorded frames in them."""
        sums = np.zeros((4, last - first + _CELL_FRAMES - 1, _CENTRES_HZ.size), np.float32)
        recorded = sums[:, max(_OVERHANG_FRAMES - first, 0) :][:, : products.shape[1]]
        recorded[:] = products @ self._weights - self._floor[:, None] @ self._weights
        x, y, real, imaginary = _cell_sums(sums)
        mean, spread = (x + y) / 2, np.sqrt(((x - y) / 2) ** 2 + real**2 + imaginary**2)
        self._bright[first:last], self._crowded[first:last] = mean + spread, mean - spread

    def _best(self, scores: NDArray[np.float32], row: int | None = None) -> Cell:
        row = int(scores.argmax()) // scores.shape[1] if row is None else row
        column = int(scores[row].argmax())
        score = float(scores[row, column])
        return Cell(row, column, score, score * self.noise * CHIPS / _DEGREES[column] ** 0.5)

    def _footprint(self, cell: Cell) -> tuple[slice, Reals]:
        """The share of a burst in this cell that each cell nearby holds, generously."""
        rows = range(len(self._bright))[max(cell.row - _REACH_ROWS, 0) : cell.row + _REACH_ROWS]
        in_time = 1 - abs(np.array(rows) - cell.row) / _REACH_ROWS
        in_frequency = 1 - abs(_CENTRES_HZ - cell.centre_hz) / (1.1 * CHIP_RATE_HZ)
        return slice(rows.start, rows.stop), np.outer(in_time, np.maximum(in_frequency, 0))


def _row_delay(row: int) -> int:
    """Where the first chip of a burst lies that sits in the middle of a row's cells."""
    slack = _CELL_FRAMES * HOP_SAMPLES + _TAPER_SAMPLES - BURST_SAMPLES
    return (row - _OVERHANG_FRAMES) * HOP_SAMPLES + slack // 2


@cache
def _window() -> NDArray[np.complex64]:
    """Overlapping frames add up to even weight. It also moves −700 MHz to the first bin."""
    n = np.arange(_FRAME_SAMPLES)
    rise = np.minimum(np.minimum(n + 0.5, _FRAME_SAMPLES - n - 0.5) / _TAPER_SAMPLES, 1)
    shift = np.exp(2j * np.pi * n * _SIDE_BINS / _FRAME_SAMPLES)
    return np.asarray(np.sin(np.pi / 2 * rise) * shift / HOP_SAMPLES**0.5, np.complex64)


def _cell_sums(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Sums of 16 along axis 1, by doubling: a running sum would drown weak cells in rounding."""
    for apart in (1, 2, 4, 8):
        values = values[:, apart:] + values[:, :-apart]
    return values


def _noise_floor(products: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean products of the quiet frames; with few of those, the level of the quietest band."""
    totals = (products[:2] @ np.ones(_BINS_HZ.size, np.float32)).sum(axis=0)
    padded = np.pad(totals, (_CELL_FRAMES // 2, _CELL_FRAMES // 2 - 1), mode="edge")
    smooth = _cell_sums(padded[None])[0]
    quiet = smooth <= 1.12 * np.quantile(smooth, 0.1)
    floor: NDArray[np.float32] = (quiet / quiet.sum()).astype(np.float32) @ products
    if quiet.sum() < _FEWEST_QUIET_FRAMES:
        bands = floor[:2].reshape(2, -1, 16).mean(axis=2)
        lowest = bands[:, bands.sum(axis=0).argmin()]
        floor[:2], floor[2:] = lowest[:, None] * (1 + 0.25 / np.sqrt(quiet.sum())), 0
    least = max(0.05 * float(np.median(floor[:2].sum(axis=0))), 1e-10 * float(totals.max()), 1e-15)
    floor[:2] = np.maximum(floor[:2], least)
    return floor
