"""A waveform that can be rendered at any sample rate that holds it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phy.block import Block, Samples
from phy.dsp import excerpt, tone
from phy.units import SECOND
from ponemu.errors import InputError
from ponemu.lab.captures import Annotation, CaptureData, resample
from ponemu.lab.captures.resampling import PASSBAND, resampled_count

MAX_SAMPLES = 1 << 24


@dataclass(frozen=True)
class Waveform:
    """A transmit signal, with the bands that it occupies and a function that renders it."""

    description: str
    duration_ps: int
    own_rate_hz: float
    """The signal's native rate. The default rate is its lowest multiple that holds the signal."""
    centres_hz: Sequence[float]
    width_hz: float
    """The width of the band around each centre."""
    render: Callable[[float], Samples]

    @classmethod
    def of_blocks(cls, description: str, blocks: Sequence[Block], width_hz: float) -> "Waveform":
        """Build the sum of blocks of one length and rate, each shifted to its centre frequency."""

        def render(rate_hz: float) -> Samples:
            count = resampled_count(_BlockSignal(blocks[0]), rate_hz)
            total = np.zeros((2, count), np.complex64)
            for block in blocks:
                baseband = resample(_BlockSignal(block), rate_hz, 0, count)
                total += baseband * tone(block.centre_hz, rate_hz, count)
            return total

        centres_hz = [block.centre_hz for block in blocks]
        return cls(
            description, blocks[0].duration_ps, blocks[0].rate_hz, centres_hz, width_hz, render
        )

    def to_capture(
        self, rate_hz: float | None, pad_ns: float, multiple: int, fields: Mapping[str, Any]
    ) -> CaptureData:
        """Render the waveform at full scale, with `pad_ns` of zeros at both ends.

        More zeros at the end make its length a multiple of `multiple`.
        """
        rate_hz = self._checked(rate_hz)
        if not (self.duration_ps / SECOND + 2e-9 * pad_ns) * rate_hz + multiple <= MAX_SAMPLES:
            raise InputError(
                f"at {rate_hz / 1e9:g} GS/s this waveform has more than {MAX_SAMPLES} samples; "
                "make it or its padding shorter, or lower --rate-gsps"
            )
        signal = self.render(rate_hz)
        signal = signal / max(np.abs(signal.real).max(), np.abs(signal.imag).max())
        lead, count = round(pad_ns * 1e-9 * rate_hz), signal.shape[1]
        samples = np.pad(signal, ((0, 0), (lead, lead + -(count + 2 * lead) % multiple)))
        annotations = [
            Annotation(
                lead, count, fields["waveform"], (hz - self.width_hz / 2, hz + self.width_hz / 2)
            )
            for hz in self.centres_hz
        ]
        return CaptureData(
            samples, rate_hz, self.description, annotations=annotations, fields=fields
        )

    def _checked(self, rate_hz: float | None) -> float:
        highest_hz = max(map(abs, self.centres_hz)) + self.width_hz / 2
        lowest_rate_hz = max(2 * highest_hz, self.width_hz / 2 / PASSBAND)
        if rate_hz is None:
            return self.own_rate_hz * (math.floor(lowest_rate_hz / self.own_rate_hz) + 1)
        if rate_hz <= lowest_rate_hz:
            raise InputError(
                f"--rate-gsps {rate_hz / 1e9:g} is too low: this waveform reaches "
                f"{highest_hz / 1e9:.4g} GHz, and needs more than {lowest_rate_hz / 1e9:.4g} GS/s"
            )
        return rate_hz


@dataclass(frozen=True)
class _BlockSignal:
    block: Block

    @property
    def rate_hz(self) -> float:
        return self.block.rate_hz

    @property
    def count(self) -> int:
        return int(self.block.samples.shape[1])

    def read(self, start: int, count: int) -> Samples:
        return excerpt(self.block.samples, start, count).copy()  # the resampler overwrites it
