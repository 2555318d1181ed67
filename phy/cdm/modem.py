"""The spread burst: unspread training chips, then the payload, in root-raised-cosine pulses."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from phy.block import Block, Samples
from phy.cdm.codes import CODE_LENGTH, Channels
from phy.cdm.equaliser import REACH, EqualisedChips, equalise
from phy.cdm.multiplex import Multiplex, known_symbols
from phy.cdm.recovery import PhaseRecovery, recover
from phy.dsp import Complexes, power, turns_phasor
from phy.fibre import dispersion_turns
from phy.modem.pulse import Oversampling

CHIP_RATE_HZ = 35e9
CHIP_OVERSAMPLING = Oversampling(3, 2)
TRAINING_CHIPS = 4096
"""The length of the training, at which the equaliser's own error costs only 0.03 dB."""

DETECTION_THRESHOLD = 30.0
"""The training's correlation peak over the mean, in power. Noise passes once in e³⁰ lags."""


@dataclass(frozen=True)
class CdmModem:
    """The modem of a code-division payload, at 1.5 samples a chip."""

    chip_rate_hz: float = CHIP_RATE_HZ

    @property
    def rate_hz(self) -> float:
        """The sample rate of its waveforms and captures."""
        return CHIP_OVERSAMPLING.ratio * self.chip_rate_hz

    def duration_ps(self, symbol_count: int) -> int:
        """Return the duration of a burst with this many symbols on each channel, tails included."""
        chip_count = TRAINING_CHIPS + CODE_LENGTH * symbol_count
        return CHIP_OVERSAMPLING.duration_ps(chip_count, self.rate_hz)

    def modulate(self, data: Channels, multiplex: Multiplex) -> Samples:
        """Return a burst of unit power that carries the seven ONUs' symbols."""
        return CHIP_OVERSAMPLING.shape(np.concatenate([_training(), multiplex.chips(data)], axis=1))

    def demodulate(
        self,
        capture: Block,
        symbol_count: int,
        multiplex: Multiplex,
        *,
        recovery: PhaseRecovery = "iterative",
        length_km: float = 0.0,
    ) -> Channels | None:
        """Return the seven ONUs' symbols; None unless a whole burst lies in the capture."""
        payload = self.equalise(capture, symbol_count, length_km)
        return None if payload is None else recover(payload, multiplex, recovery)

    def equalise(
        self, capture: Block, symbol_count: int, length_km: float
    ) -> EqualisedChips | None:
        """Find the burst, and undo everything but the carrier phase."""
        if not math.isclose(capture.rate_hz, self.rate_hz):
            raise ValueError(f"the capture has {capture.rate_hz:g} S/s, not {self.rate_hz:g}")
        needed = TRAINING_CHIPS + CODE_LENGTH * symbol_count + 2 * REACH
        spare = int(capture.samples.shape[1] / CHIP_OVERSAMPLING.ratio) - needed
        if spare < 0:
            return None
        chips = self._chips(capture.samples, length_km)
        first = _find_training(chips[:, REACH : REACH + spare + TRAINING_CHIPS])
        return None if first is None else equalise(chips[:, first : first + needed], _training())

    def _chips(self, samples: Samples, length_km: float) -> Samples:
        """Undo dispersion, apply the matched filter, and sample at the chips' centres."""
        grid = CHIP_OVERSAMPLING.grid(math.ceil(samples.shape[1] / CHIP_OVERSAMPLING.ratio))
        spectrum = grid.occupied(fft.fft(samples, grid.samples)) * grid.pulse
        spectrum *= turns_phasor(-dispersion_turns(length_km, grid.frequency * self.chip_rate_hz))
        # The two roll-offs carry the same chips, so the angle between them is the delay.
        lower, upper = spectrum[:, : -grid.symbols], spectrum[:, grid.symbols :]
        delay_chips = np.angle(np.vdot(upper, lower)) / (2 * np.pi)
        return grid.to_symbols(spectrum * turns_phasor(grid.frequency * delay_chips))


def _training() -> Samples:
    return known_symbols("training", TRAINING_CHIPS)


def _find_training(chips: Samples) -> int | None:
    """Where it begins. Products of neighbours are blind to the phase and the polarisation."""
    heard, known = _neighbour_products(chips), _neighbour_products(_training())
    size = fft.next_fast_len(heard.size)
    correlation = fft.ifft(fft.fft(heard, size) * fft.fft(known, size).conj())
    peaks = power(correlation[: heard.size - known.size + 1])
    first = int(np.argmax(peaks))
    chance = power(heard[first : first + known.size]) @ power(known)
    return first if peaks[first] > DETECTION_THRESHOLD * chance else None


def _neighbour_products(chips: Samples) -> Complexes:
    products: Complexes = (chips[:, 1:] * chips[:, :-1].conj()).sum(axis=0)
    products -= products.mean()
    return products
