"""A strictly linear 2 × 2 equaliser whose response is a polynomial in frequency.

Rotation, timing error, dispersion and the tilt that IQ skew leaves are all smooth across a
subcarrier. So ten weights an output do the work of dozens of taps, and add far less noise.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from phy.block import Samples
from phy.dsp import Reals, excerpt, phasor, tone
from phy.fourier import spectrum_of
from phy.modem.burst.acquisition import CoarseSync
from phy.modem.burst.framing import OVERSAMPLING
from phy.modem.pulse import BATCH_BLOCKS, BLOCK_SYMBOLS, HOP_SYMBOLS, MARGIN_SYMBOLS, Grid, Spectra

BASIS_SIZE = 5

BasisWeights = NDArray[np.complex64]
"""The weights of X and Y for each output and polynomial, with the shape (2, 2·BASIS_SIZE)."""

_MARGIN_SAMPLES = OVERSAMPLING.sample_count(MARGIN_SYMBOLS)
_HOP_SAMPLES = OVERSAMPLING.sample_count(HOP_SYMBOLS)
_RIDGE = 1e-6 * np.eye(2 * BASIS_SIZE, dtype=np.complex64)


def _polynomials(frequency: Reals) -> NDArray[np.complex64]:
    """Return the Legendre polynomials, orthonormal over the Nyquist band."""
    values = legvander(2 * frequency, BASIS_SIZE - 1) * np.sqrt(2 * np.arange(BASIS_SIZE) + 1)
    return np.ascontiguousarray(values.T, np.complex64)


_PROBES = np.linspace(-0.47, 0.47, 16)
_AT_PROBES = _polynomials(_PROBES)
_STEP_WEIGHTS = -np.cumsum(_PROBES)[:-1] / (_PROBES @ _PROBES)
"""The weights that turn the steps between probes into the slope of the best straight line."""


class FrontEnd:
    """An acquired burst, brought to zero frequency, matched-filtered and sampled once a symbol."""

    def __init__(self, samples: Samples, level: float, sync: CoarseSync) -> None:
        self._samples, self._offset = samples, sync.offset
        self._start = math.floor(sync.centre) - _MARGIN_SAMPLES
        fraction = sync.centre % 1 / OVERSAMPLING.ratio
        available = math.ceil((samples.shape[1] - sync.centre) / OVERSAMPLING.ratio)
        self._grid = grid = OVERSAMPLING.grid(min(available + MARGIN_SYMBOLS, BLOCK_SYMBOLS))
        self._mixer = tone(-sync.offset, OVERSAMPLING.ratio, grid.samples)
        self._mixer *= np.float32(1 / (level * OVERSAMPLING.ratio))
        turns = (fraction - sync.dispersion * grid.frequency) * grid.frequency
        self._filters = _shaped_polynomials(grid) * phasor(2 * np.pi * turns)

        spectra = self._spectra(range(1))[:, 0]
        terms = grid.to_symbols(self._filters[:, None] * spectra).reshape(2 * BASIS_SIZE, -1)
        self.terms = terms[:, MARGIN_SYMBOLS : MARGIN_SYMBOLS + min(available, HOP_SYMBOLS)]
        """The burst's head through each polynomial. The first two rows are plain X and Y."""

    def equalise(self, weights: BasisWeights, length: int) -> Samples:
        """Return the burst's first `length` symbols, equalised with these weights."""
        head: Samples = weights @ self.terms[:, :length]
        if length == head.shape[1]:
            return head
        block_count = -(-length // HOP_SYMBOLS)
        burst = np.empty((2, block_count, HOP_SYMBOLS), np.complex64)
        burst[:, 0] = head
        from_x, from_y = (weights[:, side::2] @ self._filters for side in range(2))
        mixer_turns = tone(-self._offset * HOP_SYMBOLS, 1.0, block_count)[:, None]
        for first in range(1, block_count, BATCH_BLOCKS):
            batch = slice(first, min(first + BATCH_BLOCKS, block_count))
            x, y = self._spectra(range(batch.start, batch.stop))
            mixed = from_x[:, None] * x
            mixed += from_y[:, None] * y
            kept = self._grid.to_symbols(mixed)[..., MARGIN_SYMBOLS:-MARGIN_SYMBOLS]
            np.multiply(kept, mixer_turns[batch], out=burst[:, batch])
        return burst.reshape(2, -1)[:, :length]

    def _spectra(self, blocks: range) -> Spectra:
        """By polarisation, block and occupied bin. The mixer starts afresh in each block."""
        mixed = np.empty((2, len(blocks), self._grid.samples), np.complex64)
        for index, block in enumerate(blocks):
            samples = excerpt(self._samples, self._start + block * _HOP_SAMPLES, self._grid.samples)
            np.multiply(samples, self._mixer, out=mixed[:, index])
        return self._grid.occupied(spectrum_of(mixed))


def fit(terms: Spectra, wanted: Samples) -> BasisWeights:
    """Return the least-squares weights, scaled so that each output holds `wanted` at unit gain."""
    gram, cross = np.vecdot(terms[:, None], terms), np.vecdot(terms[:, None], wanted)
    gram += _RIDGE * (gram[0, 0] + gram[1, 1] + 1e-9)
    weights = np.linalg.solve(gram, cross).T
    scale = np.vecdot(wanted, wanted).real / (np.vecdot(cross.T, weights).real + 1e-9)
    scaled: BasisWeights = np.multiply(weights, scale[:, None], order="C")
    return scaled


def advance_symbols(weights: BasisWeights) -> float:
    """Return by how many symbols the weights bring both polarisations forward, on average."""
    (xx, yx), (xy, yy) = weights[:, ::2] @ _AT_PROBES, weights[:, 1::2] @ _AT_PROBES
    determinant = xx * yy - xy * yx
    steps_rad = np.angle(determinant[1:] * determinant[:-1].conj())
    return float(steps_rad @ _STEP_WEIGHTS) / (4 * math.pi)


@lru_cache(maxsize=32)
def _shaped_polynomials(grid: Grid) -> NDArray[np.complex64]:
    return _polynomials(grid.frequency) * grid.pulse
