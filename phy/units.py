"""Time is integer picoseconds; levels are decibels of power."""

import math

NS = 1_000
US = 1_000_000
MS = 1_000_000_000
SECOND = 1_000_000_000_000


def from_db(level_db: float) -> float:
    """The power ratio of a level."""
    return math.pow(10, level_db / 10)


def amplitude_of(level_db: float) -> float:
    """The amplitude ratio of a level."""
    return math.pow(10, level_db / 20)


def to_db(power_ratio: float) -> float:
    """The level of a power ratio, held above −300 dB so that it stays a valid JSON number."""
    return 10 * math.log10(max(power_ratio, 1e-30))
