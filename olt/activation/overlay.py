"""Discovery beside running traffic: weak codes, then weak serial numbers, in their own band."""

from collections import Counter
from functools import partial

from mac.header import BROADCAST_ALLOC_ID, INVITES_SHIFTS, GrantKind
from mac.messages import RegistrationResponse
from mac.ploam import PLOAM_BYTES
from mac.tampering import REGISTRATION
from mac.timing import RESPONSE_PS
from olt.activation.discovery import Discovery
from olt.context import OltContext
from olt.frame.builder import FrameBuilder, Slot
from olt.onus.context import Candidate
from olt.onus.link_control import Ranging
from olt.onus.states import ServingEvent, ServingState
from olt.onus.table import OnuTable
from olt.onus.tracking import Precision
from olt.transceiver import Transceiver
from phy.block import Block
from phy.node import Listen
from phy.units import NS

SERIAL_MARGIN_PS = 100 * NS
"""The capture of a serial number reaches this far beyond each end of its slot."""

ALIGNED_PS, ALIGNED_HZ = 5 * NS, 5e6
"""A serial number further than this from its time or frequency is not from the ONU detected."""

SERIAL_NUMBER_PRECISION = Precision(timing_ps=50.0, frequency_hz=0.25e6)


class OverlayDiscovery(Discovery):
    """Xu's activation, which needs no quiet window: it uses a band that carries no data."""

    def __init__(self, context: OltContext, transceiver: Transceiver, onus: OnuTable) -> None:
        super().__init__(context, transceiver, onus)
        self._scheme = context.profile.registration
        self._band_free_ps = 0
        self._searched_window = self.answered_window

    def plan(self, frame: FrameBuilder) -> None:
        """Open a window if one is due, and ask the ONUs detected for their serial numbers."""
        if self._wants_window(frame):
            self._open_window(frame)
        for candidate in self._candidates:
            if candidate.state is ServingState.DETECTED:
                if not frame.has_room:
                    return
                self._respond(frame, candidate)
        self.answered_window = self._searched_window

    def _open_window(self, frame: FrameBuilder) -> None:
        """Open it only while the band is free, so no signal is taken for another window's."""
        reach, asked_ps = self._context.reach, frame.start_ps + RESPONSE_PS
        start_ps = asked_ps + reach.shortest_round_trip_ps
        if start_ps < self._band_free_ps:
            return
        duration_ps = reach.spread_ps + self._scheme.duration_ps
        self._band_free_ps = start_ps + duration_ps
        self._note_window(frame)
        self._context.window_end_ps = self._band_free_ps
        # After a collision, ONUs went unheard for that reason, and shifts would only add noise.
        form = 0 if self._contention.has_collisions else INVITES_SHIFTS
        frame.add_grant(BROADCAST_ALLOC_ID, GrantKind.REGISTRATION, 0, form=form)
        listen = Listen(f"window:{frame.number}", start_ps, duration_ps, (self._scheme.band,))
        search = partial(self._search, frame.number, asked_ps, self._contention.codes)
        self._dispatcher.listen(listen, search)

    def _search(self, window: int, asked_ps: int, codes: int, bands: tuple[Block, ...]) -> None:
        capture = bands[0]
        detections = self._context.detect(capture, codes)
        detections = [
            one for one in detections if not self._context.tamperer.drops(REGISTRATION, None)
        ]
        senders = Counter(detection.code for detection in detections)
        for found in detections:
            measured_ps = capture.start_ps - asked_ps + found.delay_ps - self._scheme.lead_ps
            round_trip_ps = round(self._round_trip_ps(measured_ps, self._scheme.band.centre_hz))
            if senders[found.code] == 1 and self._context.reach.covers(round_trip_ps):
                self._candidates.append(
                    Candidate(window, found.code, round_trip_ps, found.offset_hz)
                )
        self._searched_window = window
        self._contention.count_window(codes, list(senders.values()))
        found_fields = [
            {
                "code": found.code,
                "delay_ns": found.delay_ps / NS,
                "offset_mhz": found.offset_hz / 1e6,
                "snr_db": found.snr_db,
            }
            for found in detections
        ]
        self._dispatcher.log("window_searched", window=window, codes=codes, detections=found_fields)

    def _respond(self, frame: FrameBuilder, candidate: Candidate) -> None:
        """Send the ONU its delay, and grant it a slot for its serial number."""
        self._request_serial(candidate, alloc_id := self._onus.new_alloc_id())
        delay_ps = self._context.reach.longest_round_trip_ps - candidate.round_trip_ps
        attempt = candidate.window, candidate.code
        frame.add_ploam(RegistrationResponse(*attempt, alloc_id, delay_ps, candidate.offset_hz))

        wait_ps = max(self._band_free_ps + SERIAL_MARGIN_PS - frame.upstream_start_ps, 0)
        due_ps = frame.upstream_start_ps + -(-wait_ps // NS) * NS
        slot = Slot(None, due_ps, self._scheme.serial_modem.duration_ps(PLOAM_BYTES))
        self._band_free_ps = slot.end_ps + SERIAL_MARGIN_PS
        frame.grant_slot(slot, alloc_id, GrantKind.SERIAL_NUMBER)
        bands, confirm = (self._scheme.serial_band,), partial(self._confirm, candidate)
        self._transceiver.capture("serial", slot, bands, confirm, SERIAL_MARGIN_PS)

    def _confirm(self, candidate: Candidate, bands: tuple[Block, ...]) -> None:
        self._candidates.remove(candidate)
        heard = self._scheme.serial_modem.demodulate(
            bands[0], PLOAM_BYTES, candidate.code, offset_hz=candidate.offset_hz
        )
        message = None if heard is None else self._serial_number([heard.data])
        if heard is None or message is None:
            self._onus.refuse(candidate, ServingEvent.UNANSWERED)
            self._contention.count_failure()
            return
        late_ps = heard.delay_ps - SERIAL_MARGIN_PS
        if abs(late_ps) > ALIGNED_PS or abs(heard.offset_hz - candidate.offset_hz) > ALIGNED_HZ:
            self._onus.refuse(candidate, ServingEvent.MISALIGNED)
            self._contention.count_failure()
            return
        self._contention.expect_newcomers()  # others may have been hidden under the same code
        laser_offset_hz = heard.offset_hz - message.shift_hz
        measured = candidate.round_trip_ps + late_ps, laser_offset_hz, SERIAL_NUMBER_PRECISION
        self._onus.admit(candidate, Ranging(message.serial, *measured))
