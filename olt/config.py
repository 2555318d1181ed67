"""The OLT's configuration: its policy, and nothing of the plant's truth."""

from dataclasses import dataclass
from typing import Literal

from mac.config import Cancellation, Detector, NodeConfig, SearchEffort


@dataclass(frozen=True, kw_only=True)
class DownstreamConfig:
    """The test payload that each operating ONU gets."""

    modulation: Literal["qpsk", "16qam"] = "16qam"
    symbols_per_frame: int = 4096
    code_family: Literal["gold", "walsh"] = "gold"
    balance_power: bool = True


@dataclass(frozen=True, kw_only=True)
class OltConfig(NodeConfig):
    """The OLT's settings. They mirror the scenario's `olt` keys; see docs/scenarios.md."""

    activation: Literal["overlay", "quiet_window"] = "overlay"
    detector: Detector = "coherent"
    cancellation: Cancellation = "sic"
    search: SearchEffort = "quick"
    codes: int = 32
    reach_km: tuple[float, float] = (0.0, 20.0)
    iq_calibration: bool = True
    tracking: bool = True
    tracking_period_ms: float | None = None
    tracking_predicts: bool = False
    idle_poll_ms: float = 0.125
    window_interval_ms: float = 0.0
    to1_frames: int | None = None
    to2_frames: int | None = None
    downstream: DownstreamConfig | None = None
