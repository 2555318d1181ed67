"""Collects the registration window that was hardest for the detector."""

from dataclasses import replace
from itertools import combinations
from typing import cast

import numpy as np
from scipy import fft

from phy.block import FLAT_FRACTION, Block
from phy.dsp import Reals
from phy.ofdma.preamble import PREAMBLE_RATE_HZ
from phy.registration import Detection
from phy.registration.surface import detection_surfaces
from phy.registration.waveform import CHIP_RATE_HZ
from phy.units import NS, SECOND, from_db
from ponemu.observers.report.collecting.base import Collector, ObservedCapture, RunContext
from ponemu.observers.report.collecting.ranging import ranging_surfaces
from ponemu.observers.report.collecting.spectra import periodograms, spectrum_of
from ponemu.observers.report.data import DetectionFields, WindowData
from ponemu.observers.signals import ReportedDetection, WindowSearch

BINS = 64
MOST_COLUMNS = 500


class WindowCollector(Collector):
    """Keeps the window with the most detections, and prefers one in which they overlap."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._kept: tuple[Block, WindowSearch] | None = None
        self._best = (False, 0)

    def on_capture(self, observed: ObservedCapture) -> None:
        """Keep a searched window if it is harder than the one kept."""
        if observed.search is None:
            return
        found = observed.search.detections
        score = (any(self._overlap(*pair) for pair in combinations(found, 2)), len(found))
        if score > self._best:
            self._best, self._kept = score, (observed.bands[0], observed.search)

    def plot_data(self) -> WindowData | None:
        """Return the window's spectrogram, and the surfaces around its most overlapped signal."""
        if self._kept is None:
            return None
        capture, search = self._kept
        found = search.detections
        focus = max(found, key=lambda one: (self._interference(one, found), -one.snr_db))
        draw = ranging_surfaces if capture.rate_hz == PREAMBLE_RATE_HZ else detection_surfaces
        surfaces = draw(capture, [_detection(one) for one in found], _detection(focus))
        stages = surfaces.before_db, surfaces.others_cancelled_db, surfaces.all_cancelled_db
        frequencies_hz, spectrogram_db = _spectrogram(capture)
        return WindowData(
            number=search.window,
            start_ps=capture.start_ps,
            duration_ps=capture.duration_ps,
            detections=[cast(DetectionFields, one.model_dump()) for one in found],
            spectrum=spectrum_of(self._span(capture, focus), "registration", capture.rate_hz, 32),
            frequencies_hz=frequencies_hz,
            spectrogram_db=spectrogram_db.astype(np.float16),
            focus=cast(DetectionFields, focus.model_dump()),
            overlapping=sum(self._overlap(focus, other) > 0 for other in found),
            delays_ns=surfaces.delays_ps / NS,
            offsets_mhz=surfaces.offsets_hz / 1e6,
            surfaces_db=np.array(stages, np.float16),
        )

    def _overlap(self, one: ReportedDetection, other: ReportedDetection) -> float:
        """The share of time and of band that two signals have in common."""
        detuned = abs(one.offset_mhz - other.offset_mhz) * 1e6 / CHIP_RATE_HZ
        apart = abs(one.delay_ns - other.delay_ns) * NS / self._profile.registration.duration_ps
        return 0.0 if one is other else max(1 - apart, 0.0) * max(1 - detuned, 0.0)

    def _interference(self, one: ReportedDetection, found: list[ReportedDetection]) -> float:
        return sum(self._overlap(one, other) * from_db(other.snr_db) for other in found)

    def _span(self, capture: Block, found: ReportedDetection) -> Block:
        scheme, per_ps = self._profile.registration, capture.rate_hz / SECOND
        start = max(round((found.delay_ns * NS - scheme.lead_ps) * per_ps), 0)
        count = round(scheme.duration_ps * per_ps)
        return replace(capture, samples=capture.samples[:, start : start + count])


def _detection(found: ReportedDetection) -> Detection:
    """Convert a reported detection. Its SNR stands in for the power, as only the order matters."""
    delay_ps, offset_hz = found.delay_ns * NS, found.offset_mhz * 1e6
    return Detection(found.code, delay_ps, offset_hz, found.snr_db, from_db(found.snr_db))


def _spectrogram(capture: Block) -> tuple[Reals, Reals]:
    rows = periodograms(capture.samples, BINS)
    starts = np.unique(np.linspace(0, len(rows), MOST_COLUMNS, endpoint=False).astype(int))
    columns = np.add.reduceat(rows, starts) / np.diff(starts, append=len(rows))[:, None]
    offsets_hz = fft.fftshift(fft.fftfreq(BINS, 1 / capture.rate_hz))
    flat = np.abs(offsets_hz) <= FLAT_FRACTION * capture.rate_hz
    levels_db = 10 * np.log10(np.maximum(columns[:, flat].T, 1e-30))
    return capture.centre_hz + offsets_hz[flat], levels_db - np.median(levels_db)
