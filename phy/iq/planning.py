"""How long a TFIT should be, and at which frequency offsets it can be measured."""

import math
from collections.abc import Sequence

import numpy as np

from phy.iq.tfit import SLOT_SYMBOLS, Tfit
from phy.units import from_db

WANTED_LINE_SNR = 16_000
"""The line SNR to reach over all blocks. One subcarrier then gives imbalance to 0.035 dB rms."""

FEWEST_BLOCKS = 3
MOST_BLOCKS = 64

CLEARANCE = 1 / 160
"""The least distance from a degenerate offset, over the baud rate: 50 MHz at 8 GBd."""


def line_snr(snr_db: float) -> float:
    """Return ρ = 128·Es/N0: the power of one of four lines over the noise in a TFIT slot's bin."""
    return SLOT_SYMBOLS / 4 * from_db(snr_db)


def blocks_for_snr(snr_db: float) -> int:
    """Return the number of TFIT blocks that gives the same accuracy whatever the Es/N0."""
    blocks = WANTED_LINE_SNR / line_snr(min(max(snr_db, -30.0), 60.0))
    return min(max(math.ceil(blocks), FEWEST_BLOCKS), MOST_BLOCKS)


def safe_detuning_hz(offset_hz: float, baud_hz: float, neighbours_hz: Sequence[float]) -> float:
    """Return the least change of offset after which no line meets another's image.

    That holds for the lines of tones and of combs. `neighbours_hz` are the other subcarriers'
    centres, counted from the receiver's own.
    """
    centres_hz = np.array([0.0, *neighbours_hz])
    degenerate = []
    for comb in (False, True):
        lines_hz = Tfit(baud_hz, baud_hz, comb=comb).lines().offsets_hz
        degenerate.append(-np.add.outer(lines_hz, np.add.outer(centres_hz, lines_hz)).ravel() / 2)
    degenerate_hz, clearance_hz = np.unique(np.concatenate(degenerate)), CLEARANCE * baud_hz
    if np.abs(degenerate_hz - offset_hz).min() >= clearance_hz:
        return 0.0
    # A little further than needed, so that a small drift does not call for another change.
    candidates_hz = np.add.outer(degenerate_hz, [-1.25 * clearance_hz, 1.25 * clearance_hz]).ravel()
    gaps_hz = np.abs(candidates_hz[:, np.newaxis] - degenerate_hz).min(axis=1)
    return float(min(candidates_hz[gaps_hz >= 1.1 * clearance_hz] - offset_hz, key=abs))
