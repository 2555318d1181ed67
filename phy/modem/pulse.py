"""Root-raised-cosine shaping and matched filtering between symbols and samples, by FFT."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.dsp import excerpt, root_raised_cosine
from phy.fourier import samples_of, spectrum_of
from phy.units import SECOND

ROLL_OFF = 0.1
TAIL_SYMBOLS = 20
"""The time from a waveform's start to its first symbol's centre. The pulse is 54 dB down there."""

BLOCK_SYMBOLS = 2560
MARGIN_SYMBOLS = 40
"""The overlap that is thrown away at each end of a block, when a long signal is filtered."""

HOP_SYMBOLS = BLOCK_SYMBOLS - 2 * MARGIN_SYMBOLS
BATCH_BLOCKS = 8  # what stays in a core's cache

Spectra = NDArray[np.complex64]


@dataclass(frozen=True, eq=False)
class Grid:
    """An FFT of `samples` points that spans `symbols` symbols, and the bins of the pulse in it."""

    symbols: int
    samples: int
    frequency: NDArray[np.float32]
    """The frequency of each occupied bin, from the lowest up, in units of the baud rate."""
    pulse: NDArray[np.float32]

    def occupied(self, spectra: Spectra) -> Spectra:
        """Return the bins that the pulse occupies, from the lowest frequency up."""
        edge = self.frequency.size // 2
        return np.concatenate([spectra[..., -edge:], spectra[..., :edge]], axis=-1)

    def to_symbols(self, occupied: Spectra) -> Spectra:
        """Sample once a symbol, which folds the roll-offs onto each other."""
        edge = self.frequency.size // 2
        overlap = 2 * edge - self.symbols
        folded = np.concatenate([occupied[..., edge:], occupied[..., overlap:edge]], axis=-1)
        folded[..., edge - overlap : edge] += occupied[..., :overlap]
        return samples_of(folded)

    def to_samples(self, symbols: Spectra) -> Spectra:
        """Shape symbols periodically, so that unit energy becomes a power of 1/2."""
        edge = self.frequency.size // 2
        pulse = self.pulse * np.complex64(self.samples / self.symbols / math.sqrt(2))
        spectra = spectrum_of(symbols)
        wide = np.zeros((*symbols.shape[:-1], self.samples), np.complex64)
        np.multiply(spectra[..., :edge], pulse[edge:], out=wide[..., :edge])
        np.multiply(spectra[..., -edge:], pulse[:edge], out=wide[..., -edge:])
        return samples_of(wide)


@dataclass(frozen=True)
class Oversampling:
    """A ratio of `samples` samples to every `symbols` symbols. `symbols` must divide 40."""

    samples: int
    symbols: int

    @property
    def ratio(self) -> float:
        """The number of samples a symbol."""
        return self.samples / self.symbols

    def sample_count(self, symbol_count: int) -> int:
        """Return the samples that span this many symbol periods."""
        return -(-symbol_count * self.samples // self.symbols)

    def duration_ps(self, symbol_count: int, rate_hz: float) -> int:
        """Return the duration of the waveform of this many symbols, with both tails, rounded up."""
        return math.ceil(self.sample_count(symbol_count + 2 * TAIL_SYMBOLS) * SECOND / rate_hz)

    def grid(self, symbol_count: int) -> Grid:
        """Return the next quick FFT size that spans this many symbols."""
        periods = fft.next_fast_len(-(-symbol_count // (4 * self.symbols)), real=True) * 4
        return _grid(periods * self.symbols, periods * self.samples)

    def shape(self, symbols: Samples) -> Samples:
        """Return the waveform of these symbols, with its tails, at unit power in all."""
        span = symbols.shape[1] + 2 * TAIL_SYMBOLS
        waveform = np.empty((2, self.sample_count(span)), np.complex64)
        grid = self.grid(min(span + 2 * MARGIN_SYMBOLS, BLOCK_SYMBOLS))
        starts, margin = range(0, span, HOP_SYMBOLS), self.sample_count(MARGIN_SYMBOLS)
        for first in range(0, len(starts), BATCH_BLOCKS):
            batch = starts[first : first + BATCH_BLOCKS]
            blocks = [
                excerpt(symbols, start - TAIL_SYMBOLS - MARGIN_SYMBOLS, grid.symbols)
                for start in batch
            ]
            for start, shaped in zip(batch, grid.to_samples(np.stack(blocks)), strict=True):
                end = self.sample_count(start + HOP_SYMBOLS)
                part = waveform[:, self.sample_count(start) : end]
                part[:] = shaped[:, margin : margin + part.shape[1]]
        return waveform


@lru_cache(maxsize=32)
def _grid(symbols: int, samples: int) -> Grid:
    edge = math.ceil(symbols * (1 + ROLL_OFF) / 2)
    frequency = np.arange(-edge, edge) / symbols
    pulse = root_raised_cosine(frequency, 1.0, ROLL_OFF)
    return Grid(symbols, samples, frequency.astype(np.float32), pulse)
