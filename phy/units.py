"""Units and their conversions. Time is integer picoseconds, and levels are decibels of power."""

import math

NS = 1_000
US = 1_000_000
MS = 1_000_000_000
SECOND = 1_000_000_000_000


def from_db(level_db: float) -> float:
    """Return the power ratio of a level."""
    return math.pow(10, level_db / 10)


def amplitude_of(level_db: float) -> float:
    """Return the amplitude ratio of a level."""
    return math.pow(10, level_db / 20)


def to_db(power_ratio: float) -> float:
    """Return a power ratio in dB, held above −300 dB so that it stays a valid JSON number."""
    return 10 * math.log10(max(power_ratio, 1e-30))
