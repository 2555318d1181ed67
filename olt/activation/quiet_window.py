"""Discovery the conventional way: all grants are withheld while new ONUs send at full power."""

from collections.abc import Callable
from functools import partial

from mac.burst import BURST_HEADER_SYMBOLS, PLOAM_SYMBOLS
from mac.header import BROADCAST_ALLOC_ID, GrantKind
from mac.messages import RangingRequest
from mac.modems.base import HeardBurst
from mac.tampering import REGISTRATION
from mac.timing import RANDOM_DELAY_PS, RESPONSE_PS
from olt.activation.discovery import Discovery
from olt.context import OltContext
from olt.frame.builder import FrameBuilder
from olt.onus.context import Candidate
from olt.onus.link_control import Ranging
from olt.onus.states import ServingEvent
from olt.onus.table import OnuTable
from olt.onus.tracking import Precision
from olt.transceiver import Transceiver
from phy.units import US

TAIL_PS = 5 * US
"""The least room for the last burst. At 20 km the windows are the standard's 250 and 202 µs."""

TRAFFIC_GAP_PS = 40 * US
"""Traffic flows for at least this long between two quiet windows."""

RANGING_SYMBOLS = 8192
"""A ranging burst is long enough to average phase noise out of the frequency estimate."""


class QuietWindowDiscovery(Discovery):
    """The activation of XGS-PON: a window for serial numbers, then one to range each ONU."""

    def __init__(self, context: OltContext, transceiver: Transceiver, onus: OnuTable) -> None:
        super().__init__(context, transceiver, onus)
        self._plan, self._modem = context.profile.upstream, context.profile.upstream_modem
        self._quiet_until_ps = 0
        self._is_listening = False

    def plan(self, frame: FrameBuilder) -> None:
        """Range the next ONU that was heard, or else open a window if one is due."""
        if frame.upstream_start_ps < self._quiet_until_ps + TRAFFIC_GAP_PS:
            return
        if self._candidates:
            self._range(frame, self._candidates[0])
        elif self._wants_window(frame) and not self._is_listening:
            self._open_window(frame)

    def _open_window(self, frame: FrameBuilder) -> None:
        kind, symbols = GrantKind.QUIET_WINDOW, BURST_HEADER_SYMBOLS + PLOAM_SYMBOLS
        if not self._withhold_grants(frame, BROADCAST_ALLOC_ID, kind, symbols, self._detect):
            return
        if self._window_frame >= 0:
            self.answered_window = self._window_frame
        self._note_window(frame)
        self._is_listening = True
        self._dispatcher.set_timer("quiet window", self._quiet_until_ps, self._close_window)

    def _close_window(self) -> None:
        self._is_listening = False
        self._contention.count_window(self._contention.codes, [])

    def _detect(self, asked_ps: int, heard: HeardBurst | None) -> None:
        if heard and self._context.tamperer.drops(REGISTRATION, None):
            return
        self._contention.expect_newcomers()
        if message := self._serial_number(heard.burst.ploams if heard else []):
            self._candidates.append(Candidate(self._window_frame, message.code))
        else:
            self._dispatcher.log("serial_number_garbled", window=self._window_frame)

    def _range(self, frame: FrameBuilder, candidate: Candidate) -> None:
        alloc_id = self._onus.new_alloc_id()
        answers: list[Ranging] = []
        measure = partial(self._measure, answers)
        if not self._withhold_grants(frame, alloc_id, GrantKind.RANGING, RANGING_SYMBOLS, measure):
            return
        self._candidates.remove(candidate)
        self._request_serial(candidate, alloc_id)
        frame.add_ploam(RangingRequest(candidate.window, candidate.code, alloc_id))

        def conclude() -> None:
            if len(answers) == 1:
                self._onus.admit(candidate, answers[0])
            else:  # with two answers, either could have the other's delay
                self._onus.refuse(candidate, ServingEvent.UNANSWERED)

        self._dispatcher.set_timer(f"ranging:{alloc_id}", self._quiet_until_ps, conclude)

    def _measure(self, answers: list[Ranging], asked_ps: int, heard: HeardBurst | None) -> None:
        if heard is None or heard.measurement.symbol_count < RANGING_SYMBOLS:
            return  # not an answer, but a stray from beyond the reach
        if message := self._serial_number(heard.burst.ploams):
            home_hz, measured = self._plan.centres_hz[self._plan.home], heard.measurement
            round_trip_ps = self._round_trip_ps(measured.delay_after_ps(asked_ps), home_hz)
            duration_ps = self._modem.duration_ps(RANGING_SYMBOLS)
            precision = Precision.of_burst(self._context.profile, duration_ps, measured.snr_db)
            answers.append(Ranging(message.serial, round_trip_ps, measured.offset_hz, precision))

    def _withhold_grants(
        self,
        frame: FrameBuilder,
        alloc_id: int,
        kind: GrantKind,
        symbols: int,
        on_burst: Callable[[int, HeardBurst | None], None],
    ) -> bool:
        """Keep every subcarrier free for a burst from any distance, and say whether that fitted.

        `on_burst` gets each burst heard, and when one from a fibre of no length would have begun.
        """
        reach, dispatcher, home = self._context.reach, self._dispatcher, self._plan.home
        random_ps = RANDOM_DELAY_PS if kind is GrantKind.QUIET_WINDOW else 0
        tail_ps = max(TAIL_PS, self._modem.duration_ps(symbols) + US)
        duration_ps = -(-(reach.spread_ps + random_ps + tail_ps) // US) * US
        slot = frame.find_slot(self._plan.outward, duration_ps)
        if slot is None:
            return False
        frame.reserve(slot)
        start_ps, self._quiet_until_ps = slot.start_ps, slot.end_ps
        asked_ps = start_ps - reach.shortest_round_trip_ps
        offset_ps = asked_ps - frame.start_ps - RESPONSE_PS
        tag = f"quiet:{frame.add_grant(alloc_id, kind, offset_ps, home, symbols) % 2**16}"
        dispatcher.log("quiet_window", kind=kind.label, start_ps=start_ps, duration_ps=duration_ps)

        def hear(heard: HeardBurst | None) -> None:
            on_burst(asked_ps, heard)
            if dispatcher.now_ps < slot.end_ps:
                self._transceiver.await_light(tag, home, dispatcher.now_ps, slot.end_ps, hear)

        self._transceiver.await_light(tag, home, start_ps, slot.end_ps, hear)
        return True
