"""Time-and-frequency interleaving tones (TFITs): spectral lines that swap between I and Q.

A block is four TFIT slots of 512 symbols. The first two light X, and the last two light Y. Each
line rides on one branch in the first TFIT slot of its polarisation and on the other in the second,
so whatever the path does to that line cancels, and what the Q branch does to it is left.
"""

import cmath
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phy.block import Block, Samples
from phy.dsp import Reals, turns_phasor
from phy.units import SECOND

SLOT_SYMBOLS = 512
SLOTS_PER_BLOCK = 4
SAMPLES_PER_SYMBOL = 2
SLOT_SAMPLES = SLOT_SYMBOLS * SAMPLES_PER_SYMBOL
COMB_LINES = 16


class TfitLines(NamedTuple):
    """The lines of one subcarrier, from the lowest up."""

    offsets_hz: Reals
    """Each line's frequency, from the subcarrier's centre."""
    starts_on_i: NDArray[np.bool_]
    phases_rad: Reals


@dataclass(frozen=True)
class Tfit:
    """A TFIT burst on a subcarrier and its mirror.

    A `comb` has 16 lines on each in place of four.
    """

    baud_hz: float
    subcarrier_hz: float
    blocks: int = 3
    comb: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.baud_hz < math.inf:
            raise ValueError("the baud rate must be a positive number")
        if self.blocks < 1:
            raise ValueError("a TFIT needs at least one block")
        is_single_carrier = self.subcarrier_hz == 0 and not self.comb
        if not (is_single_carrier or self.baud_hz / 2 < abs(self.subcarrier_hz) < math.inf):
            raise ValueError(
                f"a subcarrier at {self.subcarrier_hz / 1e9:g} GHz overlaps its own mirror: at "
                f"{self.baud_hz / 1e9:g} GBd it must lie more than {self.baud_hz / 2e9:g} GHz from "
                "the carrier, or at 0 for a single carrier (which has no comb)"
            )

    @property
    def rate_hz(self) -> float:
        """The sample rate of its blocks, at two samples a symbol."""
        return SAMPLES_PER_SYMBOL * self.baud_hz

    @property
    def slots(self) -> int:
        """The number of TFIT slots in the burst."""
        return SLOTS_PER_BLOCK * self.blocks

    @property
    def duration_ps(self) -> int:
        """The duration of the burst, rounded up."""
        return math.ceil(self.slots * SLOT_SYMBOLS * SECOND / self.baud_hz)

    @property
    def highest_hz(self) -> float:
        """The outermost line, counted from the laser."""
        return abs(self.subcarrier_hz) + float(self.lines().offsets_hz[-1])

    def lines(self, centre_hz: float = 0.0) -> TfitLines:
        """Return the spectral lines of the subcarrier at `centre_hz`.

        Below the carrier they mirror those above it, because each branch is a real signal.
        """
        if self.comb:
            index = np.arange(COMB_LINES)
            offsets = (index - (COMB_LINES - 1) / 2) / COMB_LINES
            starts_on_i = index % 2 == 0
            phases = np.pi * index**2 / COMB_LINES  # quadratic, for a low crest factor
        else:
            offsets = np.array([-0.5, -0.25, 0.25, 0.5])
            starts_on_i = np.abs(offsets) == 0.5
            phases = np.full(4, np.pi / 4 if self.subcarrier_hz else 0.0)
        if centre_hz < 0:
            return TfitLines(offsets * self.baud_hz, starts_on_i[::-1], -phases[::-1])
        return TfitLines(offsets * self.baud_hz, starts_on_i, phases)

    def transmit_blocks(self, start_ps: int) -> tuple[Block, ...]:
        """Return the subcarrier's block, then its mirror's.

        The lit polarisation has its data power, ½.
        """
        symbols = np.arange(SLOTS_PER_BLOCK * SLOT_SAMPLES) / SAMPLES_PER_SYMBOL
        blocks = []
        for centre_hz in self._centres_hz:
            # A block's carrier counts from time zero, and a TFIT's from its own start.
            turns = float(Fraction(centre_hz) * start_ps / SECOND % 1)
            period = self._envelope(centre_hz, symbols)
            period *= np.complex64(cmath.exp(-2j * math.pi * turns))
            blocks.append(Block(start_ps, self.rate_hz, centre_hz, np.tile(period, self.blocks)))
        return tuple(blocks)

    def render(self, rate_hz: float) -> Samples:
        """Return the whole signal around the laser, as a DAC of this sample rate would play it."""
        if not rate_hz > 2 * self.highest_hz:
            raise ValueError(
                f"this TFIT has lines out to ±{self.highest_hz / 1e9:g} GHz, so it needs a sample "
                f"rate above {2 * self.highest_hz / 1e9:g} GSa/s"
            )
        index = np.arange(round(self.slots * SLOT_SYMBOLS * rate_hz / self.baud_hz))
        symbols = index * self.baud_hz / rate_hz
        samples = np.zeros((2, index.size), np.complex64)
        for centre_hz in self._centres_hz:
            carrier = turns_phasor(index * (centre_hz / rate_hz))
            samples += self._envelope(centre_hz, symbols) * carrier
        return samples

    @property
    def _centres_hz(self) -> tuple[float, ...]:
        return (self.subcarrier_hz, -self.subcarrier_hz) if self.subcarrier_hz else (0.0,)

    def _envelope(self, centre_hz: float, symbols: Reals) -> Samples:
        """One subcarrier's baseband signal, at times given in symbols."""
        lines = self.lines(centre_hz)
        slot = (symbols // SLOT_SYMBOLS).astype(np.intp) % SLOTS_PER_BLOCK
        groups = np.zeros((2, symbols.size), np.complex64)
        for offset_hz, starts_on_i, phase_rad in zip(*lines, strict=True):
            turns = symbols * (offset_hz / self.baud_hz) + phase_rad / (2 * np.pi)
            groups[0 if starts_on_i else 1] += turns_phasor(turns)
        lit = np.where(slot % 2, groups[1] + 1j * groups[0], groups[0] + 1j * groups[1])
        lit /= math.sqrt(2 * lines.offsets_hz.size)
        return np.stack([lit * (slot < 2), lit * (slot >= 2)])
