"""What a line profile provides. The OLT and the ONU are written against this alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from mac.config import Cancellation, Detector, SearchEffort
from mac.profiles.payload import BurstPayload, PayloadScheme
from mac.timing import STAGGER_PS
from phy.block import Block, Samples
from phy.iq import Tfit
from phy.modem import BurstModem, Modulation, Reception, SpreadModem
from phy.node import Band, Trigger
from phy.registration import Detection


@dataclass(frozen=True)
class SpectrumPlan:
    """The subcarriers of one direction, numbered from the lowest frequency up."""

    centres_hz: tuple[float, ...]
    baud_hz: float
    has_iq_images: bool = True
    """Whether a transmitter's IQ impairments can put an image on the mirror subcarrier."""

    @property
    def subcarriers(self) -> range:
        """The subcarriers' numbers."""
        return range(len(self.centres_hz))

    @cached_property
    def outward(self) -> tuple[int, ...]:
        """The subcarriers from the centre outward, the upper one of each pair first."""
        centres = self.centres_hz
        return tuple(sorted(self.subcarriers, key=lambda k: (abs(centres[k]), -centres[k])))

    @property
    def home(self) -> int:
        """The inner subcarrier, which works even before calibration."""
        return self.outward[0]

    def pair(self, subcarrier: int) -> tuple[int, ...]:
        """Return the subcarrier, and the mirror on which its image falls, if there is one."""
        if not self.has_iq_images:
            return (subcarrier,)
        return subcarrier, self.centres_hz.index(-self.centres_hz[subcarrier])

    def leaking_into(self, subcarrier: int) -> tuple[int, ...]:
        """Return the others whose light shows on a subcarrier: its mirror, and any it touches."""
        apart_hz = [abs(hz - self.centres_hz[subcarrier]) for hz in self.centres_hz]
        touching = [k for k in self.subcarriers if math.isclose(apart_hz[k], self.baud_hz)]
        return (*self.pair(subcarrier)[1:], *touching)

    def usable_uncalibrated(self) -> tuple[int, ...]:
        """Return the subcarriers that work without calibration.

        Further out, skew can turn nearly all of a signal into its image.
        """
        return self.pair(self.home) if self.has_iq_images else self.outward

    def header_delay_ps(self, subcarrier: int) -> int:
        """Return when a subcarrier's header begins, from the start of its frame."""
        return STAGGER_PS if self.has_iq_images and self.centres_hz[subcarrier] < 0 else 0

    def tfit(self, subcarrier: int, blocks: int, comb: bool = False) -> Tfit:
        """Return the TFIT that calibrates this subcarrier and its mirror."""
        return Tfit(self.baud_hz, self.centres_hz[subcarrier], blocks, comb)

    def trigger(self, until_ps: int | None = None) -> Trigger:
        """Return a trigger that fires on light in one subcarrier, and not on its neighbours'."""
        return Trigger(0.9 * self.baud_hz, until_ps=until_ps)


class UpstreamModem(Protocol):
    """A modem that carries a burst's symbols on one upstream subcarrier, at unit power."""

    @property
    def waveform(self) -> str:
        """What a description calls its bursts."""

    @property
    def grid_ps(self) -> int:
        """The grid on which bursts must arrive, which is a whole number of nanoseconds."""

    def duration_ps(self, symbol_count: int) -> int:
        """Return the length of a burst, with its preamble and pilots."""

    def band(self, subcarrier: int) -> Band:
        """Return the band in which a subcarrier is sampled."""

    def modulate(
        self, symbols: Samples, subcarrier: int, start_ps: int, modulation: Modulation = ...
    ) -> Block:
        """Turn a burst's symbols into samples."""

    def demodulate(
        self,
        capture: Block,
        subcarrier: int,
        *,
        due_ps: int | None = None,
        offset_hz: float | None = None,
        length_km: float = 0.0,
        modulation: Modulation = ...,
    ) -> Reception | None:
        """Recover a burst, if there is one. A granted one begins at `due_ps`; the rest is hints."""


class RegistrationScheme(Protocol):
    """The weak signals of joining: a code to be found, then a spread serial number."""

    @property
    def band(self) -> Band:
        """The band of the registration signal."""

    @property
    def max_codes(self) -> int:
        """How many codes there are."""

    @property
    def lead_ps(self) -> int:
        """The time from a signal's first sample to the instant that a detection's delay names."""

    @property
    def duration_ps(self) -> int:
        """The length of a registration signal."""

    @property
    def loudest_level_db(self) -> float:
        """The top of the power ramp, relative to a data subcarrier. More would harm the data."""

    @property
    def shifts_hz(self) -> tuple[float, ...]:
        """The shifts, either way, that bring the signal of a far-off laser into the band."""

    @property
    def serial_band(self) -> Band:
        """The band in which a serial number is sampled."""

    @property
    def serial_modem(self) -> SpreadModem:
        """The modem of the spread serial number."""

    def signal(self, code: int, start_ps: int) -> Block:
        """Return a code's registration signal, at the power of one data subcarrier."""

    def detect(
        self,
        capture: Block,
        codes: int,
        detector: Detector,
        cancellation: Cancellation,
        search: SearchEffort = "quick",
    ) -> list[Detection]:
        """Find the signals of the first `codes` codes in a window's capture."""


@dataclass(frozen=True, kw_only=True)
class LineProfile:
    """A line's spectrum plans, modems and tolerances. `wire_id` names it in every header."""

    name: str
    wire_id: int
    downstream: SpectrumPlan
    upstream: SpectrumPlan
    upstream_modem: UpstreamModem
    registration: RegistrationScheme
    payload_scheme: Callable[[float], PayloadScheme] = BurstPayload
    timing_tolerance_ps: float = 400.0
    frequency_tolerance_hz: float = 2e6
    linewidths_hz: float = 200e3
    """What an ONU's laser and the OLT's local oscillator are expected to have between them."""
    laser_drift_hz_per_s: float = 5e6
    """How fast an ONU's laser is expected to drift, until it has been seen to."""
    poll_symbols: int = 16_384
    """The least size of a poll's burst. A whole skip rests on its frequency estimate."""

    @cached_property
    def payload(self) -> PayloadScheme:
        """The way that downstream test payloads are carried."""
        return self.payload_scheme(self.downstream.baud_hz)

    @cached_property
    def downstream_modem(self) -> BurstModem:
        """The modem of the frame headers and of the downstream's flows."""
        return BurstModem(self.downstream.baud_hz)
