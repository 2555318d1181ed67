"""The score of a whole run, kept up as it goes."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

from odn import Arrival, Truth
from phy.iq.model import iq_fields
from phy.units import MS, US
from ponemu.results.model import OltResult, OltValues, OnuResult
from ponemu.results.trace import Record
from ponemu.run.scoring import events
from ponemu.run.scoring.collisions import CollisionDetector
from ponemu.run.scoring.onu import OnuScore
from ponemu.scenario.names import OLT, PLANT

GRANT_TIMEOUT_PS = 5 * MS
"""How long a grant is remembered, which is longer than any round trip.

A burst that the OLT has not reported by then is lost.
"""


@dataclass
class _OpenGrant:
    """A grant whose burst the OLT has not reported yet."""

    expiry_ps: int
    intended_ps: int | None = None
    sender: str | None = None
    holds_data: bool = False
    packets: list[tuple[str, range]] = field(default_factory=list)


class Scoreboard:
    """Keeps the scores of the OLT and of every ONU.

    `log` is called with the events that only scoring can see, which are deliveries and collisions.
    """

    def __init__(self, measure_from_ps: int, log: Callable[[Record], None]) -> None:
        self.onus: dict[str, OnuScore] = {}
        self._by_serial: defaultdict[str, list[OnuScore]] = defaultdict(list)
        self.collisions = CollisionDetector()
        self._measure_from_ps, self._log = measure_from_ps, log
        self._grants: OrderedDict[int, _OpenGrant] = OrderedDict()
        self._estimates: dict[str, events.OnuEstimated] = {}
        self._olt_estimate = events.OltCalibrated()
        self.service_bytes = 0
        """The periodic traffic that has been delivered while measuring."""
        self.olt_features: tuple[str, ...] = ()
        self._alarms = 0
        self._past_quiet_ps = 0
        self._quiet_windows: list[events.QuietWindowOpened] = []

    def add_onu(self, name: str, onu: OnuScore) -> None:
        """Begin to keep an ONU's score."""
        self.onus[name] = onu
        self._by_serial[onu.serial].append(onu)

    def note_onu_event(
        self, name: str, event: events.ScoredEvent, time_ps: int, loses_power: bool = False
    ) -> None:
        """Score an event that an ONU has logged, perhaps in the step in which it loses power."""
        onu = self.onus[name]
        match event:
            case events.PacketsSent(grant=int(number)):
                sent = onu.packets.dequeue(event.first, event.count)
                self._grant(number, time_ps).packets.append((name, sent))
            case events.StateChanged():
                onu.enter(event.state, event.onu_id, time_ps)
            case events.RegistrationSent():
                onu.attempts += 1
            case events.PacketRange():  # dropped, or sent in no grant
                is_overflow = not (loses_power or isinstance(event, events.PacketsSent))
                onu.packets.drop(event.first, event.count, is_overflow)
            case events.PloamReceived(message="Refuse", reason=int(reason)):
                onu.refusal = reason
            case events.PayloadMissed():
                onu.downstream.note_miss(time_ps)
            case events.ReceiverCalibrated():
                onu.rx_iq = event.rx_iq
            case events.PayloadReceived():
                onu.downstream.note_payload(event, time_ps)
            case events.CodeReceived():
                onu.downstream.note_code(event.code)

    def note_olt_event(self, event: events.ScoredEvent, time_ps: int) -> None:
        """Score an event that the OLT has logged."""
        match event:
            case events.GrantIssued():
                self._grant(event.grant, time_ps).intended_ps = event.arrival_ps
            case events.BurstConcluded():
                self._conclude(event, time_ps)
            case events.PayloadSent():
                for onu in filter(None, map(self._holder_of, event.serials)):
                    onu.downstream.expect_payload(event.end_ps + onu.delay_ps, time_ps)
            case events.OnuEstimated():
                known = self._estimates.get(event.serial.upper(), event)
                update = {key: value for key, value in event if value is not None}
                self._estimates[event.serial.upper()] = known.model_copy(update=update)
            case events.OltCalibrated():
                self._olt_estimate = event
            case events.QuietWindowOpened():
                self._quiet_windows.append(event)
            case events.AlarmRaised():
                self._alarms += 1
            case events.FeaturesOffered():
                self.olt_features = event.offers

    def note_arrival(self, arrival: Arrival, time_ps: int) -> None:
        """Score an upstream transmission by the plant's truth about it."""
        self.collisions.add(arrival)
        if arrival.label.grant is None:
            return
        grant = self._grant(arrival.label.grant, time_ps)
        grant.sender = arrival.node
        if arrival.label.kind == "data":
            grant.holds_data = True
            self.onus[arrival.node].note_data_burst(arrival, grant.intended_ps)

    def settle(self, before_ps: int) -> None:
        """Log the collisions, expire the grants and total the quiet windows before this time."""
        for time_ps, arrival, met in self.collisions.pop_collisions(before_ps):
            label = arrival.label
            fields = {"onu": arrival.node, "grant": label.grant, "subcarrier": label.subcarrier}
            self._log(Record.of(time_ps, PLANT, "collision", fields | {"met": met}))
        while self._grants and next(iter(self._grants.values())).expiry_ps < before_ps:
            for name, sent in self._grants.popitem(last=False)[1].packets:
                self.onus[name].packets.lost += len(sent)
        windows = self._quiet_windows
        while windows and windows[0].start_ps + windows[0].duration_ps < before_ps:
            self._past_quiet_ps += windows.pop(0).duration_ps

    def quiet_time_us(self, now_ps: int) -> float:
        """Return the total time spent in quiet windows so far."""
        begun_ps = (min(now_ps - one.start_ps, one.duration_ps) for one in self._quiet_windows)
        return (self._past_quiet_ps + sum(ps for ps in begun_ps if ps > 0)) / US

    def olt_result(self, truth_of: Callable[[str], Truth]) -> OltResult:
        """Return the OLT's part of the result."""
        truth, estimate = truth_of(OLT), self._olt_estimate
        true_iq: Any = {"tx_iq": iq_fields(truth.tx_iq), "rx_iq": iq_fields(truth.rx_iq)}
        return {
            "estimate": cast(OltValues, estimate.model_dump()),
            "truth": true_iq,
            "alarms": self._alarms,
        }

    def onu_results(self, truth_of: Callable[[str], Truth], now_ps: int) -> dict[str, OnuResult]:
        """Return each ONU's part of the result, by name."""
        results = {}
        for name, onu in self.onus.items():
            estimate = self._estimates.get(onu.serial)
            # Of ONUs that share a serial number, the OLT has measured the one that holds the ID.
            is_shared = len(self._by_serial[onu.serial]) > 1
            if estimate is None or (is_shared and estimate.onu_id != onu.onu_id):
                estimate = events.OnuEstimated(serial=onu.serial)
            results[name] = onu.result(estimate, truth_of(name), now_ps)
        return results

    def _grant(self, number: int, time_ps: int) -> _OpenGrant:
        if number not in self._grants:
            self._grants[number] = _OpenGrant(time_ps + GRANT_TIMEOUT_PS)
        return self._grants[number]

    def _holder_of(self, serial: object) -> OnuScore | None:
        """Return the ONU of a serial number or, of several, one that holds an ONU-ID."""
        onus = self._by_serial.get(str(serial).upper(), [])
        return max(onus, key=lambda onu: onu.onu_id is not None, default=None)

    def _conclude(self, event: events.BurstConcluded, time_ps: int) -> None:
        grant = self._grants.pop(event.grant, None) or _OpenGrant(time_ps)
        end_ps = time_ps - event.waited_ps
        if onu := self.onus[grant.sender] if grant.sender else self._holder_of(event.serial):
            onu.is_heard = not isinstance(event, events.BurstMissed)
            if end_ps >= self._measure_from_ps:
                onu.bursts_missed += not onu.is_heard
                if grant.holds_data:
                    onu.bursts_unread += not onu.is_heard
                    onu.blocks_lost += event.blocks_lost
                    onu.upstream.add(event)
                    self.service_bytes += len(event.delivered) * onu.packet_bytes
        for name, sent in grant.packets:
            if latencies_us := self.onus[name].packets.conclude(sent, event.delivered, end_ps):
                fields = {"sequences": [*latencies_us], "latency_us": [*latencies_us.values()]}
                self._log(Record.of(time_ps, PLANT, "packets_delivered", {"onu": name} | fields))
