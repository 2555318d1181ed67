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
from phy.units import SECOND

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
    if link.is_lost(0, link.sinr_db(0.0, link.preamble_ps), rng):
        return None
    codewords, codeword_errors, pattern_symbols = link.read_codewords(rng)
    whole = link.mean_interference(link.preamble_ps, burst.duration_ps)
    x, y = (link.quality(_level_db(variance + whole)) for variance in link.variances)
    both = x if x is y else link.quality(link.sinr_db(link.preamble_ps, burst.duration_ps))
    pattern_bits = pattern_symbols * burst.bits_per_symbol
    spread = 1 / math.sqrt(max(burst.symbol_count, 1))
    timing, frequency, snr, x_error, y_error = rng.standard_normal(5).tolist()
    return Demodulation(
        channel.delay_ps + timing * both.timing_rms * SECOND / burst.baud_hz,
        channel.offset_hz + frequency * both.frequency_rms * burst.baud_hz,
        both.snr_db + snr * both.snr_scatter_db,
        burst.symbol_count,
        codewords,
        codeword_errors,
        (rng.binomial(pattern_bits, x.ber), rng.binomial(pattern_bits, y.ber)),
        (
            min(x.error_variance, _LARGEST_ERROR) * math.exp(x_error * spread),
            min(y.error_variance, _LARGEST_ERROR) * math.exp(y_error * spread),
        ),
    )


def leakage(late_ps: float, baud_hz: float) -> float:
    """Return the share of an OFDM neighbour's power that comes in if it misses the FFT windows."""
    return _looked_up(OFDM, "neighbour", math.remainder(late_ps * baud_hz / SECOND, OFDM_SYMBOL))


def _distortion(
    burst: Description, demodulator: Demodulator, channel: Channel, start_ps: int, duration_ps: int
) -> float | None:
    """Return the variance that the modem's limits add, or None if the burst lies beyond them."""
    waveform, baud_hz = burst.waveform, burst.baud_hz
    from_hint_hz = min(abs(channel.offset_hz - hz) for hz in demodulator.hints_hz)
    if from_hint_hz > curves.search_range(waveform) * baud_hz:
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


class _Link:
    """One burst's SINR over time, and the curves that apply to it."""

    def __init__(
        self, burst: Description, demodulator: Demodulator, channel: Channel, added: float
    ) -> None:
        self._burst, self._interference = burst, channel.interference
        self.variances = x, y = channel.variances[0] + added, channel.variances[1] + added
        self._steady = (x + y) / 2
        self._steady_db = _level_db(self._steady)
        self.preamble_ps = WAVEFORMS[burst.waveform].preamble * SECOND / burst.baud_hz
        self._symbols_db = -_level_db(burst.symbol_count, 2)
        self._phase_noise_db = _phase_noise_db(
            burst.waveform, burst.baud_hz, channel.linewidths_hz, channel.lag_ps
        )
        is_spread = burst.waveform == SPREAD
        self._modem = f"{SPREAD}/{demodulator.phase_recovery}" if is_spread else burst.waveform
        # A spread payload is found more easily than the header that grants it, so that stands in.
        self._losses = BURST if is_spread else burst.waveform

    def mean_interference(self, begin_ps: float, end_ps: float) -> float:
        """The decoder assumes one noise variance for a whole burst, so powers are averaged."""
        total = 0.0
        for first_ps, last_ps, variance in self._interference:
            total += variance * max(min(last_ps, end_ps) - max(first_ps, begin_ps), 0.0)
        return total and total / (end_ps - begin_ps)

    def sinr_db(self, begin_ps: float, end_ps: float) -> float:
        if not self._interference:
            return self._steady_db
        return _level_db(self._steady + self.mean_interference(begin_ps, end_ps))

    def quality(self, sinr_db: float) -> curves.Quality:
        bits = self._burst.bits_per_symbol
        return curves.quality(self._modem, bits, sinr_db, *self._phase_noise_db, self._symbols_db)

    def is_lost(self, byte_count: int, sinr_db: float, rng: np.random.Generator) -> bool:
        chance = curves.chance_of_loss(self._losses, byte_count, sinr_db, self._phase_noise_db[0])
        return chance > _NEVER and rng.random() < chance

    def read_codewords(
        self, rng: np.random.Generator
    ) -> tuple[tuple[bytes | None, ...], tuple[int, ...], int]:
        """Return each codeword or None, its raw errors, and the symbols that follow the last."""
        burst, heard, errors, symbols = self._burst, list[bytes | None](), [], 0
        symbol_ps = (burst.duration_ps - self.preamble_ps) / max(burst.symbol_count, 1)
        conditions, ber = None, 0.0
        for data in burst.codewords:
            begin_ps = self.preamble_ps + symbols * symbol_ps
            symbols += codeword_symbols(len(data))
            extra = self.mean_interference(begin_ps, self.preamble_ps + symbols * symbol_ps)
            if extra != conditions:
                conditions, sinr_db = extra, _level_db(self._steady + extra)
                x, y = (self.quality(_level_db(variance + extra)) for variance in self.variances)
                ber = (x.ber + y.ber) / 2
            heard.append(None if self.is_lost(len(data), sinr_db, rng) else data)
            errors.append(rng.binomial(8 * len(data), ber) if ber > _NEVER else 0)
        return tuple(heard), tuple(errors), burst.symbol_count - symbols


@lru_cache(maxsize=4096)
def _phase_noise_db(
    waveform: str, baud_hz: float, linewidths_hz: float, lag_ps: float
) -> tuple[float, float]:
    """Return the linewidth and the lag, as the curves' axes have them.

    A burst modem averages its phase over some tens of symbols. A self-homodyne oscillator that lags
    by less than that cancels a part of the phase noise.
    """
    lag = min(lag_ps * baud_hz / SECOND, 1e9)
    if waveform != SPREAD:
        linewidths_hz, lag = linewidths_hz * min(lag / 32, 1.0), 1.0
    return -_level_db(linewidths_hz / baud_hz, 10), -_level_db(lag, 10)
