"""A short message spread far below the data subcarriers, in the centre guard band.

Each QPSK symbol of a codeword takes twelve chips, of which every third is a pilot. All chips are
scrambled by the sender's code, and both polarisations carry the same.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from phy.block import Block, Samples
from phy.dsp import Complexes, Reals, excerpt, phasor, power, tone
from phy.fourier import spectrum_of
from phy.modem.capture import level_of, peak_offset
from phy.modem.coding import codeword_symbols, decode_codeword, encode_codeword
from phy.modem.pulse import TAIL_SYMBOLS, Oversampling
from phy.modem.sequences import quarter_turns
from phy.units import SECOND, to_db

CHIPS_PER_SYMBOL = 12
SEARCH_TURNS = 0.24
"""How far the search reaches from the hint, in turns a symbol: 10 MHz at 500 Mchip/s."""

_OVERSAMPLING = Oversampling(4, 1)
_IS_PILOT = np.arange(CHIPS_PER_SYMBOL) % 3 == 1
_DATA_CHIPS = int((~_IS_PILOT).sum())
_LINE_TURNS = 0.036
"""The width over which the search gathers the pilots' line, which lasers broaden."""

_LAGS_AT_ONCE = 256
_DECAYS = (0.3, 0.5, 0.65, 0.78, 0.87, 0.93)
_PHASE_ROUNDS = 3


@dataclass(frozen=True)
class SpreadReception:
    """A decoded spread message, and what was measured of it."""

    data: bytes
    delay_ps: float
    """The time from the capture's first sample to the signal's."""
    offset_hz: float
    snr_db: float
    """The mean Ec/N0, the energy of a chip over the noise density, in one polarisation."""
    power_mw: float


@dataclass(frozen=True)
class SpreadModem:
    """A direct-sequence spread-spectrum modem for short messages."""

    rate_hz: float = 2e9
    """The sample rate, at four samples a chip."""

    def __post_init__(self) -> None:
        if not 0 < self.rate_hz < math.inf:
            raise ValueError(f"the sample rate must be positive and finite, not {self.rate_hz}")

    @property
    def chip_hz(self) -> float:
        """The chip rate."""
        return self.rate_hz / _OVERSAMPLING.ratio

    def duration_ps(self, byte_count: int) -> int:
        """Return the duration of a message of this many bytes, tails included."""
        return _OVERSAMPLING.duration_ps(_symbols(byte_count) * CHIPS_PER_SYMBOL, self.rate_hz)

    def modulate(self, data: bytes, code: int) -> Samples:
        """Return the signal at `rate_hz`, of unit power between its tails."""
        chips = (_chips(data) * _scrambler(code, _symbols(len(data)))).ravel()
        return _OVERSAMPLING.shape(np.stack([chips, chips]))

    def demodulate(
        self, capture: Block, byte_count: int, code: int, *, offset_hz: float
    ) -> SpreadReception | None:
        """Return the strongest signal of this code that is whole in the capture.

        The result is None unless its CRC passes.
        """
        level, scrambler = level_of(capture, self.rate_hz), _scrambler(code, _symbols(byte_count))
        if not math.isfinite(offset_hz):
            raise ValueError(f"the offset hint must be finite, not {offset_hz} Hz")
        if level is None or capture.samples.shape[1] < _OVERSAMPLING.sample_count(scrambler.size):
            return None
        samples = np.asarray(capture.samples / level, np.complex64)
        samples -= samples.mean(axis=1, keepdims=True)
        symbol_hz = self.chip_hz / CHIPS_PER_SYMBOL
        centre, turns_left = _Despreader(samples, offset_hz / self.rate_hz, scrambler).search()
        offset_hz += turns_left * symbol_hz
        despreader = _Despreader(samples, offset_hz / self.rate_hz, scrambler)
        both = despreader.chips(centre)
        jones = _polarisation(both[..., _IS_PILOT].sum(axis=-1))
        chips = np.tensordot(jones.conj(), both, 1)
        data = _decode(chips)
        if data is None:
            return None

        sent = _chips(data)
        carrier = _track_carrier(np.vecdot(sent, chips))
        phase_rad = np.unwrap(np.angle(carrier))
        expected = sent * phasor(phase_rad)[:, None]
        nearby = [despreader.chips(centre + step) for step in (-0.125, 0, 0.125)]
        gains = np.einsum("tpsc,sc->tp", nearby, expected.conj()) / sent.size
        centre += 0.125 * peak_offset(*power(gains).sum(axis=1))
        signal = float(power(gains[1]).sum())
        noise = max(float(power(both).sum()) / sent.size - signal, 1e-9)
        residual_hz = (
            (phase_rad[-1] - phase_rad[0]) / (2 * np.pi) * symbol_hz / (phase_rad.size - 1)
        )
        return SpreadReception(
            data,
            delay_ps=(centre - TAIL_SYMBOLS) * SECOND / self.chip_hz,
            offset_hz=offset_hz + float(residual_hz),
            snr_db=to_db(signal / noise),
            power_mw=signal * level**2,
        )


class _Despreader:
    """A capture brought to zero frequency and matched-filtered. Times are in chips."""

    def __init__(self, samples: Samples, turns_per_sample: float, scrambler: Complexes) -> None:
        self._unscrambler = scrambler.conj()
        self._span = samples.shape[1] // _OVERSAMPLING.samples
        self._grid = grid = _OVERSAMPLING.grid(self._span + TAIL_SYMBOLS)
        mixer = tone(-turns_per_sample, 1.0, grid.samples)
        spectra = grid.occupied(spectrum_of(excerpt(samples, 0, grid.samples) * mixer))
        self._spectra = spectra * (grid.pulse / np.float32(_OVERSAMPLING.ratio))

    def chips(self, centre: float) -> Complexes:
        """Return descrambled chips by polarisation, symbol and chip, with the first at `centre`."""
        whole = math.floor(centre)
        chips = excerpt(self._sampled(centre - whole), whole, self._unscrambler.size)
        return chips.reshape(2, -1, CHIPS_PER_SYMBOL) * self._unscrambler

    def search(self) -> tuple[float, float]:
        """Return the first chip's centre and the turns a symbol at which the pilots' line peaks."""
        symbol_count = self._unscrambler.shape[0]
        size = fft.next_fast_len(symbol_count)
        lines = fft.fftfreq(size)[:, None]
        tried = np.linspace(-SEARCH_TURNS, SEARCH_TURNS, 81)
        gather = (1 / (1 + (2 * (lines - tried) / _LINE_TURNS) ** 2)).astype(np.float32)
        gather /= gather.sum(axis=0)

        lag_count = self._span - self._unscrambler.size + 1
        scores = np.empty((lag_count, 2, tried.size), np.float32)
        for half in range(2):
            windows = sliding_window_view(self._sampled(half / 2), self._unscrambler.size, axis=1)
            for first in range(0, lag_count, _LAGS_AT_ONCE):
                lags = slice(first, min(first + _LAGS_AT_ONCE, lag_count))
                chips = windows[:, lags].reshape(2, -1, symbol_count, CHIPS_PER_SYMBOL)
                sums = np.zeros(chips.shape[:-1], np.complex64)
                for chip in np.flatnonzero(_IS_PILOT):
                    sums += chips[..., chip] * self._unscrambler[:, chip]
                scores[lags, half] = power(fft.fft(sums, size)).sum(axis=0) @ gather
        step, best = divmod(int(scores.argmax()), tried.size)
        by_step = scores[..., best].ravel()
        above_noise = np.pad(np.maximum(by_step - np.median(by_step), 0), 1)
        return (step + peak_offset(*above_noise[step : step + 3])) / 2, float(tried[best])

    def _sampled(self, fraction: float) -> Samples:
        advance = phasor(2 * np.pi * fraction * self._grid.frequency)
        return self._grid.to_symbols(self._spectra * advance)


def _decode(chips: Complexes) -> bytes | None:
    """Pilots give a first phase. If that is not enough, soft decisions join them."""
    pilots, data = chips[:, _IS_PILOT].sum(axis=1), chips[:, ~_IS_PILOT].sum(axis=1)
    chip_noise = float(chips[:, _IS_PILOT].var(axis=1, ddof=1).mean())
    signal = float(power(data).mean()) - _DATA_CHIPS * chip_noise
    if not signal > 0:
        return None
    variance = max(_DATA_CHIPS * chip_noise / signal, 1e-3)
    evidence = pilots
    for _ in range(_PHASE_ROUNDS):
        carrier = _track_carrier(evidence, own=pilots)
        # A weak carrier is a doubtful one, and its symbols should count for less.
        symbols = data * carrier.conj() / math.sqrt(signal * float(power(carrier).mean()) + 1e-30)
        symbols = symbols.astype(np.complex64)
        if (decoded := decode_codeword(symbols.reshape(-1, 2).T, variance).data) is not None:
            return decoded
        soft = np.tanh(symbols.view(np.float32) * (math.sqrt(2) / variance)) / math.sqrt(2)
        evidence = pilots + data * soft.view(np.complex64).conj()
    return None


def _track_carrier(evidence: Complexes, own: Complexes | None = None) -> Complexes:
    """The carrier at each symbol, by the smoothing that best foretells each from the others.

    A symbol's own evidence is replaced by `own`, so that a wrong decision cannot confirm itself.
    """
    candidates = [_neighbours(evidence, decay) for decay in _DECAYS]
    best = max(candidates, key=lambda one: np.vdot(phasor(np.angle(one)), evidence).real)
    return best + (evidence if own is None else own)


def _neighbours(values: Complexes, decay: float) -> Complexes:
    reach = 40
    kernel: Reals = decay ** np.abs(np.arange(-reach, reach + 1.0))
    kernel[reach] = 0
    return np.convolve(values, kernel)[reach:-reach]


def _polarisation(pilots: Complexes) -> Complexes:
    """The Jones vector along which neighbouring symbols' pilots agree most."""
    agreement = pilots @ np.array([_neighbours(one, 0.7) for one in pilots]).conj().T
    vectors: Complexes = np.linalg.eigh(agreement)[1]
    return vectors[:, -1]


def _symbols(byte_count: int) -> int:
    return 2 * codeword_symbols(byte_count)


def _chips(data: bytes) -> NDArray[np.complex64]:
    """Before scrambling, by symbol and chip."""
    return np.where(_IS_PILOT, np.complex64(1), encode_codeword(data).T.reshape(-1, 1))


@lru_cache(maxsize=8)
def _scrambler(code: int, symbol_count: int) -> NDArray[np.complex64]:
    turns = quarter_turns(f"spread {code}", symbol_count * CHIPS_PER_SYMBOL)
    return turns.reshape(symbol_count, CHIPS_PER_SYMBOL)
