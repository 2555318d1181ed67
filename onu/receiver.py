"""The ONU's receiver: its local oscillator, its own IQ correction, and the OLT's surveys."""

import math
from functools import partial

from mac.dispatcher import Dispatcher
from mac.flow_burst import DataFormat
from mac.header import Grant
from mac.messages import HubIqReport, HubRippleReport, Message
from mac.modems import modems_for
from mac.modems.base import FlowHandler, HeaderHandler, Hints
from mac.profiles import LineProfile
from mac.timing import CAPTURE_MARGIN_PS
from onu.config import OnuConfig
from phy.block import Block
from phy.iq import IqCalibration, measure_tfit, safe_detuning_hz
from phy.iq.model import iq_fields
from phy.modem.burst.acquisition import SEARCH_RANGE
from phy.node import Band, Listen, Tune
from phy.units import SECOND

MOST_CAPTURED_SAMPLES = 2**22

LARGEST_OFFSET_HZ, PULLED_IN_HZ = 600e6, 200e6
"""An offset above the first is brought to the second. At zero, the two ends' images would meet."""


class Receiver:
    """Receives one downstream subcarrier. `reports` holds what it is to tell the OLT."""

    def __init__(self, dispatcher: Dispatcher, profile: LineProfile, config: OnuConfig) -> None:
        self._dispatcher, self._config = dispatcher, config
        self._plan, self.modems = profile.downstream, modems_for(config, dispatcher)
        self._modem = profile.downstream_modem
        self.calibration = IqCalibration()
        self._detuning_hz = 0.0
        self.offset_hz: float | None = None
        self.band = Band(0.0, self._modem.rate_hz)
        self.subcarrier = self._plan.home
        self.length_km = 0.0
        self.reports: list[Message] = []
        self.tune(self.subcarrier)

    @property
    def centre_hz(self) -> float:
        """The centre of the subcarrier that it is tuned to."""
        return self._plan.centres_hz[self.subcarrier]

    def tune(self, subcarrier: int) -> None:
        """Move the local oscillator to a subcarrier."""
        self.subcarrier = subcarrier
        self._dispatcher.emit(Tune(oscillator_hz=self.centre_hz + self._detuning_hz))

    def receive_header(self, listen: Listen, handler: HeaderHandler) -> None:
        """Listen for a header at the last one's frequency offset, or without that more widely."""
        hints_hz: tuple[float, ...] = (self.offset_hz or 0.0,)
        if self.offset_hz is None:
            hints_hz += tuple(side * SEARCH_RANGE * self._plan.baud_hz for side in (1, -1))
        hints = Hints(hints_hz, self.length_km)
        self.modems.receive_header(listen, hints, self.calibration, handler)

    def receive_flow(
        self, tag: str, subcarrier: int, start_ps: int, expected: DataFormat, handler: FlowHandler
    ) -> bool:
        """Listen to a flow's burst, or return False if it is past or on another subcarrier."""
        duration_ps = self._modem.duration_ps(expected.symbol_count)
        listen = self.listen_for(tag, start_ps, duration_ps, self.band.rate_hz)
        if listen is None or subcarrier != self.subcarrier:
            return False
        hints = Hints((self.offset_hz or 0.0,), self.length_km)
        self.modems.receive_flow(listen, expected, hints, self.calibration, handler)
        return True

    def pull_in(self) -> None:
        """Retune an oscillator that is so far off that the receiver's band cuts the signal."""
        if self.offset_hz is not None and abs(self.offset_hz) > LARGEST_OFFSET_HZ:
            self._detune(math.copysign(PULLED_IN_HZ, self.offset_hz) - self.offset_hz)

    def _detune(self, change_hz: float) -> None:
        self.offset_hz = (self.offset_hz or 0.0) + change_hz
        self._detuning_hz -= change_hz
        self.tune(self.subcarrier)
        self._dispatcher.log("oscillator_detuned", detuning_mhz=self._detuning_hz / 1e6)

    def listen_for(
        self, tag: str, start_ps: int, duration_ps: int, rate_hz: float
    ) -> Listen | None:
        """Return the capture of a granted burst, unless it is already past or too long to hold."""
        from_ps, span_ps = start_ps - CAPTURE_MARGIN_PS, duration_ps + 2 * CAPTURE_MARGIN_PS
        if from_ps < self._dispatcher.now_ps or span_ps * rate_hz >= MOST_CAPTURED_SAMPLES * SECOND:
            return None
        return Listen(tag, from_ps, span_ps, (Band(0.0, rate_hz),))

    def expect_survey(self, grant: Grant, frame: int, start_ps: int) -> None:
        """Listen to a downstream TFIT, to measure both the OLT's transmitter and this receiver."""
        if grant.subcarrier != self.subcarrier:
            return
        self._avoid_degenerate_offset()
        tfit = self._plan.tfit(self.subcarrier, grant.size, bool(grant.form))
        if listen := self.listen_for(f"tfit:{frame}", start_ps, tfit.duration_ps, tfit.rate_hz):
            self._dispatcher.listen(listen, partial(self._measure_survey, grant, frame))

    def _avoid_degenerate_offset(self) -> None:
        """Detune from an offset at which the TFIT's lines would fall on each other's images."""
        if self.offset_hz is None:
            return
        neighbours_hz = [
            hz - self.centre_hz for hz in self._plan.centres_hz if hz != self.centre_hz
        ]
        if change_hz := safe_detuning_hz(self.offset_hz, self._plan.baud_hz, neighbours_hz):
            self._detune(change_hz)

    def _measure_survey(self, grant: Grant, frame: int, bands: tuple[Block, ...]) -> None:
        measurement = measure_tfit(
            bands,
            self._plan.tfit(grant.subcarrier, grant.size, bool(grant.form)),
            method=self._config.iq_estimator,
            offset_hz=self.offset_hz,
            length_km=self.length_km,
        )
        if measurement is None:
            return
        if measurement.rx is not None:
            self.calibration.add(measurement.rx)
        if (own_iq := self.calibration.estimate) is not None:
            self._dispatcher.log("receiver_calibrated", rx_iq=iq_fields(own_iq))
        if (fit := measurement.ripple) is not None:
            self.reports = [HubRippleReport(frame, index, fit.pack(index)) for index in range(2)]
        else:
            self.reports = [HubIqReport(frame, measurement.rippled, measurement.tx.pack())]
