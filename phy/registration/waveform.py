"""Xu's registration signal: two Zadoff-Chu sequences, scrambled by one of 511 Gold codes."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples
from phy.dsp import Reals, turns_phasor
from phy.units import NS, SECOND

MAX_CODES = 511
CHIPS = 508
CHIP_RATE_HZ = 500e6
ROLL_OFF = 0.1
RATE_HZ = 2e9
"""The sample rate. With any laser offset the signal lies within ±775 MHz, so this holds it."""

CHIP_PS = 2 * NS
BURST_PS = CHIPS * CHIP_PS
_TAIL_CHIPS = 24
LEAD_PS = _TAIL_CHIPS * CHIP_PS
"""The time from the waveform's first sample to the centre of its first chip."""
DURATION_PS = BURST_PS + 2 * LEAD_PS

_ZC_LENGTH, _ZC_ROOT, _SPREADING = 127, 13, 2


def _m_sequence(*taps: int) -> NDArray[np.int8]:
    bits = [0] * 8 + [1]
    for n in range(MAX_CODES - 9):
        bits.append(sum(bits[n + tap] for tap in taps) % 2)
    return np.array(bits, np.int8)


@cache
def gold_codes() -> NDArray[np.int8]:
    """Return the Gold codes, row u being G_u[n] = 1 − 2·(a[n] ⊕ b[(n + u) mod 511]).

    a and b are the two m-sequences, and n runs over their whole period of 511 chips.
    """
    a, b = _m_sequence(0, 4), _m_sequence(0, 3, 4, 6)
    shifted = np.lib.stride_tricks.sliding_window_view(np.tile(b, 2), MAX_CODES)[:MAX_CODES]
    codes: NDArray[np.int8] = 1 - 2 * (a ^ shifted)
    return codes


@cache
def zadoff_chu_chips() -> NDArray[np.complex64]:
    """Return Z[n] = exp(−jπ·13·n(n + 1)/127) twice over, each value held for two chips."""
    n = np.arange(CHIPS) // _SPREADING % _ZC_LENGTH
    return turns_phasor(-_ZC_ROOT * n * (n + 1) / (2 * _ZC_LENGTH))


def registration_chips(code: int | NDArray[np.intp]) -> NDArray[np.complex64]:
    """Return the 508 chips of a code, or a row of them for each of several codes."""
    chips: NDArray[np.complex64] = gold_codes()[code, :CHIPS] * zadoff_chu_chips()
    return chips


def registration_waveform(code: int, rate_hz: float = RATE_HZ) -> Samples:
    """Return a code's signal, the same on X and Y, of unit total power while its chips last."""
    if not 0 <= code < MAX_CODES:
        raise ValueError(f"a registration code lies in 0 … {MAX_CODES - 1}, and {code} does not")
    if not 0 < rate_hz < math.inf:
        raise ValueError(f"a sample rate is positive, and {rate_hz} Hz is not")
    count = math.ceil(DURATION_PS * rate_hz / SECOND)
    whole, fraction = np.divmod(np.arange(count) * (CHIP_RATE_HZ / rate_hz), 1)
    fractions, which = np.unique(fraction, return_inverse=True)  # few, at the usual rates
    chips = np.pad(registration_chips(code), 2 * _TAIL_CHIPS + 1)
    nearest = whole.astype(np.intp) + _TAIL_CHIPS + 1
    signal = np.zeros(count, np.complex128)
    aparts = np.arange(-_TAIL_CHIPS, _TAIL_CHIPS)
    for apart, pulse in zip(aparts, _pulse(aparts[:, np.newaxis] + fractions), strict=True):
        signal += chips[nearest - apart] * pulse[which]
    return np.tile(signal * math.sqrt(0.5), (2, 1)).astype(np.complex64)


def _pulse(time_chips: Reals) -> Reals:
    """The root-raised cosine of unit energy, in a form without removable singularities."""
    edge, turn = ROLL_OFF * time_chips, np.pi * time_chips
    pulse: Reals = (1 - ROLL_OFF) * np.sinc(time_chips - edge) + ROLL_OFF * (
        np.sinc(edge + 0.25) * np.cos(turn + np.pi / 4)
        + np.sinc(edge - 0.25) * np.cos(turn - np.pi / 4)
    )
    return pulse
