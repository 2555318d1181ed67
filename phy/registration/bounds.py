"""What theory says of the coherent detector. `snr` is the burst's E/N0, both polarisations."""

import math

from phy.registration.waveform import BURST_PS, CHIP_RATE_HZ, ROLL_OFF
from phy.units import SECOND

RMS_BANDWIDTH_HZ = CHIP_RATE_HZ * math.sqrt(1 / 12 + ROLL_OFF**2 * (1 / 4 - 2 / math.pi**2))
FALSE_ALARMS_PER_WINDOW = 2e-4

_BURST_S = BURST_PS / SECOND


def delay_bound_ps(snr: float) -> float:
    """Cramér-Rao: 1 / (2π·β·√(2E/N0))."""
    return SECOND / (2 * math.pi * RMS_BANDWIDTH_HZ * math.sqrt(2 * snr))


def offset_bound_hz(snr: float, linewidth_hz: float = 0.0) -> float:
    """Noise's Cramér-Rao variance plus that of the lasers' walk, whose linewidths add."""
    from_noise = 6 / snr / (2 * math.pi * _BURST_S) ** 2
    return math.sqrt(from_noise + linewidth_hz / (2 * math.pi * _BURST_S))


def expected_false_alarms(statistic: float, codes: int, window_ps: float, span_hz: float) -> float:
    """How many peaks of noise pass a high level: the Euler characteristic of a χ²₄ field."""
    area = window_ps / SECOND * span_hz
    density = 2 * math.pi * RMS_BANDWIDTH_HZ * _BURST_S / math.sqrt(12)
    return codes * area * density * statistic * (2 * statistic - 3) * math.exp(-statistic)


def detection_threshold(codes: int, window_ps: float, span_hz: float) -> float:
    """The statistic that noise passes in `FALSE_ALARMS_PER_WINDOW` of all windows."""
    threshold = 30.0
    for _ in range(6):
        expected = expected_false_alarms(threshold, codes, window_ps, span_hz)
        threshold += math.log(expected / FALSE_ALARMS_PER_WINDOW)
    return threshold
