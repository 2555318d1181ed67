"""Theoretical bounds of the coherent detector. `snr` is the burst's E/N0, in both polarisations."""

import math

from phy.registration.waveform import BURST_PS, CHIP_RATE_HZ, ROLL_OFF
from phy.units import SECOND

RMS_BANDWIDTH_HZ = CHIP_RATE_HZ * math.sqrt(1 / 12 + ROLL_OFF**2 * (1 / 4 - 2 / math.pi**2))
FALSE_ALARMS_PER_WINDOW = 2e-4

_BURST_S = BURST_PS / SECOND


def delay_bound_ps(snr: float) -> float:
    """Return the Cramér-Rao bound on the delay, 1/(2π·β·√(2E/N0)), for the rms bandwidth β."""
    return SECOND / (2 * math.pi * RMS_BANDWIDTH_HZ * math.sqrt(2 * snr))


def offset_bound_hz(snr: float, linewidth_hz: float = 0.0) -> float:
    """Return the bound on the offset's rms error, √(6/((E/N0)·(2πT)²) + Δν/(2πT)).

    T is the burst's duration and Δν the sum of both lasers' linewidths. The first term is the
    Cramér-Rao variance in additive noise, and the second is that of the phase noise.
    """
    from_noise = 6 / snr / (2 * math.pi * _BURST_S) ** 2
    return math.sqrt(from_noise + linewidth_hz / (2 * math.pi * _BURST_S))


def expected_false_alarms(statistic: float, codes: int, window_ps: float, span_hz: float) -> float:
    """Return how many peaks of noise pass a high level x: M·W·F·(2πβT/√12)·x·(2x − 3)·exp(−x).

    M codes are searched over the delays W and the offsets F. β is the rms bandwidth and T the
    burst's duration. The formula is the Euler characteristic of a χ²₄ field.
    """
    area = window_ps / SECOND * span_hz
    density = 2 * math.pi * RMS_BANDWIDTH_HZ * _BURST_S / math.sqrt(12)
    return codes * area * density * statistic * (2 * statistic - 3) * math.exp(-statistic)


def detection_threshold(codes: int, window_ps: float, span_hz: float) -> float:
    """Return the statistic that noise passes in `FALSE_ALARMS_PER_WINDOW` of all windows."""
    threshold = 30.0
    for _ in range(6):
        expected = expected_false_alarms(threshold, codes, window_ps, span_hz)
        threshold += math.log(expected / FALSE_ALARMS_PER_WINDOW)
    return threshold
