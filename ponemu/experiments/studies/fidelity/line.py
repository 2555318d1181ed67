"""A scenario's plant and its nodes' modems, in its fidelity and without a MAC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mac.burst import BURST_HEADER_SYMBOLS, BurstContents, BurstHeader
from mac.config import NodeConfig
from mac.dispatcher import Dispatcher
from mac.header import PSYNC
from mac.modems import modems_for
from mac.modems.base import HeardBurst, Hints, Launch, Measurement
from mac.pattern import packet_pattern
from mac.profiles import PROFILES
from mac.timing import CAPTURE_MARGIN_PS
from odn import OLT, Plant
from phy.fibre import walk_off_ps
from phy.iq import IqCalibration
from phy.iq.model import IDEAL_IQ, DualIq
from phy.modem.coding import codeword_symbols
from phy.node import Band, Capture, Demodulated, Label, Listen, Tune
from phy.units import MS, SECOND
from ponemu.run import specs
from ponemu.scenario import Scenario

PACKET_BYTES = 256

_DUE_PS = 1 * MS


@dataclass(frozen=True)
class Shot:
    """A burst that an ONU sends."""

    onu: str
    subcarrier: int
    packets: int = 1
    late_ps: int = 0
    power_db: float = 0.0
    precompensation: DualIq = IDEAL_IQ


class Outcome(NamedTuple):
    """What became of a burst that was found, with the errors of the modem's estimates."""

    delivered: int
    """The packets, or the header, that came through."""
    timing_error_ps: float
    frequency_error_hz: float
    snr_db: float
    error_variance: float = 0.0
    """The mean energy of an upstream burst's error vectors."""


class Line:
    """It carries one trial. `snr_db` takes the place of each ONU's, and may be any number."""

    def __init__(self, scenario: Scenario, seed: int, snr_db: float | None = None) -> None:
        self._profile = PROFILES[scenario.profile]
        self._launch_dbm = scenario.plant.launch_dbm
        self.plant = Plant(specs.plant_spec(scenario), seed)
        for onu in scenario.onus:
            spec = specs.onu_spec(onu)
            self.plant.add_onu(onu.name, spec if snr_db is None else replace(spec, snr_db=snr_db))
        config = NodeConfig(profile=scenario.profile, fidelity=scenario.fidelity)
        self._dispatchers = {node: Dispatcher() for node in self.plant.nodes}
        self._modems = {node: modems_for(config, one) for node, one in self._dispatchers.items()}

    def upstream(self, shots: Sequence[Shot], hint_hz: float = 0.0) -> Outcome | None:
        """Send these bursts, and have the OLT listen for the first one in its slot."""
        modem, wanted = self._profile.upstream_modem, shots[0]
        arrivals_ps = [self._send(shot) for shot in shots]
        truth, heard = self.plant.truth(wanted.onu), list[HeardBurst | None]()
        duration_ps = modem.duration_ps(_symbols(wanted.packets))
        listen = _listen(_DUE_PS, duration_ps, modem.band(wanted.subcarrier))
        hints = Hints((hint_hz,), truth.length_km, _DUE_PS)
        self._modems[OLT].receive_burst(
            listen, wanted.subcarrier, hints, IqCalibration(), heard.append
        )
        self._run()
        if heard[0] is None or heard[0].burst.header.onu_id != self.plant.nodes.index(wanted.onu):
            return None
        burst, measured = heard[0]
        found = _outcome(len(burst.delivered), measured, arrivals_ps[0], truth.laser_offset_hz)
        return found._replace(error_variance=burst.error_energy / burst.symbols)

    def header(self, onu: str, data: bytes) -> Outcome | None:
        """Send a header on the home subcarrier, and have an ONU that is tuned there listen."""
        data = PSYNC + data[len(PSYNC) :]  # the real modem decodes nothing else
        plan, modem = self._profile.downstream, self._profile.downstream_modem
        truth, centre_hz = self.plant.truth(onu), plan.centres_hz[plan.home]
        self._modems[OLT].send_header(
            data, {plan.home: _DUE_PS}, Launch(self._launch_dbm, IDEAL_IQ)
        )
        delay_ps = truth.round_trip_ps / 2 + walk_off_ps(truth.length_km, centre_hz)
        arrival_ps, heard = _DUE_PS + truth.epoch_ps + delay_ps, list[Outcome]()

        def hear(got: bytes | None, measured: Measurement | None) -> None:
            if measured:
                heard.append(_outcome(got == data, measured, arrival_ps, -truth.lo_offset_hz))

        duration_ps = modem.duration_ps(codeword_symbols(len(data)))
        listen = _listen(round(arrival_ps, -3), duration_ps, Band(0.0, modem.rate_hz))
        self._dispatchers[onu].emit(Tune(oscillator_hz=centre_hz))
        self._modems[onu].receive_header(
            listen, Hints(length_km=truth.length_km), IqCalibration(), hear
        )
        self._run()
        return heard[0] if heard else None

    def _send(self, shot: Shot) -> float:
        """Return when the burst really arrives."""
        truth = self.plant.truth(shot.onu)
        centre_hz = self._profile.upstream.centres_hz[shot.subcarrier]
        delay_ps = truth.round_trip_ps / 2 + walk_off_ps(truth.length_km, centre_hz)
        start_ps = _DUE_PS + shot.late_ps - round(delay_ps)
        header = BurstHeader(self.plant.nodes.index(shot.onu), 0, 0, 0, shot.packets, PACKET_BYTES)
        packets = [packet_pattern(number, PACKET_BYTES) for number in range(shot.packets)]
        self._modems[shot.onu].send_burst(
            BurstContents(header, [], packets, _symbols(shot.packets)),
            shot.subcarrier,
            start_ps + truth.epoch_ps,
            Launch(self._launch_dbm + shot.power_db, shot.precompensation),
            Label("data", shot.subcarrier),
        )
        return start_ps + delay_ps

    def _run(self) -> None:
        for node in self.plant.nodes:
            self.plant.set_power(node, True)
        while steps := self.plant.next_steps(SECOND):
            for step in steps:
                dispatcher = self._dispatchers[step.node]
                for item in step.inputs:
                    if isinstance(item, Capture | Demodulated):
                        dispatcher.dispatch(item)
                self.plant.apply(step, dispatcher.take_actions())


def _symbols(packets: int) -> int:
    return BURST_HEADER_SYMBOLS + packets * codeword_symbols(PACKET_BYTES)


def _listen(due_ps: float, duration_ps: int, band: Band) -> Listen:
    span_ps = int(due_ps) - CAPTURE_MARGIN_PS, duration_ps + 2 * CAPTURE_MARGIN_PS
    return Listen("trial", *span_ps, (band,))


def _outcome(delivered: int, measured: Measurement, arrival_ps: float, offset_hz: float) -> Outcome:
    late_ps = measured.capture_start_ps - arrival_ps + measured.delay_ps
    return Outcome(int(delivered), late_ps, measured.offset_hz - offset_hz, measured.snr_db)
