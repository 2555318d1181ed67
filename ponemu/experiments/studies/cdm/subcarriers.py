"""The frequency-division rival: eight subcarriers, with the same equaliser and pilot method."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phy.block import Samples
from phy.cdm import CODE_LENGTH, Channels
from phy.cdm.equaliser import REACH, equalise
from phy.cdm.modem import TRAINING_CHIPS
from phy.cdm.multiplex import known_symbols, pilot_symbols
from phy.cdm.recovery import pilot_phase
from phy.dsp import Reals, phasor, root_raised_cosine
from phy.modem.pulse import ROLL_OFF
from ponemu.experiments.studies.cdm.bench import CdmLink, ChannelErrors, random_data

SUBCARRIERS = CODE_LENGTH
SAMPLES_PER_SYMBOL = 2 * SUBCARRIERS
_TAIL_SYMBOLS = 32
_SPAN_SYMBOL_RATES = 4
"""The width, in symbol rates, that reaches a subcarrier's decisions.

The shortest filter passes 3.
"""


def send_subcarriers(
    link: CdmLink,
    guard_hz: float,
    count: int,
    rng: np.random.Generator,
    *,
    taps: int | None = None,
) -> tuple[Channels, Channels]:
    """Send `count` random symbols on each data subcarrier. Return all equalised ones, and the data.

    The lowest subcarrier carries the pilots. Without `taps` the matched filter is exact, by FFT.
    """
    baud_hz = link.chip_rate_hz / SUBCARRIERS
    data = random_data(rng, count)
    training = np.stack([known_symbols(f"{k}", TRAINING_CHIPS) for k in range(SUBCARRIERS)], 1)
    payload = np.concatenate([pilot_symbols(count)[:, np.newaxis], data], axis=1)
    length = int(fft.next_fast_len(TRAINING_CHIPS + count + 2 * _TAIL_SYMBOLS))
    symbols = np.concatenate([training, payload], axis=2)
    symbols = np.pad(symbols, ((0, 0), (0, 0), (_TAIL_SYMBOLS, 0)))
    places = np.arange(SUBCARRIERS) - (SUBCARRIERS - 1) / 2
    centres = [round(place * (1 + guard_hz / baud_hz) * length) for place in places]

    sent = _multiplex(symbols, centres, length)
    capture = link.propagate(sent, SAMPLES_PER_SYMBOL * baud_hz, rng)
    filtered = _demultiplex(capture.samples, centres, length, taps)
    used = slice(_TAIL_SYMBOLS - REACH, symbols.shape[2] + REACH)
    received = np.stack(
        [equalise(filtered[:, k, used], training[:, k]).chips for k in range(SUBCARRIERS)], axis=1
    )
    return received, data


def subcarrier_errors(received: Channels, data: Channels, window: int | None) -> ChannelErrors:
    """Count the errors after phase recovery from `window` pilots, or after none."""
    turned = received[:, 1:] * phasor(-pilot_phase(received[:, 0], window) if window else 0.0)
    # Each subcarrier's equaliser leaves a fixed angle of its own, which it is simply told.
    angles = np.angle(np.sum(turned * data.conj(), axis=(0, 2), keepdims=True))
    return ChannelErrors.of(turned * phasor(-angles), data)


def _offsets(length: int) -> NDArray[np.int64]:
    return np.arange(-_SPAN_SYMBOL_RATES // 2 * length, _SPAN_SYMBOL_RATES // 2 * length)


def _multiplex(symbols: Channels, centres: list[int], length: int) -> Samples:
    offsets, spectra = _offsets(length), fft.fft(symbols, length)
    pulse = root_raised_cosine(offsets / length, 1.0, ROLL_OFF)
    spectrum = np.zeros((2, SAMPLES_PER_SYMBOL * length), np.complex64)
    for index, centre in enumerate(centres):
        spectrum[:, centre + offsets] += spectra[:, index, offsets % length] * pulse
    samples: Samples = fft.ifft(spectrum) * (SAMPLES_PER_SYMBOL / (2 * SUBCARRIERS) ** 0.5)
    return samples


def _demultiplex(samples: Samples, centres: list[int], length: int, taps: int | None) -> Channels:
    offsets, spectrum = _offsets(length), fft.fft(samples, SAMPLES_PER_SYMBOL * length)
    response = filter_response(offsets / length, taps).astype(np.float32)
    bands = np.stack([spectrum[:, centre + offsets] * response for centre in centres], axis=1)
    symbols: Channels = fft.ifft(bands.reshape(2, SUBCARRIERS, -1, length).sum(axis=2))
    return symbols


def filter_response(cycles_per_symbol: Reals, taps: int | None) -> Reals:
    """Return the matched filter's response, or what a Hamming window of `taps` leaves of it.

    The windowed response is Σₙ h[n]·cos(2π·f·tₙ) / Σₙ h[n], where h is the windowed
    root-raised-cosine pulse, tₙ a tap's time in symbols, and f the frequency in cycles per symbol.
    """
    if taps is None:
        return root_raised_cosine(cycles_per_symbol, 1.0, ROLL_OFF)
    times = (np.arange(taps) - (taps - 1) / 2) / SAMPLES_PER_SYMBOL
    grid = np.linspace(-_SPAN_SYMBOL_RATES / 2, _SPAN_SYMBOL_RATES / 2, 2001)
    cosines = np.cos(2 * np.pi * np.outer(times, grid))
    pulse = cosines @ root_raised_cosine(grid, 1.0, ROLL_OFF) * np.hamming(taps)
    response: Reals = np.interp(cycles_per_symbol, grid, pulse @ cosines / pulse.sum())
    return response
