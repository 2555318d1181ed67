"""The test bench of a conformance case, through which the case drives and queries its network."""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from mac.header import GrantKind
from mac.profiles import PROFILES
from mac.timing import FRAME_PS
from odn import Truth
from phy.units import MS
from ponemu.conform.instruments import HeaderGenerator
from ponemu.conform.monitor import FibreMonitor, GrantResponse, Transmission
from ponemu.conform.verdict import CaseBlockedError, CaseSkippedError, require
from ponemu.errors import RunAbortedError
from ponemu.run.session import Session
from ponemu.scenario.names import OLT
from ponemu.scripting.network import Network

Role: TypeAlias = Literal["onu", "olt"]

HOME, NEIGHBOUR, TAP = "home", "neighbour", "tap"
"""The ONUs' names. `home` is the ONU under test, or ours that faces the OLT under test."""

ACTIVATION_FRAMES = 64


class Bench:
    """One case's network, with the monitor that watches its fibre."""

    def __init__(self, session: Session, monitor: FibreMonitor, role: Role) -> None:
        self._session, self._role = session, role
        self.monitor, self.network = monitor, Network(session)
        self.scenario = session.scenario
        self.profile = PROFILES[self.scenario.profile]
        self.generator: HeaderGenerator
        """The stand-in for the OLT, in a case that scripts the headers."""

    @property
    def now_ps(self) -> int:
        """The emulated time."""
        return self._session.now_ps

    def truth(self, node: str = HOME) -> Truth:
        """Return the plant's truth about a node."""
        return self._session.emulation.plant.truth(node)

    def serial(self, onu: str = HOME) -> str:
        """Return an ONU's serial number, in upper case."""
        return self._session.emulation.onus[onu].serial.upper()

    def inject(self, action: str, onu: str = HOME, **keys: Any) -> None:
        """Make a scenario event happen to an ONU."""
        self.network.inject(action, onu, **keys)

    def skip_unless_offered(self, feature: str) -> None:
        """Raise CaseSkippedError unless the OLT has said that it has this feature."""
        if feature not in self._session.emulation.olt_features:
            raise CaseSkippedError(f"it does not offer the feature {feature!r}")

    async def advance(self, frames: int = 1) -> None:
        """Advance by whole frames. Raises RunAbortedError if a node is lost meanwhile."""
        for _ in range(frames):
            await self._session.advance_to(self.now_ps + FRAME_PS)
            if faults := self._session.emulation.faults:
                raise RunAbortedError(f"{faults[0]['node']} {faults[0]['reason']}")

    async def until(self, condition: Callable[[], object], frames: int) -> bool:
        """Advance until the condition holds, and return whether it did within this many frames."""
        for _ in range(frames):
            await self.advance()
            if condition():
                return True
        return False

    def transmissions(self, since_ps: int = 0, onu: str = HOME) -> list[Transmission]:
        """Return an ONU's transmissions that reached the OLT at `since_ps` or later."""
        return [sent for sent in self.monitor.transmissions[onu] if sent.at_ps >= since_ps]

    def answer(self, transmission: Transmission) -> GrantResponse | None:
        """Return the transmission with the grant that it answers, or None if it lies in none."""
        onu = transmission.arrival.node
        return self.monitor.answer(transmission, self.serial(onu), self.truth(onu).round_trip_ps)

    def answers(self, kind: GrantKind, since_ps: int = 0, onu: str = HOME) -> list[GrantResponse]:
        """Return an ONU's responses to grants of one kind."""
        found = map(self.answer, self.transmissions(since_ps, onu))
        return [answer for answer in found if answer and answer.observed.grant.kind == kind]

    def data_bursts(self, since_ps: int = 0, onu: str = HOME) -> list[GrantResponse]:
        """Return an ONU's bursts in data grants.

        If the ONU is under test, our OLT must read them.
        """
        answers = self.answers(GrantKind.DATA, since_ps, onu)
        if self._role == "olt":
            return [answer for answer in answers if answer.transmission.arrival.delivered]
        read = {one.fields["grant"] for one in self.network.events("burst_received", node=OLT)}
        return [answer for answer in answers if answer.observed.number in read]

    def has_sent(self, message: str) -> bool:
        """Return whether `home` has sent this message, according to whichever end is ours."""
        event, node = ("ploam_received", OLT) if self._role == "onu" else ("ploam_sent", HOME)
        return bool(self.network.events(event, node=node, message=message))

    async def operates(self, onu: str = HOME, frames: int = ACTIVATION_FRAMES) -> bool:
        """Advance until a new data burst comes, and return whether one did in time."""
        since_ps = self.now_ps
        return await self.until(lambda: self.data_bursts(since_ps, onu), frames)

    async def bring_up(self, onu: str = HOME) -> None:
        """Advance until the ONU is in operation, or else raise CaseBlockedError."""
        if not await self.operates(onu):
            raise CaseBlockedError(self.progress(onu))

    async def next_bursts(self, count: int) -> list[GrantResponse]:
        """Advance until `count` more data bursts have come, and return them, or fail the case."""
        since_ps = self.now_ps
        came = await self.until(lambda: len(self.data_bursts(since_ps)) >= count, ACTIVATION_FRAMES)
        require(came, f"the data bursts stopped at {since_ps / MS:.3f} ms")
        return self.data_bursts(since_ps)

    def progress(self, onu: str = HOME, since_ps: int = 0) -> str:
        """Describe how far an ONU came that should be in operation by now."""
        transmissions = self.transmissions(since_ps, onu)
        kinds = [answer.observed.grant.kind for answer in map(self.answer, transmissions) if answer]
        if not self.monitor.frames:
            reached = "no header could be read"
        elif not transmissions:
            reached = "it sent no light"
        elif not kinds:
            reached = "none of its light lay in a grant"
        else:
            reached = f"the furthest grant that it answered was {GrantKind(max(kinds)).label}"
        waited_ms = (self.now_ps - since_ps) / MS
        return f"{onu} was not in operation after {waited_ms:g} ms: {reached}"
