"""The burst modem: every stage is feed-forward and works on whole arrays."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phy.block import Block, Samples
from phy.dsp import phasor
from phy.fibre import dispersion_turns
from phy.modem.burst.acquisition import Sighting, sightings
from phy.modem.burst.carrier import Carrier
from phy.modem.burst.equaliser import FrontEnd, Weights, advance_symbols, fit
from phy.modem.burst.framing import (
    CHIRP_SLOTS,
    DESCRIPTOR_AT,
    OVERSAMPLING,
    PILOTS,
    PREAMBLE_SLOTS,
    ROW,
    TRAINING,
    TRAINING_ROWS,
    Layout,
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
_KNOWN = np.s_[:, CHIRP_SLOTS:PREAMBLE_SLOTS]
"""The chirps train nothing: in them a phase walk looks like dispersion, and an image like Y."""


@dataclass(frozen=True, eq=False)
class Reception:
    symbols: Samples
    """The data symbols at unit gain, each with noise of `noise_variance`."""
    modulation: Modulation
    delay_ps: float
    """From the capture's first sample to the burst's, at the burst's own centre frequency."""
    offset_hz: float
    """From the capture's centre to the burst's."""
    noise_variance: float
    snr_db: float
    """Es/N0 after equalisation, with whatever interferes counted as noise."""
    power_mw: float


class _Preamble(NamedTuple):
    layout: Layout
    weights: Weights


@dataclass(frozen=True)
class BurstModem:
    """Dual-polarisation QPSK or 16QAM bursts that state their own length and modulation."""

    baud_hz: float

    def __post_init__(self) -> None:
        if not 0 < self.baud_hz < math.inf:
            raise ValueError(f"the baud rate must be positive and finite, not {self.baud_hz}")

    @property
    def rate_hz(self) -> float:
        return self.baud_hz * OVERSAMPLING.samples / OVERSAMPLING.symbols

    def duration_ps(self, symbol_count: int) -> int:
        sample_count = OVERSAMPLING.waveform_samples(Layout(symbol_count).slots)
        return math.ceil(sample_count * SECOND / self.rate_hz)

    def modulate(self, symbols: Samples, modulation: Modulation = Modulation.QPSK) -> Samples:
        """The burst at `rate_hz`, of unit power between its tails."""
        if symbols.ndim != 2 or symbols.shape[0] != 2:
            raise ValueError(f"symbols have the shape (2, n), not {symbols.shape}")
        return OVERSAMPLING.shape(layout_of(symbols.shape[1], modulation).frame(symbols))

    def demodulate(
        self, capture: Block, *, length_km: float = 0.0, offset_hz: float | None = None
    ) -> Reception | None:
        """The first burst that lies wholly in the capture, or None.

        The hints are optional: it searches ±0.15·baud around `offset_hz`, and with no
        `length_km` it finds the dispersion of up to 100 km.
        """
        level, hint = level_of(capture, self.rate_hz), (offset_hz or 0.0) / self.baud_hz
        if not math.isfinite(hint + length_km):
            raise ValueError(f"hints must be finite, not {offset_hz} Hz and {length_km} km")
        if level is None:
            return None
        samples = np.asarray(capture.samples, np.complex64)
        for sighting in sightings(samples, level, hint, self._dispersions(length_km)):
            room = (samples.shape[1] - sighting.centre) / OVERSAMPLING.ratio
            if room < PREAMBLE_SLOTS:
                break
            front = FrontEnd(samples, level, sighting)
            preamble = _read_preamble(front.terms)
            if preamble is not None and preamble.layout.slots <= room:
                return self._receive(front, preamble, sighting, level)
        return None

    def _dispersions(self, length_km: float) -> list[float]:
        """Those to try, in whole turns: the equaliser takes out 3/4 of one by itself."""
        turns_per_km = float(dispersion_turns(1.0, np.array(self.baud_hz)))
        if length_km:
            return [length_km * turns_per_km]
        return list(range(min(int(BLIND_KM * turns_per_km + 0.25), _MOST_BLIND_TURNS) + 1))

    def _receive(
        self, front: FrontEnd, preamble: _Preamble, sighting: Sighting, level: float
    ) -> Reception:
        layout = preamble.layout
        terms = front.terms[:, : layout.slots]
        head = preamble.weights @ terms
        carrier = Carrier(head, layout)
        wanted = carrier.refine(head) * carrier.undo.conj()
        weights = fit(terms[:, CHIRP_SLOTS:], wanted[:, CHIRP_SLOTS:])

        slots = front.equalise(weights, layout.slots)
        if layout.slots > head.shape[1]:
            carrier = Carrier(slots, layout)
            carrier.refine(slots)
        if carrier.is_fast:
            carrier.refine(slots)
        slots *= carrier.undo

        # Decisions flatter a noisy burst, so gain and noise come from known symbols alone.
        first_row = PREAMBLE_SLOTS // ROW
        heard = np.concatenate([slots[_KNOWN], slots[PILOTS][:, first_row:]], axis=1)
        known = np.concatenate([layout.preamble[_KNOWN], layout.pilots[:, first_row:]], axis=1)
        gains = known.shape[1] / np.maximum(np.vecdot(known, heard).real, 1e-3)[:, None]
        errors = heard * gains - known
        noise_variance = max(float(np.vdot(errors, errors).real) / errors.size, 1e-9)
        symbols = layout.unframe(slots)
        symbols *= gains

        centre = sighting.centre / OVERSAMPLING.ratio + advance_symbols(weights)
        matched_mw = level**2 * float(np.vecdot(terms[:2], terms[:2]).real.sum()) / terms.shape[1]
        return Reception(
            symbols=symbols,
            modulation=layout.modulation,
            delay_ps=(centre - TAIL_SYMBOLS) * SECOND / self.baud_hz,
            offset_hz=(sighting.offset + carrier.turns_per_slot) * self.baud_hz,
            noise_variance=noise_variance,
            snr_db=-to_db(noise_variance),
            power_mw=matched_mw / (1 + noise_variance),
        )


def _read_preamble(terms: Spectra) -> _Preamble | None:
    """Each row gets a phase of its own, so that neither wide lasers nor a poor offset matter."""
    training = terms[:2, CHIRP_SLOTS:DESCRIPTOR_AT].reshape(2, TRAINING_ROWS, ROW)
    by_row = (training.swapaxes(0, 1) @ _TRAINING_MATCHERS).reshape(TRAINING_ROWS, 4)
    jones = (by_row.conj() @ by_row[TRAINING_ROWS // 2]) @ by_row
    aligned = jones.reshape(2, 2).conj().T @ terms[:2][_KNOWN]
    layout = read_descriptor(aligned[:, DESCRIPTOR_AT - CHIRP_SLOTS :])
    if layout is None:
        return None
    known = layout.preamble[_KNOWN].reshape(2, -1, ROW)
    x_rows, y_rows = np.vecdot(known, aligned.reshape(known.shape))
    wanted = known * phasor(np.angle(x_rows + y_rows))[:, None]
    return _Preamble(layout, fit(terms[_KNOWN], wanted.reshape(2, -1)))
