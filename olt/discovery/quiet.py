"""The conventional way: all grants are withheld while unranged ONUs send at full power."""

from collections.abc import Callable
from functools import partial

from mac.burst import BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS
from mac.header import BROADCAST_ALLOC_ID, GrantKind
from mac.messages import RangingRequest, RefusalReason
from mac.timing import RANDOM_DELAY_PS, RESPONSE_PS
from olt.converters import Converters, HeardBurst
from olt.discovery.base import Discovery
from olt.discovery.crowd import Crowd
from olt.line import Line
from olt.members.member import Newcomer
from olt.members.roster import Roster
from olt.members.tracking import Precision
from olt.scheduling.frame import Frame
from phy.units import US

TAIL_PS = 5 * US
"""The least room for the last burst. At 20 km the windows are the standard's 250 and 202 µs."""

BREATH_PS = 40 * US
"""Traffic flows for at least this long between two quiet windows."""

RANGING_SYMBOLS = 8192
"""Long enough to average the lasers' phase walk out of the frequency estimate."""


class QuietDiscovery(Discovery):
    def __init__(self, line: Line, converters: Converters, roster: Roster, crowd: Crowd) -> None:
        super().__init__(line, converters, roster, crowd)
        self._plan = line.profile.upstream
        self._quiet_until_ps = 0
        self._is_listening = False
        self._unranged_codes: list[int] = []

    @property
    def is_busy(self) -> bool:
        return bool(self._unranged_codes)

    def plan(self, frame: Frame) -> None:
        if frame.upstream_start_ps < self._quiet_until_ps + BREATH_PS:
            return
        if self._unranged_codes:
            self._range(frame)
        elif self._wants_window(frame) and not self._is_listening:
            self._open_window(frame)

    def _open_window(self, frame: Frame) -> None:
        symbols = BURST_HEADER_SYMBOLS + PLOAM_SYMBOLS
        if (
            self._hush(frame, BROADCAST_ALLOC_ID, GrantKind.QUIET_WINDOW, symbols, self._note)
            is None
        ):
            return
        if self._window_frame >= 0:
            self.answered_window = self._window_frame
        self._note_window(frame)
        self._is_listening = True
        self._line.dispatcher.set_timer("quiet window", self._quiet_until_ps, self._close_window)

    def _close_window(self) -> None:
        self._is_listening = False
        self._crowd.count_window(self._crowd.codes, [])

    def _note(self, asked_ps: int, heard: HeardBurst | None) -> None:
        self._crowd.expect_newcomers()
        if message := self._serial_number(heard.burst.ploams if heard else []):
            self._unranged_codes.append(message.code)
        else:
            self._line.dispatcher.log("serial_number_garbled", window=self._window_frame)

    def _range(self, frame: Frame) -> None:
        alloc_id = self._roster.new_alloc_id()
        answers: list[Newcomer] = []
        measure = partial(self._measure, alloc_id, self._window_frame, answers)
        if self._hush(frame, alloc_id, GrantKind.RANGING, RANGING_SYMBOLS, measure) is None:
            return
        frame.say(RangingRequest(self._window_frame, self._unranged_codes.pop(0), alloc_id))

        def conclude() -> None:
            if len(answers) == 1:
                self._roster.admit(answers[0])
            else:  # with two answers, either could have the other's delay
                self._roster.refuse(alloc_id, RefusalReason.NOT_HEARD)

        self._line.dispatcher.set_timer(f"ranging:{alloc_id}", self._quiet_until_ps, conclude)

    def _measure(
        self,
        alloc_id: int,
        window: int,
        answers: list[Newcomer],
        asked_ps: int,
        heard: HeardBurst | None,
    ) -> None:
        if heard is None or heard.reception.symbols.shape[1] < RANGING_SYMBOLS:
            return  # not an answer, but a stray from beyond the reach
        if message := self._serial_number(heard.burst.ploams):
            home_hz = self._plan.centres_hz[self._plan.home]
            round_trip_ps = self._round_trip_ps(heard.delay_after_ps(asked_ps), home_hz)
            duration_ps = self._line.profile.upstream_modem.duration_ps(RANGING_SYMBOLS)
            precision = Precision.of_burst(self._line.profile, duration_ps, heard.reception.snr_db)
            offset_hz = heard.reception.offset_hz
            answers.append(
                Newcomer(message.serial, alloc_id, window, round_trip_ps, offset_hz, precision)
            )

    def _hush(
        self,
        frame: Frame,
        alloc_id: int,
        kind: GrantKind,
        symbols: int,
        on_burst: Callable[[int, HeardBurst | None], None],
    ) -> int | None:
        """Keep every subcarrier free for a burst from any distance. Returns when that begins.

        `on_burst` gets each burst heard, and when one from a fibre of no length would have begun.
        """
        reach, dispatcher = self._line.reach, self._line.dispatcher
        random_ps = RANDOM_DELAY_PS if kind is GrantKind.QUIET_WINDOW else 0
        tail_ps = max(TAIL_PS, self._line.profile.upstream_modem.duration_ps(symbols) + US)
        duration_ps = -(-(reach.spread_ps + random_ps + tail_ps) // US) * US
        everything = tuple(self._plan.subcarriers)
        start_ps = frame.reserve(everything, duration_ps, latest_ps=frame.upstream_end_ps)
        if start_ps is None:
            return None
        self._quiet_until_ps = end_ps = start_ps + duration_ps
        asked_ps = start_ps - reach.shortest_round_trip_ps
        offset_ps = asked_ps - frame.start_ps - RESPONSE_PS
        number = frame.grant(alloc_id, kind, offset_ps, self._plan.home, symbols)
        dispatcher.log("quiet_window", kind=kind.label, start_ps=start_ps, duration_ps=duration_ps)

        def arm(from_ps: int) -> None:
            trigger = self._plan.trigger(until_ps=end_ps)
            self._converters.await_light(
                f"quiet:{number % 2**16}", self._plan.home, from_ps, trigger, hear
            )

        def hear(heard: HeardBurst | None) -> None:
            on_burst(asked_ps, heard)
            if dispatcher.now_ps < end_ps:
                arm(dispatcher.now_ps)

        arm(start_ps)
        return start_ps
