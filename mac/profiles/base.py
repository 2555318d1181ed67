"""What a line profile provides. The OLT and the ONU are written against this alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from mac.config import Cancellation, Detector
from mac.profiles.payload import BurstPayload, PayloadScheme
from mac.timing import STAGGER_PS
from phy.block import Block, Samples
from phy.iq import Tfit
from phy.modem import BurstModem, Reception, SpreadModem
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
        """The subcarrier, and the mirror on which its image falls, if there is one."""
        if not self.has_iq_images:
            return (subcarrier,)
        return subcarrier, self.centres_hz.index(-self.centres_hz[subcarrier])

    def usable_uncalibrated(self) -> tuple[int, ...]:
        """Further out, skew can turn nearly all of a signal into its image."""
        return self.pair(self.home) if self.has_iq_images else self.outward

    def header_delay_ps(self, subcarrier: int) -> int:
        return STAGGER_PS if self.has_iq_images and self.centres_hz[subcarrier] < 0 else 0

    def tfit(self, subcarrier: int, blocks: int, comb: bool = False) -> Tfit:
        return Tfit(self.baud_hz, self.centres_hz[subcarrier], blocks, comb)

    def trigger(self, until_ps: int | None = None) -> Trigger:
        """Fires on light in one subcarrier, and not on its neighbours'."""
        return Trigger(0.9 * self.baud_hz, until_ps=until_ps)


class UpstreamModem(Protocol):
    """Carries a burst's QPSK symbols on one upstream subcarrier, at unit power."""

    @property
    def grid_ps(self) -> int:
        """Bursts arrive on multiples of this, which is a whole number of nanoseconds."""
        ...

    def duration_ps(self, symbol_count: int) -> int: ...

    def band(self, subcarrier: int) -> Band: ...

    def modulate(self, symbols: Samples, subcarrier: int, start_ps: int) -> Block: ...

    def demodulate(
        self,
        capture: Block,
        subcarrier: int,
        *,
        due_ps: int | None = None,
        offset_hz: float | None = None,
        length_km: float = 0.0,
    ) -> Reception | None:
        """`due_ps` is when a granted burst should begin. The rest are hints."""
        ...


class RegistrationScheme(Protocol):
    """The weak signals of joining: a code to be found, then a spread serial number."""

    @property
    def band(self) -> Band: ...

    @property
    def max_codes(self) -> int: ...

    @property
    def lead_ps(self) -> int:
        """From a signal's first sample to the instant that a detection's delay refers to."""
        ...

    @property
    def duration_ps(self) -> int: ...

    @property
    def loudest_level_db(self) -> float:
        """Where the power ramp stops, relative to a data subcarrier: louder would harm the data."""
        ...

    @property
    def serial_band(self) -> Band: ...

    @property
    def serial_modem(self) -> SpreadModem: ...

    def signal(self, code: int, start_ps: int) -> Block:
        """At the power of one data subcarrier."""
        ...

    def detect(
        self, capture: Block, codes: int, detector: Detector, cancellation: Cancellation
    ) -> list[Detection]: ...


@dataclass(frozen=True, kw_only=True)
class LineProfile:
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
    """What an ONU's laser and the OLT's oscillator are expected to have between them."""
    laser_drift_hz_per_s: float = 5e6
    """How fast an ONU's laser is expected to drift, until it has been seen to."""
    poll_symbols: int = 16_384
    """A whole skip rests on one burst, so it is long enough to measure frequency well."""

    @cached_property
    def payload(self) -> PayloadScheme:
        return self.payload_scheme(self.downstream.baud_hz)

    @cached_property
    def downstream_modem(self) -> BurstModem:
        return BurstModem(self.downstream.baud_hz)
