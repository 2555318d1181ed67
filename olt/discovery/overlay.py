"""Discovery beside running traffic: weak codes, then weak serial numbers, in their own band."""

from collections import Counter, deque
from dataclasses import dataclass
from functools import partial

from mac.header import BROADCAST_ALLOC_ID, GrantKind
from mac.messages import RefusalReason, RegistrationResponse
from mac.ploam import PLOAM_BYTES
from mac.timing import RESPONSE_PS
from olt.converters import Converters
from olt.discovery.base import Discovery
from olt.discovery.crowd import Crowd
from olt.line import Line
from olt.members.member import Newcomer
from olt.members.roster import Roster
from olt.members.tracking import Precision
from olt.scheduling.frame import Frame
from phy.block import Block
from phy.node import Listen
from phy.units import NS

MARGIN_PS = 100 * NS
ALIGNED_PS = 5 * NS
ALIGNED_HZ = 5e6
SERIAL_NUMBER_PRECISION = Precision(timing_ps=50.0, frequency_hz=0.25e6)


@dataclass(frozen=True)
class Candidate:
    """A detection whose sender is still nameless."""

    window: int
    code: int
    round_trip_ps: int
    offset_hz: float


class OverlayDiscovery(Discovery):
    def __init__(self, line: Line, converters: Converters, roster: Roster, crowd: Crowd) -> None:
        super().__init__(line, converters, roster, crowd)
        self._scheme = line.profile.registration
        self._band_free_ps = 0
        self._searched_window = self.answered_window
        self._unanswered: deque[Candidate] = deque()
        self._awaited_serials = 0

    @property
    def is_busy(self) -> bool:
        return bool(self._unanswered or self._awaited_serials)

    def plan(self, frame: Frame) -> None:
        if self._wants_window(frame):
            self._open_window(frame)
        while self._unanswered and frame.has_room:
            self._answer(frame, self._unanswered.popleft())
        if not self._unanswered:
            self.answered_window = self._searched_window

    def _open_window(self, frame: Frame) -> None:
        """Only while the band is free, so no signal can be taken for one of another window."""
        reach, asked_ps = self._line.reach, frame.start_ps + RESPONSE_PS
        start_ps = asked_ps + reach.shortest_round_trip_ps
        if start_ps < self._band_free_ps:
            return
        duration_ps = reach.spread_ps + self._scheme.duration_ps
        self._band_free_ps = start_ps + duration_ps
        self._note_window(frame)
        frame.grant(BROADCAST_ALLOC_ID, GrantKind.REGISTRATION, 0)
        listen = Listen(f"window:{frame.number}", start_ps, duration_ps, (self._scheme.band,))
        search = partial(self._search, frame.number, asked_ps, self._crowd.codes)
        self._line.dispatcher.listen(listen, search)

    def _search(self, window: int, asked_ps: int, codes: int, bands: tuple[Block, ...]) -> None:
        capture = bands[0]
        detections = self._line.detect(capture, codes)
        senders = Counter(detection.code for detection in detections)
        for found in detections:
            measured_ps = capture.start_ps - asked_ps + found.delay_ps - self._scheme.lead_ps
            round_trip_ps = round(self._round_trip_ps(measured_ps, self._scheme.band.centre_hz))
            if senders[found.code] == 1 and self._line.reach.covers(round_trip_ps):
                self._unanswered.append(
                    Candidate(window, found.code, round_trip_ps, found.offset_hz)
                )
        self._searched_window = window
        self._crowd.count_window(codes, list(senders.values()))
        found_fields = [
            {
                "code": found.code,
                "delay_ns": found.delay_ps / NS,
                "offset_mhz": found.offset_hz / 1e6,
                "snr_db": found.snr_db,
            }
            for found in detections
        ]
        self._line.dispatcher.log(
            "window_searched", window=window, codes=codes, detections=found_fields
        )

    def _answer(self, frame: Frame, candidate: Candidate) -> None:
        alloc_id = self._roster.new_alloc_id()
        delay_ps = self._line.reach.longest_round_trip_ps - candidate.round_trip_ps
        frame.say(
            RegistrationResponse(
                candidate.window, candidate.code, alloc_id, delay_ps, candidate.offset_hz
            )
        )
        wait_ps = max(self._band_free_ps + MARGIN_PS - frame.upstream_start_ps, 0)
        offset_ps = -(-wait_ps // NS) * NS
        due_ps = frame.upstream_start_ps + offset_ps
        duration_ps = self._scheme.serial_modem.duration_ps(PLOAM_BYTES)
        self._band_free_ps = due_ps + duration_ps + MARGIN_PS

        number = frame.grant(alloc_id, GrantKind.SERIAL_NUMBER, offset_ps)
        frame.log_grant(number, GrantKind.SERIAL_NUMBER, due_ps, duration_ps)
        band = self._scheme.serial_band
        listen = Listen(
            f"serial:{number}", due_ps - MARGIN_PS, duration_ps + 2 * MARGIN_PS, (band,)
        )
        self._line.dispatcher.listen(listen, partial(self._confirm, candidate, alloc_id))
        self._awaited_serials += 1

    def _confirm(self, candidate: Candidate, alloc_id: int, bands: tuple[Block, ...]) -> None:
        self._awaited_serials -= 1
        heard = self._scheme.serial_modem.demodulate(
            bands[0], PLOAM_BYTES, candidate.code, offset_hz=candidate.offset_hz
        )
        message = None if heard is None else self._serial_number([heard.data])
        if heard is None or message is None:
            self._roster.refuse(alloc_id, RefusalReason.NOT_HEARD)
            self._crowd.count_failure()
            return
        late_ps = heard.delay_ps - MARGIN_PS
        if abs(late_ps) > ALIGNED_PS or abs(heard.offset_hz - candidate.offset_hz) > ALIGNED_HZ:
            self._roster.refuse(alloc_id, RefusalReason.MISALIGNED)
            self._crowd.count_failure()
            return
        self._crowd.expect_newcomers()  # others may have been hidden under the same code
        self._roster.admit(
            Newcomer(
                message.serial,
                alloc_id,
                candidate.window,
                candidate.round_trip_ps + late_ps,
                heard.offset_hz,
                SERIAL_NUMBER_PRECISION,
            )
        )
