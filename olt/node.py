"""The OLT: it fills and sends one frame after another."""

from collections.abc import Sequence

from mac.header import FrameHeader, FrameParameters
from mac.timing import FRAME_PS
from olt.config import OltConfig
from olt.converters import Converters
from olt.discovery.base import Discovery
from olt.discovery.crowd import Crowd
from olt.discovery.overlay import OverlayDiscovery
from olt.discovery.quiet import QuietDiscovery
from olt.line import Line, WindowDetector
from olt.members.codes import CodeBook
from olt.members.roster import Roster
from olt.scheduling.bursts import Bursts
from olt.scheduling.calendar import Calendar
from olt.scheduling.exchanges import Exchanges
from olt.scheduling.frame import Frame
from olt.scheduling.pacing import Pacer
from olt.scheduling.payloads import Payloads
from olt.scheduling.surveys import Surveys
from olt.scheduling.traffic import Traffic
from olt.watch import RogueWatch
from phy.block import Block
from phy.modem.coding import encode_codeword
from phy.node import PROCESSING_LATENCY_PS, Action, Command, Input, Label, Packet
from phy.units import MS, NS

DISCOVERIES: dict[str, type[Discovery]] = {
    "overlay": OverlayDiscovery,
    "quiet_window": QuietDiscovery,
}


class Olt:
    """A `detector` takes the place of the one that `config` names."""

    def __init__(self, config: OltConfig, *, detector: WindowDetector | None = None) -> None:
        self.config = config
        self._line = line = Line(config, detector)
        self._converters = converters = Converters(line)
        self._crowd = crowd = Crowd(min(config.codes, line.profile.registration.max_codes))
        self._roster = roster = Roster(line, crowd)
        self._discovery = DISCOVERIES[config.activation](line, converters, roster, crowd)
        self._surveys = Surveys(line, converters, roster)
        bursts = Bursts(line, converters, roster, self._surveys)
        self._exchanges = Exchanges(line, converters, roster, bursts)
        self._traffic = Traffic(line, roster, bursts)
        self._codes = CodeBook(line, roster)
        self._payloads = Payloads(line, converters, roster, self._surveys, self._codes)
        self._watch = RogueWatch(line, converters, roster)
        self._pacer = Pacer(line.reach.exchange_frames)
        self._longest_gap_frames = min(
            max(round(config.idle_poll_ms * MS) // FRAME_PS, 1), 2**32 - 1
        )
        self._frame_number = 0

    def step(self, now_ps: int, inputs: Sequence[Input]) -> list[Action]:
        dispatcher = self._line.dispatcher
        dispatcher.now_ps = now_ps
        for item in inputs:
            if isinstance(item, Command):
                self._obey_operator(item)
            elif not isinstance(item, Packet):
                dispatcher.dispatch(item)
        return dispatcher.take_actions()

    def _obey_operator(self, command: Command) -> None:
        roster = self._roster
        orders = {
            "deactivate": roster.deactivate,
            "disable": roster.disable,
            "enable": roster.enable,
        }
        if command.name in orders:
            serial = str(command.arguments["serial"])
            orders[command.name](serial[:4] + serial[4:].upper())
        elif command.name == "power_on" and self._frame_number == 0:
            self._send_frame(-(-(self._line.dispatcher.now_ps + PROCESSING_LATENCY_PS) // NS) * NS)

    def _send_frame(self, start_ps: int) -> None:
        self._line.upstream_calendar.forget_before(start_ps)
        self._exchanges.promote()
        self._surveys.place_leaves()
        self._codes.update()
        pace = self._pacer.next(self._allowed_gap_frames())
        frame = Frame(self._line, self._frame_number, start_ps, pace.polling)
        if pace.granting:
            self._fill(frame)
        self._send_header(frame, pace.gap_frames)

        self._frame_number += 1
        next_ps = start_ps + pace.gap_frames * FRAME_PS
        due_ps = next_ps - PROCESSING_LATENCY_PS
        self._line.dispatcher.set_timer("frame", due_ps, lambda: self._send_frame(next_ps))

    def _allowed_gap_frames(self) -> int:
        if self._crowd.is_expected or self._discovery.is_busy or self._roster.is_busy:
            return 1
        return int(min(self._longest_gap_frames, self._traffic.longest_rest_ps() / FRAME_PS))

    def _fill(self, frame: Frame) -> None:
        """In order of precedence: traffic comes before joining, unless a quiet window is due."""
        self._roster.plan(frame)
        self._discovery.plan(frame)
        self._traffic.plan(frame)
        self._exchanges.plan(frame)
        self._traffic.plan_backlogs(frame)
        self._watch.plan(frame)
        downstream = Calendar()
        self._surveys.plan(frame, downstream)
        self._payloads.plan(frame, downstream)

    def _send_header(self, frame: Frame, gap_frames: int) -> None:
        profile, reach = self._line.profile, self._line.reach
        parameters = FrameParameters(
            profile_id=profile.wire_id,
            frame=frame.number,
            gap_frames=gap_frames,
            longest_gap_frames=self._longest_gap_frames,
            longest_round_trip_ns=reach.longest_round_trip_ps // NS,
            to1_frames=reach.to1_frames,
            to2_frames=reach.to2_frames,
            lease_frames=min(reach.lease_frames, 2**16 - 1),
            codes=self._crowd.codes,
            back_off_windows=self._crowd.back_off_windows,
            answered_window=self._discovery.answered_window,
        )
        header = FrameHeader(parameters, tuple(frame.grants), tuple(frame.ploams))
        plan, modem = profile.downstream, profile.downstream_modem
        samples = modem.modulate(encode_codeword(header.pack()))
        lit = {plan.home}.union(*(member.link.downstream_subcarriers for member in self._roster))
        for subcarrier in sorted(lit):
            start_ps = frame.start_ps + plan.header_delay_ps(subcarrier)
            block = Block(start_ps, modem.rate_hz, plan.centres_hz[subcarrier], samples)
            self._converters.send([block], Label("header", subcarrier))
