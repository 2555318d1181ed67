"""Band-limited resampling at any ratio, a stretch at a time.

Output sample k lies exactly k / rate after the input's first sample: there is no delay.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np
from scipy import fft

from phy.block import Block, Samples
from phy.dsp import root_raised_cosine, turns_phasor

PASSBAND = 0.45
"""The passband's edge, as a share of the lower rate. The response is zero beyond 0.5."""

_MARGIN = 256
"""The reach of the impulse response down to −110 dB, in samples of the lower rate."""
_STRETCH = 1 << 18
"""The length of one transform, in samples of the higher rate."""


class Signal(Protocol):
    """Samples that can be read anywhere, and are zero outside 0 … count − 1."""

    @property
    def rate_hz(self) -> float:
        """The sample rate."""

    @property
    def count(self) -> int:
        """The number of samples."""

    def read(self, start: int, count: int) -> Samples:
        """Return `count` samples from `start`, in an array that the caller may overwrite."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of a resampled capture. Times count from the capture's first sample."""

    block: Block
    start_s: float
    owned_s: tuple[float, float]
    """The span of time that lies further from this piece's edges than from any other's."""


def resampled_count(signal: Signal, rate_hz: float) -> int:
    """Return how many samples at `rate_hz` cover the signal."""
    return math.ceil(signal.count * Fraction(rate_hz) / Fraction(signal.rate_hz))


def resampled_pieces(
    signal: Signal, rate_hz: float, piece_samples: int, overlap_samples: int
) -> Iterator[Piece]:
    """Yield the signal at `rate_hz`, in pieces that each share `overlap_samples` with the next."""
    if not 0 <= overlap_samples < piece_samples:
        raise ValueError("pieces must be longer than their overlap")
    total, stride = resampled_count(signal, rate_hz), piece_samples - overlap_samples
    starts = range(0, max(total - overlap_samples, 1), stride)
    borders = [-math.inf, *((at + overlap_samples / 2) / rate_hz for at in starts[1:]), math.inf]
    for index, start in enumerate(starts):
        samples = resample(signal, rate_hz, start, min(piece_samples, total - start))
        owned_s = (borders[index], borders[index + 1])
        yield Piece(Block(0, rate_hz, 0.0, samples), start / rate_hz, owned_s)


def resample(signal: Signal, rate_hz: float, start: int, count: int) -> Samples:
    """Return `count` samples from `start` of the signal at `rate_hz`.

    At the signal's own rate nothing is filtered.
    """
    if rate_hz == signal.rate_hz:
        return signal.read(start, count)
    step = Fraction(signal.rate_hz) / Fraction(rate_hz)
    stretch = max(math.ceil(_STRETCH / max(float(step), 1)), _MARGIN)
    samples = np.empty((2, count), np.complex64)
    for done in range(0, count, stretch):
        length = min(stretch, count - done)
        samples[:, done : done + length] = _interpolate(signal, (start + done) * step, step, length)
    return samples


def _interpolate(signal: Signal, position: Fraction, step: Fraction, count: int) -> Samples:
    """Evaluate the filtered signal between its samples, from its spectrum.

    Output k is Σₘ X[m]·H[m]·exp(j2π·m·(p + k·step)/N), where X is the N-point transform of a
    stretch of input, H the raised-cosine filter, and p the `position` within that stretch.
    """
    margin = math.ceil(_MARGIN * max(float(step), 1))
    first = math.floor(position) - margin
    size = fft.next_fast_len(math.ceil(count * step) + 2 * margin)
    spectrum = fft.fft(signal.read(first, size), norm="forward", overwrite_x=True)
    lower_rate = size / max(float(step), 1)  # in bins
    highest = math.ceil(lower_rate / 2) - 1
    bins = np.arange(-highest, highest + 1)
    width, roll_off = (0.5 + PASSBAND) * lower_rate, (0.5 - PASSBAND) / (0.5 + PASSBAND)
    response = root_raised_cosine(bins.astype(float), width, roll_off) ** 2
    lines = spectrum[:, bins] * (response * turns_phasor(bins * (float(position - first) / size)))
    turns = float(step / size)
    return _chirp_z(lines, turns, count) * turns_phasor(-highest * turns * np.arange(count))


def _chirp_z(lines: Samples, turns: float, count: int) -> Samples:
    """Return the chirp-z transform Σₘ lines[m]·exp(j2π·turns·m·k), for k < count.

    It is computed as a convolution, since 2mk = m² + k² − (k − m)².
    """
    width = lines.shape[1]
    size = fft.next_fast_len(width + count - 1)
    chirp = turns_phasor(np.arange(max(width, count)) ** 2 * (turns / 2))
    kernel = fft.fft(chirp[np.abs(np.arange(1 - width, count))].conj(), size)
    product = fft.ifft(fft.fft(lines * chirp[:width], size) * kernel, overwrite_x=True)
    result: Samples = product[:, width - 1 : width - 1 + count] * chirp[:count]
    return result
