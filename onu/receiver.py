"""The ONU's receiver: its oscillator, its own IQ correction, and what it measures downstream."""

from functools import partial

from mac.agenda import Agenda
from mac.header import Grant, GrantKind
from mac.messages import HubIqReport, HubRippleReport, Message
from mac.pattern import payload_bits
from mac.profiles import LineProfile
from mac.timing import MARGIN_PS
from onu.config import OnuConfig
from phy.block import Block
from phy.dsp import power
from phy.iq import IqCalibration, compensate_receiver, measure_tfit, safe_detuning_hz
from phy.iq.model import iq_fields
from phy.modem import Modulation, Reception
from phy.node import Band, Listen, Tune

MODULATIONS = {modulation.bits_per_symbol: modulation for modulation in Modulation}


class Receiver:
    def __init__(self, agenda: Agenda, profile: LineProfile, config: OnuConfig) -> None:
        self._agenda, self._config = agenda, config
        self._plan, self._modem = profile.downstream, profile.downstream_modem
        self._calibration = IqCalibration()
        self._detuning_hz = 0.0
        self._offset_hz: float | None = None
        self.band = Band(0.0, self._modem.rate_hz)
        self.subcarrier = self._plan.home
        self.length_km = 0.0
        self.reports: list[Message] = []
        self.tune(self.subcarrier)

    @property
    def centre_hz(self) -> float:
        return self._plan.centres_hz[self.subcarrier]

    def tune(self, subcarrier: int) -> None:
        self.subcarrier = subcarrier
        self._agenda.do(Tune(oscillator_hz=self.centre_hz + self._detuning_hz))

    def demodulate(self, capture: Block) -> Reception | None:
        if (own_iq := self._calibration.estimate) is not None:
            (capture,) = compensate_receiver([capture], own_iq)
        reception = self._modem.demodulate(
            capture, length_km=self.length_km, offset_hz=self._offset_hz
        )
        self._offset_hz = None if reception is None else reception.offset_hz
        return reception

    def expect(self, grant: Grant, frame: int, start_ps: int) -> None:
        """Listen for the survey or the test payload of a grant."""
        if grant.subcarrier != self.subcarrier or not grant.size:
            return
        if grant.kind == GrantKind.SURVEY:
            self._leave_degenerate_offset()
            tfit = self._plan.tfit(self.subcarrier, grant.size, bool(grant.form))
            duration_ps, band = tfit.duration_ps, Band(0.0, tfit.rate_hz)
            tag, handler = f"tfit:{frame}", partial(self._measure_survey, grant, frame)
        elif grant.form in MODULATIONS:
            duration_ps, band = self._modem.duration_ps(grant.size), self.band
            tag, handler = f"payload:{frame}", partial(self._measure_payload, grant, frame)
        else:
            return
        if start_ps - MARGIN_PS >= self._agenda.now_ps:
            listen = Listen(tag, start_ps - MARGIN_PS, duration_ps + 2 * MARGIN_PS, (band,))
            self._agenda.listen(listen, handler)

    def _leave_degenerate_offset(self) -> None:
        """At some offsets TFIT lines fall on each other's images, and hide the receiver's own."""
        if self._offset_hz is None:
            return
        neighbours_hz = [
            hz - self.centre_hz for hz in self._plan.centres_hz if hz != self.centre_hz
        ]
        if change_hz := safe_detuning_hz(self._offset_hz, self._plan.baud_hz, neighbours_hz):
            self._offset_hz += change_hz
            self._detuning_hz -= change_hz
            self.tune(self.subcarrier)
            self._agenda.log("oscillator_detuned", detuning_mhz=self._detuning_hz / 1e6)

    def _measure_survey(self, grant: Grant, frame: int, bands: tuple[Block, ...]) -> None:
        measurement = measure_tfit(
            bands,
            self._plan.tfit(grant.subcarrier, grant.size, bool(grant.form)),
            method=self._config.iq_estimator,
            offset_hz=self._offset_hz,
            length_km=self.length_km,
        )
        if measurement is None:
            return
        if measurement.rx is not None:
            self._calibration.add(measurement.rx)
        if (own_iq := self._calibration.estimate) is not None:
            self._agenda.log("receiver_calibrated", rx_iq=iq_fields(own_iq))
        if (fit := measurement.ripple) is not None:
            self.reports = [HubRippleReport(frame, index, fit.pack(index)) for index in range(2)]
        else:
            self.reports = [HubIqReport(frame, measurement.rippled, measurement.tx.pack())]

    def _measure_payload(self, grant: Grant, frame: int, bands: tuple[Block, ...]) -> None:
        reception = self.demodulate(bands[0])
        if reception is None or reception.symbols.shape[1] != grant.size:
            self._agenda.log("payload_missed", subcarrier=grant.subcarrier)
            return
        modulation = MODULATIONS[grant.form]
        bits = payload_bits(frame, grant.alloc_id, 2 * grant.size * grant.form)
        self._agenda.log(
            "payload_received",
            subcarrier=grant.subcarrier,
            bits=bits.size,
            bit_errors=int((modulation.decide(reception.symbols) != bits).sum()),
            symbols=reception.symbols.size,
            error_energy=float(power(reception.symbols - modulation.map(bits)).sum()),
        )
