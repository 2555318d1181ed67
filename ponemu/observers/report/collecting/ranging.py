"""Delay × frequency surfaces around an OFDMA ranging preamble."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from phy.block import Block, Samples
from phy.dsp import Reals, power, tone
from phy.ofdma import preamble
from phy.ofdma.preamble import LEAD_SAMPLES, PREAMBLE_RATE_HZ, PREAMBLE_SAMPLES, SEQUENCE_SAMPLES
from phy.ofdma.replica import Replica
from phy.registration import Detection
from phy.registration.surface import Surfaces
from phy.units import SECOND

SAMPLE_PS = SECOND / PREAMBLE_RATE_HZ
SWEEPS = 4

_STEPS = np.arange(-25, 26)
_OFFSETS_HZ = np.arange(-50, 51) * 0.2e6
_REACH_SAMPLES = 2 * PREAMBLE_SAMPLES


def ranging_surfaces(
    capture: Block, detections: Sequence[Detection], around: Detection
) -> Surfaces:
    """Return the correlation with a code's two signatures, before and after cancellation.

    A cell is Σ |Σₙ r[τ + n]·s*[n]·exp(−j2π·f·n·T)|², summed over both signatures and polarisations.
    Here r is the matched filter's output at chip spacing T, s the signature, τ the delay and f the
    offset. The detector itself tries only f = 0.
    """
    start = round(around.delay_ps / SAMPLE_PS) - _REACH_SAMPLES
    residual = _matched(capture.samples, start, 2 * _REACH_SAMPLES + PREAMBLE_SAMPLES)
    before = _surface(residual, around.code)

    lags = {found: round(found.delay_ps / SAMPLE_PS) - start for found in detections}
    replicas = {
        found: Replica(found.code, lag)
        for found, lag in lags.items()
        if abs(lag - _REACH_SAMPLES) < _REACH_SAMPLES - LEAD_SAMPLES
    }
    for _ in range(SWEEPS):
        for replica in replicas.values():
            replica.add_to(residual)
            replica.fit(residual)
            replica.subtract_from(residual)
    after = _surface(residual, around.code)
    replicas[around].add_to(residual)
    alone = _surface(residual, around.code)

    noise = max(float(after.mean()), 1e-20)
    return Surfaces(
        (start + _REACH_SAMPLES + _STEPS) * SAMPLE_PS,
        _OFFSETS_HZ,
        *(10 * np.log10(np.maximum(one / noise, 1e-3)) for one in (before, alone, after)),
    )


def _matched(samples: Samples, start: int, count: int) -> Samples:
    span = np.pad(samples[:, max(start, 0) : start + count], ((0, 0), (max(-start, 0), 0)))
    spectrum = fft.fft(span, count) * preamble.pulse(fft.fftfreq(count, 1 / PREAMBLE_RATE_HZ))
    return np.asarray(fft.ifft(spectrum), np.complex64)


def _surface(filtered: Samples, code: int) -> Reals:
    chips = sliding_window_view(filtered, SEQUENCE_SAMPLES, axis=1)[
        ..., :: preamble.SAMPLES_PER_CHIP
    ]
    lags = _REACH_SAMPLES + _STEPS
    received = chips[:, np.stack([lags, lags + 2 * SEQUENCE_SAMPLES])]
    chip_rate_hz = PREAMBLE_RATE_HZ / preamble.SAMPLES_PER_CHIP
    tones = np.array([tone(-hz, chip_rate_hz, preamble.SEQUENCE_CHIPS) for hz in _OFFSETS_HZ])
    surface: Reals = (
        power(received @ (tones * preamble.signature(code).conj()).T).sum(axis=(0, 1)).T
    )
    return surface
