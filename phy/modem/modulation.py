"""Gray-coded square constellations of unit mean energy."""

import math
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from phy.block import Samples

_QPSK_LEVEL = np.float32(math.sqrt(1 / 2))
_QAM16_STEP = np.float32(math.sqrt(2 / 5))


class Modulation(Enum):
    """A Gray-coded constellation. Bits run by symbol period, then X before Y, then I before Q.

    An axis's first bit is 1 for a negative level. In 16QAM its second is 1 for an outer level.
    """

    QPSK = "qpsk"
    QAM16 = "16qam"

    @property
    def bits_per_symbol(self) -> int:
        """The bits that a symbol carries in one polarisation."""
        return 2 if self is Modulation.QPSK else 4

    def ber_in_noise(self, snr_db: float) -> float:
        """Return the BER in white Gaussian noise.

        With γ = Es/N0, QPSK has erfc(√(γ/2))/2, and 16QAM has (3·erfc(x) + 2·erfc(3x) −
        erfc(5x))/8, where x = √(γ/10).
        """
        snr = 10 ** (snr_db / 10)
        if self is Modulation.QPSK:
            return math.erfc(math.sqrt(snr / 2)) / 2
        x = math.sqrt(snr / 10)
        return (3 * math.erfc(x) + 2 * math.erfc(3 * x) - math.erfc(5 * x)) / 8

    def map(self, bits: NDArray[np.uint8]) -> Samples:
        """Map bits to symbols of the shape (2, n)."""
        if bits.size % (2 * self.bits_per_symbol):
            raise ValueError(
                f"{self.value} takes {2 * self.bits_per_symbol} bits a slot; got {bits.size} bits"
            )
        levels = bits.astype(np.float32).ravel()
        if self is Modulation.QPSK:
            levels *= -2 * _QPSK_LEVEL
            levels += _QPSK_LEVEL
        else:
            levels = (_QAM16_STEP - 2 * _QAM16_STEP * levels[::2]) * (levels[1::2] + 0.5)
        return np.ascontiguousarray(levels.view(np.complex64).reshape(-1, 2).T)

    def decide(self, symbols: Samples) -> NDArray[np.uint8]:
        """Return the bits of the nearest constellation points, which undoes `map`."""
        levels = _levels(symbols)
        if self is Modulation.QPSK:
            return (levels < 0).view(np.uint8)
        bits = np.empty(2 * levels.size, np.uint8)
        bits[::2] = levels < 0
        bits[1::2] = np.abs(levels) > _QAM16_STEP
        return bits

    def nearest(self, symbols: Samples) -> Samples:
        """Return the constellation point closest to each symbol."""
        levels = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        if self is Modulation.QPSK:
            points = (levels > 0).astype(np.float32)
            points -= 0.5
            points *= 2 * _QPSK_LEVEL
        else:
            points = np.floor(levels / _QAM16_STEP).clip(-2, 1)
            points += 0.5
            points *= _QAM16_STEP
        return points.view(np.complex64)

    def llrs(self, symbols: Samples, noise_variance: float) -> NDArray[np.float32]:
        """Return each bit's log-likelihood ratio ln P(0)/P(1), in circular Gaussian noise.

        P(b) is Σ exp(−(r − a)²/σ²) over the levels a whose bit is b. r is the received level on
        that bit's axis, and σ² the noise variance of a complex symbol.
        """
        levels = _levels(symbols)
        if self is Modulation.QPSK:
            return levels * np.float32(4 * _QPSK_LEVEL / noise_variance)
        points = np.array([[0.5], [1.5], [-0.5], [-1.5]], np.float32) * _QAM16_STEP
        likely = (levels - points) ** 2 / np.float32(-noise_variance)
        sign = np.logaddexp(likely[0], likely[1]) - np.logaddexp(likely[2], likely[3])
        outer = np.logaddexp(likely[0], likely[2]) - np.logaddexp(likely[1], likely[3])
        return np.stack([sign, outer], axis=1).ravel()


MODULATIONS = {modulation.bits_per_symbol: modulation for modulation in Modulation}
"""Each modulation by its bits per symbol, which is how a grant names it."""


def _levels(symbols: Samples) -> NDArray[np.float32]:
    pairs = np.empty((symbols.shape[1], 2), np.complex64)
    pairs[:, 0], pairs[:, 1] = symbols
    return pairs.view(np.float32).ravel()
