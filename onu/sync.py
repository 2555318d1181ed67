"""Finding and following the downstream headers."""

from collections.abc import Callable
from dataclasses import dataclass

from mac.dispatcher import Dispatcher
from mac.header import PackedHeader
from mac.modems.base import Measurement
from mac.profiles import LineProfile
from mac.timing import FRAME_PS, LOST_SYNC_HEADERS, STAGGER_PS
from onu.receiver import Receiver
from phy.fibre import walk_off_ps
from phy.node import Listen
from phy.units import US

EARLY_PS = 1 * US
"""How long before a header the trigger is armed: far more than a fibre drifts during a skip."""


@dataclass(frozen=True)
class HeardFrame:
    """A header as an ONU received it."""

    header: PackedHeader
    arrival_ps: int
    """When the frame began, on the subcarrier at `centre_hz`."""
    centre_hz: float

    def start_ps(self, length_km: float) -> int:
        """Return when the frame began at the channel centre, over this length of fibre."""
        return self.arrival_ps - round(walk_off_ps(length_km, self.centre_hz))


class HeaderSync:
    """Follows the headers. It calls `on_frame` for each, and `on_silence` with the count missed."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        profile: LineProfile,
        receiver: Receiver,
        on_frame: Callable[[HeardFrame], None],
        on_silence: Callable[[int], None],
    ) -> None:
        self._dispatcher, self._profile, self._receiver = dispatcher, profile, receiver
        self._on_frame, self._on_silence = on_frame, on_silence
        self._trigger = profile.downstream.trigger()
        self._missed = 0
        self.subcarrier = receiver.subcarrier
        """Where to listen for the next header."""

    def search(self) -> None:
        """Take the next light that comes, whenever it comes."""
        self._arm(self._dispatcher.now_ps)

    def _arm(self, from_ps: int) -> None:
        if self.subcarrier != self._receiver.subcarrier:
            self._receiver.tune(self.subcarrier)
        listen = Listen("header", from_ps, 2 * STAGGER_PS, (self._receiver.band,), self._trigger)
        self._receiver.receive_header(listen, self._on_header)

    def _on_header(self, data: bytes | None, measurement: Measurement | None) -> None:
        self._receiver.offset_hz = measurement.offset_hz if measurement else None
        frame = self._decode(data, measurement) if data and measurement else None
        if frame is None:
            self.search()
            return
        self._missed = 0
        self._receiver.pull_in()
        self._on_frame(frame)

        parameters = frame.header.parameters
        next_frame_ps = frame.arrival_ps + parameters.gap_frames * FRAME_PS
        delay_ps = self._profile.downstream.header_delay_ps(self.subcarrier)
        self._arm(next_frame_ps + delay_ps - EARLY_PS)
        self._await_header(next_frame_ps + 3 * STAGGER_PS, parameters.longest_gap_frames * FRAME_PS)

    def _decode(self, data: bytes, measurement: Measurement) -> HeardFrame | None:
        header = PackedHeader.of(data)
        if header is None or header.parameters.profile_id != self._profile.wire_id:
            return None
        delay_ps = self._profile.downstream.header_delay_ps(self._receiver.subcarrier)
        arrival_ps = measurement.capture_start_ps + round(measurement.delay_ps) - delay_ps
        return HeardFrame(header, arrival_ps, self._receiver.centre_hz)

    def _await_header(self, overdue_ps: int, longest_gap_ps: int) -> None:
        """Count missed headers. One may have announced a skip, so the next is due only after it."""

        def overdue() -> None:
            self._missed += 1
            if self._missed == 1:
                home_ps = overdue_ps + (LOST_SYNC_HEADERS - 1) * FRAME_PS
                self._dispatcher.set_timer("home", home_ps, self._listen_at_home)
            self._on_silence(self._missed)
            if self.subcarrier != self._receiver.subcarrier:
                self.search()
            self._await_header(overdue_ps + longest_gap_ps, longest_gap_ps)

        self._dispatcher.set_timer("overdue", overdue_ps, overdue)

    def _listen_at_home(self) -> None:
        """Leave a silent subcarrier: an OLT that has given this ONU up lights only the home one."""
        home = self._profile.downstream.home
        if self._missed and self._receiver.subcarrier != home:
            self.subcarrier = home
            self.search()
