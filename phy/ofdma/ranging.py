"""Finding every preamble in a capture of the ranging tones."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import fft

from phy.block import Block, Samples
from phy.ofdma.correlators import find_peaks, is_same_peak, suspicious_lags
from phy.ofdma.preamble import LEAD_SAMPLES, MAX_CODES, PREAMBLE_RATE_HZ, PREAMBLE_SAMPLES, pulse
from phy.ofdma.replica import Replica
from phy.registration import Detection
from phy.units import SECOND, to_db

THRESHOLD = 20.0
"""The score that counts as a detection. A code that nobody sent passes fewer than 1 lag in 10⁸."""

TRIAL_THRESHOLD = 10.0
"""The score from which a peak is cancelled on trial, since in a crowd every preamble scores low.

Such peaks are judged against `THRESHOLD` at the end.
"""

CROSSTALK_SHARE = 1 / 10
"""A preamble that is not cancelled gives no other code this share of its own score."""

SETTLED_SAMPLES = 0.002
MOST_ROUNDS = 12
MOST_SWEEPS = 8


def detect_preambles(
    capture: Block,
    codes: int,
    cancellation: Literal["none", "sic"] = "sic",
    *,
    threshold: float | None = None,
) -> list[Detection]:
    """Return the preambles of codes 0 … `codes` − 1, earliest first.

    `none` is the paper's single pass. `sic` subtracts each preamble found and looks again.
    A delay runs from the capture's first sample to the centre of the first chip. `threshold` is
    the score that counts as a detection, in place of the detector's own choice.
    """
    if capture.rate_hz != PREAMBLE_RATE_HZ:
        raise ValueError(f"ranging needs {PREAMBLE_RATE_HZ:g} samples/s, not {capture.rate_hz:g}")
    if not 1 <= codes <= MAX_CODES:
        raise ValueError(f"there are 1 to {MAX_CODES} ranging codes, not {codes}")
    search = {"none": _single_pass, "sic": _cancel_successively}[cancellation]
    detections = []
    for start, end in _busy_stretches(capture.samples):
        filtered = _matched(capture.samples, start, end)
        for replica, snr in search(filtered, codes, threshold):
            delay_ps = (start + replica.lag) * SECOND / PREAMBLE_RATE_HZ
            detections.append(
                Detection(replica.code, delay_ps, replica.offset_hz, to_db(snr), replica.power_mw)
            )
    return sorted(detections, key=lambda found: found.delay_ps)


def _busy_stretches(samples: Samples) -> Iterator[tuple[int, int]]:
    """Spans that hold each suspected preamble whole, and any weak one that it may hide."""
    lags = suspicious_lags(samples)
    if lags.size == 0:
        return
    for cluster in np.split(lags, np.flatnonzero(np.diff(lags) > 3 * PREAMBLE_SAMPLES) + 1):
        start = max(int(cluster[0]) - PREAMBLE_SAMPLES, 0)
        end = min(int(cluster[-1]) + 2 * PREAMBLE_SAMPLES, samples.shape[1])
        yield start - LEAD_SAMPLES, end + LEAD_SAMPLES


def _matched(samples: Samples, start: int, end: int) -> Samples:
    """A span, dark beyond the capture's ends, through the filter that also shuts out the data."""
    span = np.pad(samples[:, max(start, 0) : end], ((0, 0), (max(-start, 0), 0)))
    size = fft.next_fast_len(end - start + LEAD_SAMPLES)
    spectrum = fft.fft(span, size) * pulse(fft.fftfreq(size, 1 / PREAMBLE_RATE_HZ))
    return np.asarray(fft.ifft(spectrum)[:, : end - start], np.complex64)


def _new_replicas(
    filtered: Samples, codes: int, threshold: float, known: list[Replica]
) -> list[Replica]:
    return [
        Replica(peak.code, peak.lag)
        for peak in find_peaks(filtered, codes, threshold, [replica.lag for replica in known])
        if 0 <= peak.lag - LEAD_SAMPLES <= filtered.shape[1] - PREAMBLE_SAMPLES
        and not any(is_same_peak(peak, other.code, other.lag) for other in known)
    ]


def _single_pass_threshold(filtered: Samples) -> float:
    """Low in a crowd, where all scores are low, and high where one preamble dominates."""
    peaks = find_peaks(filtered, MAX_CODES, TRIAL_THRESHOLD / CROSSTALK_SHARE)
    return min(CROSSTALK_SHARE * peaks[0].score, THRESHOLD) if peaks else TRIAL_THRESHOLD


def _single_pass(
    filtered: Samples, codes: int, threshold: float | None
) -> Iterator[tuple[Replica, float]]:
    threshold = threshold or _single_pass_threshold(filtered)
    for replica in _new_replicas(filtered, codes, threshold, []):
        for _ in range(MOST_SWEEPS):
            if abs(replica.fit(filtered)) < SETTLED_SAMPLES:
                break
        others = filtered.copy()
        replica.subtract_from(others)
        yield replica, replica.snr(others)


def _cancel_successively(
    residual: Samples, codes: int, threshold: float | None
) -> Iterator[tuple[Replica, float]]:
    threshold = threshold or THRESHOLD
    replicas: list[Replica] = []
    for _ in range(MOST_ROUNDS):
        newcomers = _new_replicas(residual, codes, min(TRIAL_THRESHOLD, threshold), replicas)
        if not newcomers:
            break
        _refit(newcomers, residual)
        replicas += newcomers
        _refit(replicas, residual)
    for _ in range(MOST_SWEEPS):
        if _refit(replicas, residual) < SETTLED_SAMPLES:
            break
    for replica in replicas:
        if replica.score(residual) > threshold:
            yield replica, replica.snr(residual)


def _refit(replicas: list[Replica], residual: Samples) -> float:
    """Fit each in turn with all the others subtracted. Returns the largest change of delay."""
    largest_step = 0.0
    for replica in replicas:
        replica.add_to(residual)
        largest_step = max(largest_step, abs(replica.fit(residual)))
        replica.subtract_from(residual)
    return largest_step
