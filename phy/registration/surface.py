"""The coherent detector's correlation around one delay and offset, for drawing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from phy.block import Block, Samples
from phy.dsp import Reals, power, tone, turns_phasor
from phy.registration.coherent.baseband import bin_frequencies_hz, matched_spectrum
from phy.registration.coherent.canceller import Canceller
from phy.registration.coherent.fit import fit_signal, span_start
from phy.registration.coherent.peaks import CorrelationPeak
from phy.registration.coherent.replica import replica
from phy.registration.detection import Detection
from phy.registration.residual import BURST_SAMPLES, CHIP_SAMPLES, SAMPLE_PS, ResidualCapture
from phy.registration.waveform import CHIP_RATE_HZ, CHIPS, RATE_HZ, registration_chips

_STEPS = np.arange(-40, 41)
_OFFSETS_HZ = np.arange(-80, 81) * 0.25e6
_SPAN_CHIPS = 640
_LEAD_SAMPLES = (_SPAN_CHIPS - CHIPS) * CHIP_SAMPLES // 2


@dataclass(frozen=True, eq=False)
class Surfaces:
    """One code's correlation by [offset, delay], in decibels over the final noise."""

    delays_ps: Reals
    offsets_hz: Reals
    before_db: Reals
    others_cancelled_db: Reals
    all_cancelled_db: Reals


def detection_surfaces(
    capture: Block, detections: Sequence[Detection], around: Detection
) -> Surfaces:
    """Return the surfaces within ±20 ns and ±20 MHz of a detection, or of any place and code."""
    residual, delay = ResidualCapture(capture), around.delay_ps / SAMPLE_PS
    before = _surface(residual, around)
    Canceller(residual, "sic", threshold=1.0, trial_level=1.0).take(
        CorrelationPeak(found.code, found.delay_ps / SAMPLE_PS, found.offset_hz, found.power_mw)
        for found in detections
        if found != around and abs(found.delay_ps / SAMPLE_PS - delay) < 2 * BURST_SAMPLES
    )
    alone = _surface(residual, around)
    if around in detections and (fit := fit_signal(residual, around.code, delay, around.offset_hz)):
        residual.add(span_start(fit.delay), -replica(residual, fit))
    after = _surface(residual, around)
    noise = max(float(after.mean()), 1e-20)
    return Surfaces(
        around.delay_ps + _STEPS * float(SAMPLE_PS),
        around.offset_hz + _OFFSETS_HZ,
        *(10 * np.log10(np.maximum(one / noise, 1e-3)) for one in (before, alone, after)),
    )


def _surface(residual: ResidualCapture, around: Detection) -> Reals:
    delay = around.delay_ps / SAMPLE_PS
    start = round(delay) - _LEAD_SAMPLES
    spectrum, centre_hz = matched_spectrum(residual, start, _SPAN_CHIPS, around.offset_hz)
    turns = np.outer(delay - start + _STEPS, bin_frequencies_hz(_SPAN_CHIPS, 2) / RATE_HZ)
    chips: Samples = fft.ifft(spectrum[:, None] * turns_phasor(turns))[..., : 2 * CHIPS : 2]
    lines_hz = around.offset_hz - centre_hz + _OFFSETS_HZ
    tones = np.array([tone(-hz, CHIP_RATE_HZ, CHIPS) for hz in lines_hz])
    lines = (tones * registration_chips(around.code).conj()) @ chips.transpose(0, 2, 1)
    surface: Reals = power(lines).sum(axis=0)
    return surface
