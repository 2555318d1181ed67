"""One granted burst, from its place in the header to what the OLT learns from it."""

from collections.abc import Callable
from dataclasses import dataclass

from mac.header import GrantKind
from mac.link import LinkSettings
from mac.messages import (
    Acknowledgment,
    EvmReport,
    HubIqReport,
    HubRippleReport,
    Message,
    ServiceReport,
)
from olt.converters import Converters, HeardBurst
from olt.line import Line
from olt.members.member import Member, Phase
from olt.members.roster import Roster
from olt.members.tracking import Precision
from olt.scheduling.frame import Frame
from olt.scheduling.surveys import Surveys


@dataclass
class Granted:
    """A burst that is due. Once it is past, `sent_with` is set if it was heard."""

    member: Member
    frame_number: int
    number: int
    subcarrier: int
    due_ps: int
    duration_ps: int
    sent_with: LinkSettings | None = None
    on_past: Callable[[], None] | None = None


class Bursts:
    def __init__(
        self, line: Line, converters: Converters, roster: Roster, surveys: Surveys
    ) -> None:
        self._line, self._converters = line, converters
        self._roster, self._surveys = roster, surveys
        self._plan = line.profile.upstream

    def grant(
        self,
        frame: Frame,
        member: Member,
        kind: GrantKind,
        symbols: int,
        earliest_ps: int = 0,
        latest_ps: int | None = None,
    ) -> Granted | None:
        """Grant a control or data burst and listen for it. None if the frame has no time left."""
        subcarrier = member.subcarrier if kind is GrantKind.DATA else self._plan.home
        is_clean = member.is_calibrated and self._converters.receives_cleanly(subcarrier)
        needed = (
            (subcarrier,) if is_clean and kind is GrantKind.DATA else self._plan.pair(subcarrier)
        )
        duration_ps = self._line.profile.upstream_modem.duration_ps(symbols)
        latest_ps = frame.upstream_end_ps if latest_ps is None else latest_ps
        due_ps = frame.reserve(needed, duration_ps, earliest_ps, latest_ps)
        if due_ps is None:
            return None
        offset_ps = due_ps - frame.upstream_start_ps
        number = frame.grant(member.alloc_id, kind, offset_ps, subcarrier, symbols)
        frame.log_grant(number, kind, due_ps, duration_ps, subcarrier, member.serial)
        member.granted_frame = frame.number
        granted = Granted(member, frame.number, number, subcarrier, due_ps, duration_ps)
        self._converters.expect_burst(
            f"burst:{number}",
            subcarrier,
            due_ps,
            duration_ps,
            lambda heard: self._conclude(granted, heard),
            offset_hz=member.steering.offset.predict(due_ps) + member.link.current.laser_hz,
            length_km=member.steering.length_km,
        )
        return granted

    def send_settings(self, frame: Frame, member: Member) -> None:
        """In the header that holds its grant, so that the ONU gets both or neither."""
        for message in member.link.unconfirmed_messages():
            frame.say(message, member.onu_id, member.link.number)

    def _conclude(self, granted: Granted, heard: HeardBurst | None) -> None:
        member, log = granted.member, self._line.dispatcher.log
        identity = {"grant": granted.number, "serial": member.serial, "onu_id": member.onu_id}
        if heard is None or heard.burst.header.onu_id != member.onu_id:
            log("burst_missed", **identity)
            self._roster.note_miss(member)
        else:
            burst = heard.burst
            log(
                "burst_received",
                **identity,
                delivered=burst.delivered,
                bits=burst.bits,
                bit_errors=burst.bit_errors,
                symbols=burst.symbols,
                error_energy=burst.error_energy,
            )
            if member.phase is not Phase.GONE:
                self._learn(granted, heard)
        if granted.on_past:
            granted.on_past()

    def _learn(self, granted: Granted, heard: HeardBurst) -> None:
        member, reception, preface = granted.member, heard.reception, heard.burst.header
        self._roster.note_burst(member, granted.frame_number)
        member.backlog_symbols = preface.backlog_symbols
        granted.sent_with = sent_with = member.link.confirm(preface.revision)
        if sent_with is not None and sent_with.equalisation_ps is not None:
            late_ps, snr_db = heard.delay_after_ps(granted.due_ps), reception.snr_db
            precision = Precision.of_burst(self._line.profile, granted.duration_ps, snr_db)
            member.steering.measure(
                sent_with, granted.due_ps, late_ps, reception.offset_hz, snr_db, precision
            )
            member.steering.log_estimate(member.onu_id)
            if member.phase is Phase.OPERATING:
                member.steering.raise_drift_alarms(sent_with, late_ps)
        for data in heard.burst.ploams:
            if ploam := self._line.read(data, member.serial):
                self._obey(member, ploam.message)

    def _obey(self, member: Member, message: Message) -> None:
        match message:
            case ServiceReport():
                member.service = message
            case EvmReport():
                member.evm_report = message
            case HubIqReport() | HubRippleReport():
                self._surveys.take_report(member, message)
            case Acknowledgment() if member.phase is Phase.RELEASING:
                self._roster.free(member, "acknowledged")
