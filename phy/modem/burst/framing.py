"""The burst format: rows of 16 symbols, with chirps, training, a descriptor and then data.

A symbol here is one on X and one on Y. Each row ends in a known pilot.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from phy.block import Samples
from phy.crc import with_crc
from phy.dsp import turns_phasor
from phy.modem.modulation import Modulation
from phy.modem.pulse import Oversampling
from phy.modem.sequences import quarter_turns

OVERSAMPLING = Oversampling(8, 5)
ROW = 16
CHIRP_SYMBOLS = 8 * ROW
TRAINING_ROWS = 8
DESCRIPTOR_ROWS = 6
DESCRIPTOR_AT = CHIRP_SYMBOLS + TRAINING_ROWS * ROW
PREAMBLE_SYMBOLS = DESCRIPTOR_AT + DESCRIPTOR_ROWS * ROW
PILOTS = np.s_[:, ROW - 1 :: ROW]
MAX_SYMBOLS = 2**22 - 1

_MODULATIONS = (Modulation.QPSK, Modulation.QAM16)
_DIAGONAL = np.complex64((1 + 1j) / math.sqrt(2))
_SCRAMBLER = quarter_turns("scrambler", 2 * 4096).reshape(2, -1)
_UNSCRAMBLER = _SCRAMBLER.conj()
_PILOT_PERIOD = quarter_turns("pilots", 2 * 256).reshape(2, -1) * _DIAGONAL
_BYTE_ROWS = quarter_turns("descriptor", 256 * 2 * ROW).reshape(256, 2, ROW) * _DIAGONAL
_BYTE_MATCHERS = np.ascontiguousarray(_BYTE_ROWS.reshape(256, -1).conj().T)

_UP_CHIRP = turns_phasor(
    (np.arange(CHIRP_SYMBOLS) - (CHIRP_SYMBOLS - 1) / 2) ** 2 / (2 * CHIRP_SYMBOLS)
)
CHIRPS: Samples = np.stack([_UP_CHIRP, _UP_CHIRP.conj()])
"""The chirps. X sweeps up and Y down, so an offset moves their correlation peaks apart."""

TRAINING: Samples = np.tile(quarter_turns("training", TRAINING_ROWS * ROW) * _DIAGONAL, (2, 1))
TRAINING[1, 1::2] *= -1  # X and Y are orthogonal within each row


@dataclass(frozen=True)
class BurstLayout:
    """The layout of a burst, which follows from the length and modulation in its descriptor."""

    symbol_count: int
    modulation: Modulation = Modulation.QPSK

    def __post_init__(self) -> None:
        if not 0 <= self.symbol_count <= MAX_SYMBOLS:
            raise ValueError(f"a burst holds 0 to {MAX_SYMBOLS} symbols, not {self.symbol_count}")

    @property
    def data_rows(self) -> int:
        """The number of rows after the preamble."""
        return -(-self.symbol_count // (ROW - 1))

    @property
    def length(self) -> int:
        """The number of symbols in the whole burst, with preamble, pilots and padding."""
        return PREAMBLE_SYMBOLS + ROW * self.data_rows

    @cached_property
    def preamble(self) -> Samples:
        """The symbols of the chirps, the training and the descriptor."""
        word = _MODULATIONS.index(self.modulation) * (MAX_SYMBOLS + 1) + self.symbol_count
        rows = [_BYTE_ROWS[byte] for byte in with_crc(word.to_bytes(3), 3)]
        return np.concatenate([CHIRPS, TRAINING, *rows], axis=1)

    @cached_property
    def pilots(self) -> Samples:
        """The last symbol of every row, the preamble's too."""
        return np.concatenate(
            [self.preamble[PILOTS], _repeated(_PILOT_PERIOD, self.data_rows)], axis=1
        )

    def frame(self, symbols: Samples) -> Samples:
        """Return the whole burst's symbols for this data.

        The data is scrambled, so that any data fills the band. Its own start pads its last row.
        """
        count = self.data_rows * (ROW - 1)
        data = _scrambled(_repeated(symbols, count), _SCRAMBLER)
        burst = np.empty((2, self.length), np.complex64)
        self._data_of(burst)[:] = data.reshape(2, -1, ROW - 1)
        return self._with_known(burst)

    def unframe(self, burst: Samples) -> Samples:
        """Return the descrambled data symbols of a whole burst."""
        return _scrambled(self._data_of(burst).reshape(2, -1)[:, : self.symbol_count], _UNSCRAMBLER)

    def decide(self, burst: Samples) -> Samples:
        """Return what was most likely sent in the first rows of a burst, or in all."""
        return self._with_known(self.modulation.nearest(burst))

    def _with_known(self, burst: Samples) -> Samples:
        burst[:, :PREAMBLE_SYMBOLS] = self.preamble
        burst[PILOTS] = self.pilots[:, : burst.shape[1] // ROW]
        return burst

    @staticmethod
    def _data_of(burst: Samples) -> Samples:
        return burst.reshape(2, -1, ROW)[:, PREAMBLE_SYMBOLS // ROW :, :-1]


def read_descriptor(burst: Samples) -> BurstLayout | None:
    """Decode the descriptor's symbols into a layout, or return None if their check fails.

    Each row is taken as the likeliest of 256, whatever its phase.
    """
    rows = burst.reshape(2, DESCRIPTOR_ROWS, ROW).swapaxes(0, 1).reshape(-1, 2 * ROW)
    heard = bytes(np.abs(rows @ _BYTE_MATCHERS).argmax(axis=1).tolist())
    form, symbol_count = divmod(int.from_bytes(heard[:3]), MAX_SYMBOLS + 1)
    if heard != with_crc(heard[:3], 3) or form >= len(_MODULATIONS):
        return None
    return layout_of(symbol_count, _MODULATIONS[form])


@lru_cache(maxsize=16)
def layout_of(symbol_count: int, modulation: Modulation) -> BurstLayout:
    """Return a cached `BurstLayout`, whose preamble and pilots are then made only once."""
    return BurstLayout(symbol_count, modulation)


def _scrambled(symbols: Samples, period: Samples) -> Samples:
    result = np.empty(symbols.shape, np.complex64)
    for start in range(0, symbols.shape[1], period.shape[1]):
        part = result[:, start : start + period.shape[1]]
        np.multiply(symbols[:, start : start + part.shape[1]], period[:, : part.shape[1]], out=part)
    return result


def _repeated(period: Samples, count: int) -> Samples:
    whole, rest = divmod(count, max(period.shape[1], 1))
    if not whole:
        return period[:, :count]
    return np.concatenate([period] * whole + [period[:, :rest]], axis=1)
