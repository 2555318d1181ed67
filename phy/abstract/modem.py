"""The abstract modem, which draws from the real modems' curves what they would have given."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phy.abstract import curves
from phy.abstract.waveforms import BURST, OFDM, OFDM_SYMBOL, SPREAD, WAVEFORMS
from phy.described import Demodulation, Demodulator, Description
from phy.fibre import dispersion_turns
from phy.modem import BurstModem
from phy.modem.coding import codeword_symbols
from phy.modem.fec import BLOCK_BYTES, fec_symbols
from phy.modem.modulation import MODULATIONS
from phy.units import SECOND, from_db

DARK = 1e3
"""The noise variance that stands for a stretch in which a cut or a power-off took the light."""

_LARGEST_ERROR = 2.0
"""Once a burst is lost in noise, its symbols are as good as random points of unit energy."""

_NEVER = 1e-15


class Interference(NamedTuple):
    """Noise that lasts for a part of a burst, with times from the burst's start."""

    begin_ps: float
    end_ps: float
    variance: float


class Channel(NamedTuple):
    """The truth about one described burst at a receiver. Variances are relative to its symbols."""

    delay_ps: float
    """The time from the start of the capture to that of the burst."""
    offset_hz: float
    length_km: float
    linewidths_hz: float
    lag_ps: float
    """How much a self-homodyne oscillator lags the signal; infinite for a laser of its own."""
    variances: tuple[float, float]
    """The steady noise and interference on X and on Y."""
    interference: Sequence[Interference]


def demodulate(
    burst: Description,
    demodulator: Demodulator,
    channel: Channel,
    capture_ps: tuple[int, int],
    rng: np.random.Generator,
) -> Demodulation | None:
    """Return what the demodulator makes of a burst, or None if it does not find it.

    `capture_ps` is the start of the capture, on the listener's clock, and its duration.
    """
    added = _distortion(burst, demodulator, channel, *capture_ps)
    if added is None:
        return None
    link = _Link(burst, demodulator, channel, added)
    if _is_lost(link.during(0.0, link.preamble_ps).chance_of_loss("acquisition"), rng):
        return None
    codewords, codeword_errors, pattern_symbols = link.read_codewords(rng)
    data, lost_blocks = link.read_blocks(burst.symbol_count - pattern_symbols, rng)
    whole = link.during(link.preamble_ps, burst.duration_ps)
    x, y, both = whole.x, whole.y, whole.both
    pattern_bits = pattern_symbols * burst.bits_per_symbol
    spread = 1 / math.sqrt(burst.symbol_count)
    timing, frequency, snr, x_error, y_error = rng.standard_normal(5).tolist()
    return Demodulation(
        channel.delay_ps + timing * both.timing_rms * SECOND / burst.baud_hz,
        channel.offset_hz + frequency * both.frequency_rms * burst.baud_hz,
        both.snr_db + snr * both.snr_scatter_db,
        burst.symbol_count,
        codewords,
        codeword_errors,
        (_bit_errors(pattern_bits, x.ber, rng), _bit_errors(pattern_bits, y.ber, rng)),
        (
            min(x.error_variance, _LARGEST_ERROR) * math.exp(x_error * spread),
            min(y.error_variance, _LARGEST_ERROR) * math.exp(y_error * spread),
        ),
        data,
        lost_blocks,
    )


def leakage(late_ps: float, baud_hz: float) -> float:
    """Return the share of an OFDM neighbour's power that comes in if it misses the FFT windows."""
    return _looked_up(OFDM, "neighbour", math.remainder(late_ps * baud_hz / SECOND, OFDM_SYMBOL))


def _distortion(
    burst: Description, demodulator: Demodulator, channel: Channel, start_ps: int, duration_ps: int
) -> float | None:
    """Return the variance that the modem's limits add, or None if the burst lies beyond them."""
    waveform, baud_hz = burst.waveform, burst.baud_hz
    reach_hz = curves.search_range(waveform) * baud_hz
    for hint_hz in demodulator.hints_hz:
        if abs(channel.offset_hz - hint_hz) <= reach_hz:
            break
    else:
        return None
    added = _looked_up(waveform, "offset", channel.offset_hz / baud_hz)
    if waveform == OFDM and demodulator.due_ps is not None:
        late = (start_ps - demodulator.due_ps + channel.delay_ps) * baud_hz / SECOND
        ends_in_time = demodulator.due_ps - start_ps + burst.duration_ps <= duration_ps
        is_near = ends_in_time and abs(late) < OFDM_SYMBOL / 2
        return added + _looked_up(OFDM, "lateness", late) if is_near else None
    tail_ps = WAVEFORMS[waveform].tail * SECOND / baud_hz
    if not -tail_ps <= channel.delay_ps <= duration_ps - burst.duration_ps + tail_ps:
        return None
    hint_km = round(demodulator.length_km, 1)
    return added + _dispersion(waveform, baud_hz, hint_km, channel.length_km)


@lru_cache(maxsize=4096)
def _dispersion(waveform: str, baud_hz: float, hint_km: float, length_km: float) -> float:
    turns = float(dispersion_turns(length_km, np.array(baud_hz)))
    left = min(abs(turns - tried) for tried in BurstModem(baud_hz).dispersions(hint_km))
    return _looked_up(waveform, "dispersion", left)


def _looked_up(waveform: str, cause: str, size: float) -> float:
    """Sizes are rounded, here and in `_level_db`, so that the look-ups can be cached."""
    return curves.distortion(waveform, cause, round(abs(size) * 5000) / 5000)


def _level_db(variance: float, steps_per_db: int = 50) -> float:
    return round(-10 * steps_per_db * math.log10(variance + 1e-30)) / steps_per_db


def _is_lost(chance: float, rng: np.random.Generator) -> bool:
    return chance > _NEVER and rng.random() < chance


def _bit_errors(bit_count: int, ber: float, rng: np.random.Generator) -> int:
    return rng.binomial(bit_count, ber) if bit_count * ber > _NEVER else 0


class _Conditions:
    """What the curves say of one modem at one SINR on X and one on Y."""

    def __init__(self, modem: str, bits: int, x_db: float, y_db: float, *rest_db: float) -> None:
        self._sinr_db = _level_db((from_db(-x_db) + from_db(-y_db)) / 2)
        self._linewidth_db = rest_db[0]
        self.x, self.y, self.both = (
            curves.quality(modem, bits, db, *rest_db) for db in (x_db, y_db, self._sinr_db)
        )
        self.ber = (self.x.ber + self.y.ber) / 2
        # A spread payload is found more easily than the header that grants it, so that stands in.
        self._waveform = BURST if modem.startswith(SPREAD) else modem

    def chance_of_loss(self, part: str, byte_count: int = 0) -> float:
        table = f"{self._waveform}/{part}"
        return curves.chance_of_loss(table, byte_count, self._sinr_db, self._linewidth_db)


_conditions = lru_cache(maxsize=2**14)(_Conditions)


class _Link:
    """One burst's conditions over time."""

    def __init__(
        self, burst: Description, demodulator: Demodulator, channel: Channel, added: float
    ) -> None:
        self._burst, self._interference = burst, channel.interference
        self._variances = channel.variances[0] + added, channel.variances[1] + added
        self.preamble_ps = WAVEFORMS[burst.waveform].preamble * SECOND / burst.baud_hz
        self._rest_db = _operating_point_db(
            burst.waveform, burst.baud_hz, channel.linewidths_hz, channel.lag_ps, burst.symbol_count
        )
        is_spread = burst.waveform == SPREAD
        self._modem = f"{SPREAD}/{demodulator.phase_recovery}" if is_spread else burst.waveform
        self._steady = self._with(0.0)

    def during(self, begin_ps: float, end_ps: float) -> _Conditions:
        """The decoder assumes one noise variance for a whole burst, so powers are averaged."""
        total = 0.0
        for first_ps, last_ps, variance in self._interference:
            total += variance * max(min(last_ps, end_ps) - max(first_ps, begin_ps), 0.0)
        return self._with(total / (end_ps - begin_ps)) if total else self._steady

    def read_codewords(
        self, rng: np.random.Generator
    ) -> tuple[tuple[bytes | None, ...], tuple[int, ...], int]:
        """Return each codeword or None, its raw errors, and the symbols that follow the last."""
        burst, heard, errors, symbols = self._burst, list[bytes | None](), [], 0
        for data in burst.codewords:
            conditions = self._over(symbols, count := codeword_symbols(len(data)))
            symbols += count
            chance = conditions.chance_of_loss("codewords", len(data))
            heard.append(None if _is_lost(chance, rng) else data)
            errors.append(_bit_errors(8 * len(data), conditions.ber, rng))
        return tuple(heard), tuple(errors), burst.symbol_count - symbols

    def read_blocks(self, first: int, rng: np.random.Generator) -> tuple[bytes, tuple[int, ...]]:
        """Return the user data that begins at this symbol, and which of its FEC blocks are lost."""
        data, bits = self._burst.data, self._burst.bits_per_symbol
        part = f"{MODULATIONS[bits].value}/blocks"
        if not data or (
            not self._interference and self._steady.chance_of_loss(part, BLOCK_BYTES) <= _NEVER
        ):
            return data, ()
        heard, lost = bytearray(data), []
        for index, start in enumerate(range(0, len(data), BLOCK_BYTES)):
            size = min(BLOCK_BYTES, len(data) - start)
            conditions = self._over(first + fec_symbols(start, bits), fec_symbols(size, bits))
            if _is_lost(conditions.chance_of_loss(part, size), rng):
                heard[start : start + size] = bytes(size)
                lost.append(index)
        return bytes(heard), tuple(lost)

    def _over(self, first: int, count: int) -> _Conditions:
        """Return the conditions during `count` of the burst's symbols."""
        start_ps = self.preamble_ps
        symbol_ps = (self._burst.duration_ps - start_ps) / self._burst.symbol_count
        return self.during(start_ps + first * symbol_ps, start_ps + (first + count) * symbol_ps)

    def _with(self, interference: float) -> _Conditions:
        x, y = self._variances
        levels_db = _level_db(x + interference), _level_db(y + interference)
        return _conditions(self._modem, self._burst.bits_per_symbol, *levels_db, *self._rest_db)


@lru_cache(maxsize=4096)
def _operating_point_db(
    waveform: str, baud_hz: float, linewidths_hz: float, lag_ps: float, symbol_count: int
) -> tuple[float, float, float]:
    """Return the linewidth, the lag and the length, as the curves' axes have them.

    A burst modem averages its phase over some tens of symbols. A self-homodyne oscillator that lags
    by less than that cancels a part of the phase noise.
    """
    lag = min(lag_ps * baud_hz / SECOND, 1e9)
    if waveform != SPREAD:
        linewidths_hz, lag = linewidths_hz * min(lag / 32, 1.0), 1.0
    return -_level_db(linewidths_hz / baud_hz, 10), -_level_db(lag, 10), -_level_db(symbol_count, 2)
