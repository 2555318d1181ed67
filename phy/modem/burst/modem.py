"""The burst modem: every stage is feed-forward and works on whole arrays."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from phy.block import Block, Samples
from phy.dsp import phasor
from phy.fibre import dispersion_turns
from phy.modem.burst.acquisition import CoarseSync, acquire
from phy.modem.burst.carrier import CarrierRecovery
from phy.modem.burst.equaliser import BasisWeights, FrontEnd, advance_symbols, fit
from phy.modem.burst.framing import (
    CHIRP_SYMBOLS,
    DESCRIPTOR_AT,
    OVERSAMPLING,
    PILOTS,
    PREAMBLE_SYMBOLS,
    ROW,
    TRAINING,
    TRAINING_ROWS,
    BurstLayout,
    layout_of,
    read_descriptor,
)
from phy.modem.capture import level_of
from phy.modem.modulation import Modulation
from phy.modem.pulse import TAIL_SYMBOLS, Spectra
from phy.units import SECOND, to_db

BLIND_KM = 100.0
_MOST_BLIND_TURNS = 16  # these smear a symbol over ±18, and a waveform's tails end at 20
_TRAINING_MATCHERS = TRAINING.conj().reshape(2, TRAINING_ROWS, ROW).transpose(1, 2, 0)
_KNOWN = np.s_[:, CHIRP_SYMBOLS:PREAMBLE_SYMBOLS]
"""The symbols that train the equaliser.

The chirps are left out: in them phase noise looks like dispersion, and an image like Y.
"""


@dataclass(frozen=True, eq=False)
class Reception:
    """A demodulated burst: its data symbols, and what was measured of it."""

    symbols: Samples
    """The data symbols at unit gain, each with noise of `noise_variance`."""
    modulation: Modulation
    delay_ps: float
    """The time from the capture's first sample to the burst's, at the burst's own centre frequency.
    """
    offset_hz: float
    """The frequency offset from the capture's centre to the burst's."""
    noise_variance: float
    snr_db: float
    """The Es/N0 after equalisation, with whatever interferes counted as noise."""
    power_mw: float


@dataclass(frozen=True)
class BurstModem:
    """A modem for dual-polarisation QPSK or 16QAM bursts that state their length and modulation."""

    baud_hz: float

    def __post_init__(self) -> None:
        if not 0 < self.baud_hz < math.inf:
            raise ValueError(f"the baud rate must be positive and finite, not {self.baud_hz}")

    @property
    def rate_hz(self) -> float:
        """The sample rate of its waveforms and captures, 1.6 times the baud rate."""
        return self.baud_hz * OVERSAMPLING.samples / OVERSAMPLING.symbols

    def duration_ps(self, symbol_count: int) -> int:
        """Return the duration of a burst with this many data symbols, tails included."""
        return _duration_ps(symbol_count, self.rate_hz)

    def modulate(self, symbols: Samples, modulation: Modulation = Modulation.QPSK) -> Samples:
        """Return the burst at `rate_hz`, of unit power between its tails."""
        if symbols.ndim != 2 or symbols.shape[0] != 2:
            raise ValueError(f"symbols have the shape (2, n), not {symbols.shape}")
        return OVERSAMPLING.shape(layout_of(symbols.shape[1], modulation).frame(symbols))

    def demodulate(
        self, capture: Block, *, length_km: float = 0.0, offset_hz: float | None = None
    ) -> Reception | None:
        """Demodulate the first burst that lies wholly in the capture. Return None if there is none.

        The hints are optional: it searches ±0.15·baud around `offset_hz`, and with no
        `length_km` it finds the dispersion of up to 100 km.
        """
        level, hint = level_of(capture, self.rate_hz), (offset_hz or 0.0) / self.baud_hz
        if not math.isfinite(hint + length_km):
            raise ValueError(f"hints must be finite, not {offset_hz} Hz and {length_km} km")
        if level is None:
            return None
        samples = np.asarray(capture.samples, np.complex64)
        for sync in acquire(samples, level, hint, self.dispersions(length_km)):
            room = (samples.shape[1] - sync.centre) / OVERSAMPLING.ratio
            if room < PREAMBLE_SYMBOLS:
                break
            front = FrontEnd(samples, level, sync)
            preamble = _read_preamble(front.terms)
            if preamble is not None and preamble[0].length <= room:
                return self._receive(front, *preamble, sync, level)
        return None

    def dispersions(self, length_km: float) -> list[float]:
        """Return those that it tries, in turns. The equaliser takes out 3/4 of one by itself."""
        turns_per_km = float(dispersion_turns(1.0, np.array(self.baud_hz)))
        if length_km:
            return [length_km * turns_per_km]
        return list(range(min(int(BLIND_KM * turns_per_km + 0.25), _MOST_BLIND_TURNS) + 1))

    def _receive(
        self,
        front: FrontEnd,
        layout: BurstLayout,
        weights: BasisWeights,
        sync: CoarseSync,
        level: float,
    ) -> Reception:
        terms = front.terms[:, : layout.length]
        head = weights @ terms
        carrier = CarrierRecovery(head, layout)
        wanted = carrier.refine(head) * carrier.undo.conj()
        weights = fit(terms[:, CHIRP_SYMBOLS:], wanted[:, CHIRP_SYMBOLS:])

        burst = front.equalise(weights, layout.length)
        if layout.length > head.shape[1]:
            carrier = CarrierRecovery(burst, layout)
            carrier.refine(burst)
        if carrier.is_fast:
            carrier.refine(burst)
        burst *= carrier.undo

        # Decisions flatter a noisy burst, so gain and noise come from known symbols alone.
        first_row = PREAMBLE_SYMBOLS // ROW
        heard = np.concatenate([burst[_KNOWN], burst[PILOTS][:, first_row:]], axis=1)
        known = np.concatenate([layout.preamble[_KNOWN], layout.pilots[:, first_row:]], axis=1)
        gains = known.shape[1] / np.maximum(np.vecdot(known, heard).real, 1e-3)[:, None]
        errors = heard * gains - known
        noise_variance = max(float(np.vdot(errors, errors).real) / errors.size, 1e-9)
        symbols = layout.unframe(burst)
        symbols *= gains

        centre = sync.centre / OVERSAMPLING.ratio + advance_symbols(weights)
        matched_mw = level**2 * float(np.vecdot(terms[:2], terms[:2]).real.sum()) / terms.shape[1]
        return Reception(
            symbols=symbols,
            modulation=layout.modulation,
            delay_ps=(centre - TAIL_SYMBOLS) * SECOND / self.baud_hz,
            offset_hz=(sync.offset + carrier.turns_per_symbol) * self.baud_hz,
            noise_variance=noise_variance,
            snr_db=-to_db(noise_variance),
            power_mw=matched_mw / (1 + noise_variance),
        )


@lru_cache(maxsize=4096)
def _duration_ps(symbol_count: int, rate_hz: float) -> int:
    return OVERSAMPLING.duration_ps(BurstLayout(symbol_count).length, rate_hz)


def _read_preamble(terms: Spectra) -> tuple[BurstLayout, BasisWeights] | None:
    """Each row gets a phase of its own, so that neither wide lasers nor a poor offset matter."""
    training = terms[:2, CHIRP_SYMBOLS:DESCRIPTOR_AT].reshape(2, TRAINING_ROWS, ROW)
    by_row = (training.swapaxes(0, 1) @ _TRAINING_MATCHERS).reshape(TRAINING_ROWS, 4)
    jones = (by_row.conj() @ by_row[TRAINING_ROWS // 2]) @ by_row
    aligned = jones.reshape(2, 2).conj().T @ terms[:2][_KNOWN]
    layout = read_descriptor(aligned[:, DESCRIPTOR_AT - CHIRP_SYMBOLS :])
    if layout is None:
        return None
    known = layout.preamble[_KNOWN].reshape(2, -1, ROW)
    x_rows, y_rows = np.vecdot(known, aligned.reshape(known.shape))
    wanted = known * phasor(np.angle(x_rows + y_rows))[:, None]
    return layout, fit(terms[_KNOWN], wanted.reshape(2, -1))
