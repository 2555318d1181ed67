"""The delays and timers that follow from the range of fibre lengths that the OLT serves."""

import math
from dataclasses import dataclass
from typing import Self

from mac.timing import FRAME_PS, RESPONSE_PS
from olt.config import OltConfig
from phy.fibre import DELAY_PS_PER_KM
from phy.node import PROCESSING_LATENCY_PS
from phy.units import NS, US

REACH_MARGIN_PS = 500 * NS
"""Round trips are searched this far beyond the reach, for fibres that heat or cool."""

EARLY_BURSTS_PS = 8 * US
"""The start of each upstream frame is left to joining ONUs, whose bursts need a prompt answer."""


@dataclass(frozen=True)
class Reach:
    """The round trips that the OLT serves, and the protocol's timers, which grow with them."""

    shortest_round_trip_ps: int
    longest_round_trip_ps: int
    exchange_frames: int
    """The frames from a header to the first one that can answer the bursts it granted."""
    to1_frames: int
    to2_frames: int

    @classmethod
    def of(cls, config: OltConfig) -> Self:
        """Work them out from `reach_km`. The configuration may replace TO1 and TO2."""
        near_ps, far_ps = (round(2 * km * DELAY_PS_PER_KM / NS) * NS for km in config.reach_km)
        exchange_ps = (
            RESPONSE_PS + far_ps + REACH_MARGIN_PS + EARLY_BURSTS_PS + PROCESSING_LATENCY_PS
        )
        exchange_frames = math.ceil(exchange_ps / FRAME_PS)
        extra_frames = 4 * max(exchange_frames - 2, 0)
        return cls(
            near_ps - REACH_MARGIN_PS,
            far_ps + REACH_MARGIN_PS,
            exchange_frames,
            config.to1_frames or 32 + extra_frames,
            config.to2_frames or 24 + extra_frames,
        )

    @property
    def spread_ps(self) -> int:
        """How much later the farthest ONU's answer comes than the nearest's."""
        return self.longest_round_trip_ps - self.shortest_round_trip_ps

    @property
    def upstream_lag_ps(self) -> int:
        """The time from a downstream frame's start to that of the upstream frame it governs."""
        return RESPONSE_PS + self.longest_round_trip_ps

    @property
    def silence_frames(self) -> int:
        """How long a silent ONU keeps its grants: it may come back until its TO2 runs out."""
        return self.to2_frames + 2 * self.exchange_frames + 4

    @property
    def lease_frames(self) -> int:
        """How long an ONU may hear no grant before it drops its ONU-ID."""
        return self.silence_frames + 4

    def covers(self, round_trip_ps: float) -> bool:
        """Say whether an ONU at this round trip is within the reach."""
        return self.shortest_round_trip_ps <= round_trip_ps <= self.longest_round_trip_ps
