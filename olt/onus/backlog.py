"""The OLT's estimate of how many packets wait in an ONU."""

import math
from collections import deque
from typing import NamedTuple

from mac.config import MAX_PACKET_BYTES
from mac.messages import ServiceReport
from phy.modem.coding import codeword_symbols
from phy.units import NS


class _UnansweredGrant(NamedTuple):
    """A data grant whose burst is still to come, and the backlog that should be left after it."""

    number: int
    time_ps: int
    packets: int
    left: float


class Backlog:
    """Predicts an ONU's queue from its service, its reports, and the grants since the last report.

    The queue is modelled as a fluid: q = max(q₀ + (t − t₀)/T − n, 0), where T is the service's
    interval and n the packets granted. The source's phase is unknown, so the real queue surely
    holds ⌊q⌋ packets and may hold ⌈q⌉.
    """

    def __init__(self) -> None:
        self.packet_symbols = codeword_symbols(MAX_PACKET_BYTES)
        """The size of a packet. Without a service it is the largest, so that any packet fits."""
        self.interval_ps = 0
        """The time between the packets of its service, or 0 if it has none."""
        self.reported = 0
        """The packets that the last burst left behind."""
        self.granted_ps: int | None = None
        """The time of the last grant, or None before the first."""
        self._left = 0.0
        self._unanswered: deque[_UnansweredGrant] = deque()

    def note_service(self, service: ServiceReport) -> None:
        """Expect the packets of this service from now on."""
        if service.packet_bytes:
            self.packet_symbols = codeword_symbols(service.packet_bytes)
            self.interval_ps = service.interval_ns * NS

    def arrivals(self, duration_ps: int) -> float:
        """Return how many packets the service makes in this time, on average."""
        return duration_ps / self.interval_ps if self.interval_ps else 0.0

    def at(self, time_ps: int) -> float:
        """Return q at a time after the last grant."""
        waited_ps = 0 if self.granted_ps is None else time_ps - self.granted_ps
        return round(self._left + self.arrivals(waited_ps), 9)

    def note_grant(self, number: int, time_ps: int, packets: int) -> None:
        """Deduct a grant. Grants must be noted in the order of their times."""
        self._left, self.granted_ps = max(self.at(time_ps) - packets, 0.0), time_ps
        self._unanswered.append(_UnansweredGrant(number, time_ps, packets, self._left))

    def note_report(self, number: int, backlog_symbols: int) -> None:
        """Correct the estimate by what the burst of a grant reported, if it says otherwise."""
        self.reported = math.ceil(backlog_symbols / self.packet_symbols)
        answered = None
        while self._unanswered and self._unanswered[0].number <= number:
            answered = self._unanswered.popleft()
        if answered is None or math.floor(answered.left) == self.reported:
            return
        later, self._unanswered = self._unanswered, deque()
        self._left, self.granted_ps = self.reported, answered.time_ps
        for grant in later:
            self.note_grant(grant.number, grant.time_ps, grant.packets)
