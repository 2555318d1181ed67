"""The score of one ONU."""

from typing import cast

from odn import Arrival, Truth
from phy.iq.model import iq_fields
from phy.units import MS, NS
from ponemu.results.model import IqValues, OnuResult, Residual, State
from ponemu.run.scoring import events
from ponemu.run.scoring.downstream import DownstreamScore
from ponemu.run.scoring.packets import PacketAccount
from ponemu.run.scoring.statistics import ErrorTotals

HOLDING_AN_ID: tuple[State, ...] = ("calibration", "operation", "lost_sync")


class OnuScore:
    """One ONU's state, activations, traffic and residual errors, kept up during the run."""

    def __init__(
        self, serial: str, packets: PacketAccount, measure_from_ps: int, delay_ps: int = 0
    ) -> None:
        self.serial, self.packets, self.delay_ps = serial, packets, delay_ps
        self._measure_from_ps = measure_from_ps
        self.state: State = "off"
        self.onu_id: int | None = None
        self.activations = self.attempts = 0
        self.powered_ps = 0
        self.is_connected = True
        self.is_heard = True
        """Whether the OLT read its latest granted burst, as far as the OLT tells."""
        self.bursts_missed = self.bursts_unread = 0
        """The grants in which the OLT read nothing, and those of them that held a data burst."""
        self.blocks_lost = self.packet_bytes = 0
        """The upstream FEC blocks that its flows lost, and the size of its periodic packets."""
        self.refusal: int | None = None
        """The reason in the last Refuse since it last had an ONU-ID."""
        self._outage_ps = 0
        self._down_ps: int | None = None
        """When the present outage began."""
        self.rx_iq: events.IqEstimate | None = None
        self.upstream, self.downstream = ErrorTotals(), DownstreamScore(measure_from_ps)
        self._activation_ms: float | None = None
        self._residual = cast(Residual, dict.fromkeys(Residual.__annotations__))

    def enter(self, state: State, onu_id: int | None, time_ps: int) -> None:
        """Note a change of state, which may count an activation and start or stop the traffic."""
        if state == "operation" and self.state not in ("operation", "lost_sync"):
            self.activations += 1
            if self._activation_ms is None:
                self._activation_ms = (time_ps - self.powered_ps) / MS
        self.state, self.onu_id = state, onu_id
        self.packets.switch(state in ("operation", "lost_sync"), time_ps)
        if onu_id is None:
            self.downstream.forget_code()
        else:
            self.refusal = None
        if state == "off":
            self.packets.lose_queue()
        self._time_outage(time_ps)

    def note_fibre(self, is_connected: bool, time_ps: int) -> None:
        """Note whether the ONU's path is whole, after a fibre has been cut or repaired."""
        self.is_connected = is_connected
        self._time_outage(time_ps)

    @property
    def link_up(self) -> bool:
        """Whether it holds an ONU-ID, its fibre is whole and its latest burst was read."""
        return self.state in HOLDING_AN_ID and self.is_connected and self.is_heard

    @property
    def down_since_ps(self) -> int:
        """When it last left service or was powered on."""
        return max(self._down_ps or 0, self.powered_ps)

    def _time_outage(self, time_ps: int) -> None:
        if self.state == "operation" and self.is_connected:
            self._outage_ps, self._down_ps = self._outage_until_ps(time_ps), None
        elif self.activations and self._down_ps is None:
            self._down_ps = time_ps

    def _outage_until_ps(self, time_ps: int) -> int:
        if self._down_ps is None:
            return self._outage_ps
        return self._outage_ps + max(time_ps - max(self._down_ps, self._measure_from_ps), 0)

    def note_data_burst(self, arrival: Arrival, intended_ps: int | None) -> None:
        """Update the residuals from a burst that the OLT meant to arrive at `intended_ps`."""
        residual, counts = self._residual, arrival.arrival_ps >= self._measure_from_ps
        residual["image_db"] = arrival.image_db
        residual["frequency_mhz"] = frequency_mhz = arrival.frequency_error_hz / 1e6
        if counts:
            residual["frequency_max_mhz"] = _peak(residual["frequency_max_mhz"], frequency_mhz)
        if intended_ps is not None:
            residual["timing_ns"] = timing_ns = (arrival.arrival_ps - intended_ps) / NS
            if counts:
                residual["timing_max_ns"] = _peak(residual["timing_max_ns"], timing_ns)

    def result(self, by_olt: events.OnuEstimated, truth: Truth, now_ps: int) -> OnuResult:
        """Return the ONU's result, with the OLT's estimates beside the plant's truth."""
        return {
            "serial": self.serial,
            "state": self.state,
            "onu_id": self.onu_id,
            "link_up": self.link_up,
            "outage_ms": self._outage_until_ps(now_ps) / MS,
            "activations": self.activations,
            "attempts": self.attempts,
            "activation_ms": self._activation_ms,
            "estimate": {
                "round_trip_ns": by_olt.round_trip_ns,
                "laser_offset_mhz": by_olt.laser_offset_mhz,
                "tx_iq": events.values_of(by_olt.tx_iq),
                "rx_iq": events.values_of(self.rx_iq),
            },
            "truth": {
                "round_trip_ns": truth.round_trip_ps / NS,
                "laser_offset_mhz": truth.laser_offset_hz / 1e6,
                "tx_iq": cast(IqValues, iq_fields(truth.tx_iq)),
                "rx_iq": cast(IqValues, iq_fields(truth.rx_iq)),
            },
            "residual": self._residual.copy(),
            "upstream": {
                "packets_sent": self.packets.made,
                "packets_delivered": self.packets.latencies.count,
                "packets_lost": self.packets.lost,
                "bursts_missed": self.bursts_missed,
                **self.upstream.summary(),
                "latency_us": self.packets.latencies.summary(),
            },
            "downstream": self.downstream.result(now_ps),
            "flows": {},
        }


def _peak(so_far: float | None, value: float) -> float:
    return max(so_far or 0.0, abs(value))
