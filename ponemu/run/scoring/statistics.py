"""Running statistics in bounded memory."""

import math
import random
from array import array

import numpy as np

from ponemu.results.model import Latency, Quality
from ponemu.run.scoring.events import ErrorCounts

LATENCIES_KEPT = 4096


class LatencyStatistics:
    """The count, maximum and percentiles of packet latencies.

    The mean and the maximum are exact. Beyond LATENCIES_KEPT packets, the percentiles are those of
    a uniform reservoir sample.
    """

    def __init__(self) -> None:
        self._sample_us = array("d")
        self._rng = random.Random(0)
        self._longest_us = self._total_us = 0.0
        self.count = 0

    def add(self, latency_us: float) -> None:
        """Add one packet's latency."""
        self.count += 1
        self._total_us += latency_us
        if latency_us > self._longest_us:
            self._longest_us = latency_us
        if self.count <= LATENCIES_KEPT:
            self._sample_us.append(latency_us)
        elif (place := int(self._rng.random() * self.count)) < LATENCIES_KEPT:
            self._sample_us[place] = latency_us

    @property
    def mean_us(self) -> float | None:
        """The mean, if there has been a packet."""
        return self._total_us / self.count if self.count else None

    def summary(self) -> Latency:
        """Return the median, the 99th percentile and the maximum, in µs."""
        if not self.count:
            return {"p50": None, "p99": None, "max": None}
        p50, p99 = np.percentile(self._sample_us, (50, 99)).tolist()
        return {"p50": p50, "p99": p99, "max": self._longest_us}


class ErrorTotals:
    """Running totals of bit errors and error-vector energy."""

    def __init__(self) -> None:
        self._bits = self._bit_errors = self._symbols = 0
        self._error_energy = 0.0

    def add(self, errors: ErrorCounts) -> None:
        """Add the counts of one burst or payload."""
        self._bits += errors.bits
        self._bit_errors += errors.bit_errors
        self._symbols += errors.symbols
        self._error_energy += errors.error_energy

    def summary(self) -> Quality:
        """Return BER = bit errors / bits, and EVM = 100·√(error energy / symbols) in per cent."""
        bits, symbols = self._bits, self._symbols
        return {
            "bits": bits,
            "ber": self._bit_errors / bits if bits else None,
            "evm_pct": 100 * math.sqrt(self._error_energy / symbols) if symbols else None,
        }
