"""What the line can carry, and whether the flows' fixed and assured rates fit in that."""

from dataclasses import dataclass
from typing import get_args

from mac.flows import GUARANTEED_SHARE, FlowDirection, pack_guarantees
from mac.timing import FRAME_PS, GUARD_PS, RANDOM_DELAY_PS
from phy.units import MS, SECOND, US
from ponemu.scenario.flows import FlowSection
from ponemu.scenario.model import Scenario
from ponemu.scenario.nodes import OnuSection
from ponemu.scenario.profiles import PROFILE_RULES

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4}
FEC_RATE = 1916 / 2240
DARK_PS = {"upstream": 4 * US, "downstream": 2 * US}
"""The time in each frame that data may not use: the rogue watch, and the gap before a header."""

BURST_OVERHEAD_SYMBOLS = 1400
"""The most that a burst's preamble, header and last parity take."""
SPLITTING = 1.01
"""A long grant is cut into several bursts, whose overhead adds this factor."""

_PILOTS = 16 / 15
_ROUND_TRIP_PS_PER_KM = 9.8 * US
_KEEP_ALIVE_FRAMES, _IDLE_WINDOW_FRAMES = 4, 6


@dataclass(frozen=True)
class LineCapacity:
    """One direction of a scenario's line. Every share is one of a single subcarrier's time."""

    scenario: Scenario
    direction: FlowDirection

    @property
    def subcarriers(self) -> int:
        """The number of subcarriers."""
        limits = PROFILE_RULES[self.scenario.profile].limits
        return limits.subcarriers if self._is_upstream else limits.downstream_subcarriers

    @property
    def usable_subcarriers(self) -> int:
        """How many can be lit at once. Without calibration, only one of the inner pair can."""
        return self.subcarriers if self.scenario.olt.iq_calibration else 1

    def subcarrier_mbps(self, modulation: str) -> float:
        """Return the rate of XGEM frames in a subcarrier that is always lit."""
        return 2 * BITS_PER_SYMBOL[modulation] * FEC_RATE * US / self._symbol_ps

    @property
    def capacity_gbps(self) -> float:
        """The most that the line can carry, in the densest modulation that an ONU has."""
        modulations = {"qpsk", *(onu.modulation for onu in self.scenario.onus)}
        lit_share = (1 - DARK_PS[self.direction] / FRAME_PS) * self.usable_subcarriers
        return lit_share * max(map(self.subcarrier_mbps, modulations)) / 1000

    def guaranteed_share(self, onu: OnuSection, flow: FlowSection) -> float:
        """Return the share that a flow's fixed and assured rates take, with all their overhead."""
        if not (rate_mbps := flow.fixed_mbps + flow.assured_mbps):
            return 0.0
        bursts = 2 if self._is_upstream and flow.fixed_mbps and flow.assured_mbps else 1
        data_share = SPLITTING * rate_mbps * flow.framing / self.subcarrier_mbps(onu.modulation)
        return (data_share + bursts * self._burst_share) / self._open_share

    def refusal(self) -> str | None:
        """Return why the guarantees cannot be met, or None if they can."""
        scenario = self.scenario
        flows = {
            onu.name: [flow for flow in onu.flows if flow.direction == self.direction]
            for onu in scenario.onus
        }
        promised = {
            onu.name: sum(self.guaranteed_share(onu, flow) for flow in flows[onu.name])
            for onu in scenario.onus
        }
        if not any(promised.values()):
            return None
        routine = len(promised) / self.usable_subcarriers * self._routine_share
        room = GUARANTEED_SHARE - max(routine - 0.01, 0.0)  # that much is allowed for anyway
        shares = {
            onu.name: promised[onu.name] + self._service_share(onu, room) for onu in scenario.onus
        }
        _, unplaced = pack_guarantees(shares, [room] * self.usable_subcarriers)
        rates = f"{self.direction} fixed_mbps and assured_mbps"
        if not unplaced:
            return None
        if shares[name := unplaced[0]] > room:
            return (
                f"the {rates} of {name} cannot be guaranteed: they need {shares[name]:.0%} of a "
                f"subcarrier's capacity, of {self.subcarrier_mbps('qpsk'):,.0f} Mb/s in QPSK. An "
                f"ONU has one subcarrier, and {room:.0%} of that can be promised"
            )
        return (
            f"the {rates} cannot all be guaranteed: they need the capacity of "
            f"{sum(shares.values()):.2f} subcarriers, and {name} fits on none. The line has "
            f"{self.usable_subcarriers}, {room:.0%} of each can be promised, and an ONU uses one"
        )

    @property
    def _is_upstream(self) -> bool:
        return self.direction == "upstream"

    @property
    def _symbol_ps(self) -> float:
        limits = PROFILE_RULES[self.scenario.profile].limits
        if self._is_upstream:
            return limits.byte_ps / 4
        return _PILOTS * SECOND / limits.downstream_baud_hz

    @property
    def _burst_share(self) -> float:
        return (BURST_OVERHEAD_SYMBOLS * self._symbol_ps + GUARD_PS) / FRAME_PS

    @property
    def _open_share(self) -> float:
        """The time that the routine quiet windows leave."""
        olt, (nearest_km, farthest_km) = self.scenario.olt, self.scenario.reach_km
        if olt.activation != "quiet_window" or not self._is_upstream:
            return 1.0
        window_ps = (farthest_km - nearest_km) * _ROUND_TRIP_PS_PER_KM + RANDOM_DELAY_PS + 8 * US
        period_ps = max(_IDLE_WINDOW_FRAMES * FRAME_PS, olt.window_interval_ms * MS)
        return max(1 - window_ps / period_ps, 0.01)

    @property
    def _routine_share(self) -> float:
        """What each ONU takes before any flow: its keep-alive bursts, or its test payload."""
        if self._is_upstream:
            return self._burst_share / _KEEP_ALIVE_FRAMES
        if (payload := self.scenario.downstream) is None:
            return 0.0
        chips = PROFILE_RULES[self.scenario.profile].limits.payload_chips
        share = chips * payload.symbols_per_frame * self._symbol_ps / FRAME_PS + self._burst_share
        return share / len(self.scenario.onus) if chips > 1 else share  # codes share one payload

    def _service_share(self, onu: OnuSection, room: float) -> float:
        """The periodic traffic is served before any assured rate."""
        if not (onu.traffic and self._is_upstream):
            return 0.0
        packet_ps = PROFILE_RULES[self.scenario.profile].limits.packet_ps(onu.traffic.packet_bytes)
        return min(packet_ps / (onu.traffic.interval_us * US) / self._open_share, room)


def line_capacities(scenario: Scenario) -> dict[FlowDirection, LineCapacity]:
    """Return both directions of a scenario's line."""
    return {direction: LineCapacity(scenario, direction) for direction in get_args(FlowDirection)}
