"""Trials of the real upstream modems, in the units of the abstract modem's curves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from phy import ofdma
from phy.abstract.curves import margin
from phy.abstract.waveforms import OFDM
from phy.block import Block, Samples
from phy.fibre import dispersion_turns
from phy.modem import Modulation, Reception
from phy.node import Band
from phy.ofdma import grid
from phy.units import NS, SECOND, from_db, to_db
from ponemu.experiments.studies import Estimate
from ponemu.experiments.studies.modem.bench import BURST_MARGIN_PS, MODEM, Uplink, random_bits

HOPELESS_DB = 60.0
"""The SINR that stands for a modem that fails however clean the signal is."""

_SPREAD_OF_MIDDLE = 1.5
"""The standard error of a fitted middle in widths, times √trials, by the Fisher information."""

_GROUP, _NEIGHBOUR = 2, 3
_DUE_PS = 2 * grid.SYMBOL_PS
_TURNS_PER_KM = float(dispersion_turns(1.0, np.array(MODEM.baud_hz)))


class Heard(NamedTuple):
    """A burst that was found, and the errors of its estimates in symbols and in baud rates."""

    reception: Reception
    timing_error: float
    frequency_error: float


@dataclass(frozen=True)
class Link:
    """One modem over the emulator's own plant. The last four fields test its limits."""

    waveform: str
    sinr_db: float = 40.0
    linewidth_db: float = -80.0
    offset: float = 0.0
    search: float = 0.0
    """How far the hint is from the offset."""
    dispersion: float = 0.0
    """The turns of dispersion that the modem is not told of."""
    lateness: float = 0.0
    neighbour: float | None = None
    """The lateness of an OFDM neighbour of equal power, if there is one."""

    def send(
        self, symbols: Samples, rng: np.random.Generator, modulation: Modulation = Modulation.QPSK
    ) -> Heard | None:
        """Send a burst, and return what the modem makes of it if it has the right length."""
        is_ofdm = self.waveform == OFDM
        baud_hz = grid.GROUP_BANDWIDTH_HZ if is_ofdm else MODEM.baud_hz
        told_km = 0.01 if is_ofdm else 20.0
        uplink = Uplink(
            snr_db=self.sinr_db + to_db(baud_hz / MODEM.baud_hz),
            length_km=told_km + self.dispersion / abs(_TURNS_PER_KM),
            linewidth_hz=from_db(self.linewidth_db) * baud_hz / 2,
            offset_hz=self.offset * baud_hz,
        )
        blocks = self._ofdm(symbols, rng) if is_ofdm else [_burst(symbols, modulation, rng)]
        band = Band(blocks[0].centre_hz, blocks[0].rate_hz)
        capture = uplink.propagate(blocks, band, int(rng.integers(2**62)))
        if is_ofdm:
            due_ps = capture.start_ps + BURST_MARGIN_PS + _DUE_PS
            heard = ofdma.receive_burst(capture, _GROUP, due_ps, modulation=modulation)
        else:
            hint_hz = (self.offset + self.search) * baud_hz
            heard = MODEM.demodulate(capture, length_km=told_km, offset_hz=hint_hz)
        if heard is None or heard.symbols.shape != symbols.shape:
            return None
        late_ps = heard.delay_ps - BURST_MARGIN_PS - blocks[0].start_ps
        return Heard(heard, late_ps * baud_hz / SECOND, heard.offset_hz / baud_hz - self.offset)

    def _ofdm(self, symbols: Samples, rng: np.random.Generator) -> list[Block]:
        """The burst is padded, so that the capture holds the last FFT window of an early one."""

        def block(samples: Samples, group: int, lateness: float, lead_ps: int = 0) -> Block:
            late_ps = rng.choice([-1, 1]) * lateness * SECOND / grid.GROUP_BANDWIDTH_HZ
            start_ps = _DUE_PS - lead_ps + round(late_ps + rng.uniform(-0.03, 0.03) * NS)
            return Block(start_ps, grid.RATE_HZ, grid.GROUP_CENTRES_HZ[group], samples)

        padding = ((0, 0), (0, grid.SYMBOL_SAMPLES // 2))
        own = np.pad(ofdma.burst_waveform(symbols, _GROUP), padding)
        blocks = [block(own, _GROUP, self.lateness)]
        if self.neighbour is not None:
            other = random_symbols(rng, symbols.shape[1] + 2 * grid.GROUP_TONES)
            samples = ofdma.burst_waveform(other, _NEIGHBOUR)
            blocks.append(block(samples, _NEIGHBOUR, self.neighbour, grid.SYMBOL_PS))
        return blocks


def random_symbols(
    rng: np.random.Generator, count: int, modulation: Modulation = Modulation.QPSK
) -> Samples:
    """Draw `count` symbols for each polarisation."""
    return modulation.map(random_bits(rng, modulation, count))


def loss_curve(is_lost: Callable[[float], bool | None], trials: int) -> list[Estimate]:
    """Return the most likely middle and width, in dB, of the loss curve `margin` describes.

    At first the SINR steps up after each loss and down after each success, which finds the middle.
    Then two rounds of trials cover the slope. A trial that gives None counts for nothing.
    """
    sinr_db, step_db, rose, outcomes = 2.0, 2.0, None, list[tuple[float, bool | None]]()
    for _ in range(max(trials // 3, 20)):
        outcomes.append((sinr_db, is_lost(sinr_db)))
        rises = outcomes[-1][1] is not False
        step_db = max(step_db * (0.6 if rose == (not rises) else 1.2), 0.1)
        sinr_db, rose = sinr_db + (step_db if rises else -step_db), rises
        if sinr_db > HOPELESS_DB:
            return [Estimate(HOPELESS_DB, len(outcomes)), Estimate(1.0, len(outcomes))]
    for _ in range(2):
        middle_db, width_db = _fitted(outcomes)
        levels_db = middle_db + max(width_db, 0.08) * np.linspace(-1.5, 2.5, trials // 3)
        outcomes += [(db, is_lost(db)) for db in levels_db.tolist()]
    (middle_db, width_db), count = _fitted(outcomes), len(outcomes)
    half_db = 1.96 * _SPREAD_OF_MIDDLE * max(width_db, 0.08) / math.sqrt(count)
    interval = middle_db - half_db, middle_db + half_db
    return [Estimate(middle_db, count, interval), Estimate(width_db, count)]


def _fitted(outcomes: Sequence[tuple[float, bool | None]]) -> tuple[float, float]:
    levels_db, losses = np.array([one for one in outcomes if one[1] is not None]).T

    def surprise(curve: np.ndarray) -> float:
        margins = margin(levels_db, curve[0], math.exp(curve[1]))
        return -float(special.log_ndtr((1 - 2 * losses) * margins).sum())

    bounds = [(-20, HOPELESS_DB), (math.log(0.03), math.log(30))]
    guess = [float(np.median(levels_db)), 0.0]
    middle_db, log_width = optimize.minimize(surprise, guess, bounds=bounds).x.tolist()
    return middle_db, math.exp(log_width)


def _burst(symbols: Samples, modulation: Modulation, rng: np.random.Generator) -> Block:
    """It starts anywhere between two of the receiver's samples."""
    start_ps = int(rng.integers(round(SECOND / MODEM.rate_hz)))
    return Block(start_ps, MODEM.rate_hz, 0.0, MODEM.modulate(symbols, modulation))
