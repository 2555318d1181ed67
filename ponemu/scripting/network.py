"""A running network, as a script sees it."""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, get_args

from mac.config import MAX_PACKET_BYTES
from mac.flows import FlowDirection
from phy.plain import plain
from phy.units import MS
from ponemu.errors import InputError, WaitTimeoutError
from ponemu.observers.messages.sources import LiveMessages, selected
from ponemu.observers.messages.trace import TracedMessage
from ponemu.results.model import OnuResult, Result, State
from ponemu.results.trace import Record
from ponemu.run.flows.host import ReceivedPacket
from ponemu.run.session import Session
from ponemu.scenario.fields import LONGEST_RUN_MS
from ponemu.scenario.flows import OWN_FLOWS, SEND, TAP
from ponemu.scenario.names import OLT, PLANT, onus_named, suggestion
from ponemu.scripting.event_log import EventLog, matcher, timed_line

TIMEOUT_MS = 20.0
EVENTS_IN_AN_ERROR = 12


class Network:
    """A running network that a script advances, changes and reads.

    Emulated time stands still, except while `advance`, `run` or a wait is being awaited. Wherever
    an ONU is named, a serial number or a group will do, or "*" for all.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._log = EventLog()
        self._unseen = 0
        """The number of the first event that `wait_for_event` may return."""
        self._inboxes: dict[str, deque[ReceivedPacket]] = defaultdict(deque)
        self._messages = LiveMessages(session.emulation)
        session.subscribe(self._log.add)
        session.subscribe(self._messages.add)
        session.emulation.flows.listeners.append(self._keep)

    @property
    def now_ms(self) -> float:
        """The emulated time."""
        return self._session.now_ps / MS

    @property
    def is_strict(self) -> bool:
        """Whether any warning fails the run."""
        return self._session.scenario.strict

    @property
    def onu_names(self) -> list[str]:
        """The names of all ONUs."""
        return list(self._session.emulation.onus)

    async def add_onu(self, name: str, /, **keys: Any) -> list[str]:
        """Add an ONU or a group with a scenario's keys, and return the new names.

        It is powered on now, unless `power_on_ms` is later or None.
        """
        self._check_open()
        return await self._session.add_onu({"name": name, **keys})

    def inject(self, action: str, /, onu: str | None = None, **keys: Any) -> None:
        """Schedule any event of a scenario. Without `at_ms` it happens as soon as time goes on."""
        self._check_open()
        for name in [None] if onu is None else self._names(onu):
            self._session.inject({"action": action, **({"onu": name} if name else {}), **keys})
        self._unseen = self._log.count

    def power_on(self, onu: str) -> None:
        """Switch an ONU on."""
        self.inject("power_on", onu)

    def power_off(self, onu: str) -> None:
        """Switch an ONU off."""
        self.inject("power_off", onu)

    async def advance(self, ms: float) -> None:
        """Let this much emulated time pass, whatever the scenario's duration."""
        await self._session.advance_to(self._after_ps(ms))
        self._unseen = self._log.count

    async def run(self) -> Result:
        """Run to the end that `duration_ms` or `stop_when` gives, and return the result."""
        self._check_open()
        await self._session.run()
        self._unseen = self._log.count
        return self.result()

    async def wait_for_state(
        self, onu: str, state: State = "operation", *, timeout_ms: float = TIMEOUT_MS
    ) -> None:
        """Advance until all the ONUs named are in this state, which they may be already."""
        if state not in get_args(State):
            raise InputError(f"unknown state {state!r}{suggestion(str(state), get_args(State))}")
        names, first = self._names(onu), self._log.count
        onus, limit_ps = self._session.emulation.onus, self._after_ps(timeout_ms)
        await self._session.advance_to(self._session.now_ps + 1)  # what was injected comes first
        if not await self._session.advance_until(
            lambda: all(onus[name].state == state for name in names), limit_ps
        ):
            late = [f"{n} is in {onus[n].state}" for n in names if onus[n].state != state]
            raise self._timeout(f"{onu} did not reach {state}", timeout_ms, *late[:8])
        is_change = matcher("state", names, {})
        changes = [number for number, record in self._log.since(first) if is_change(record)]
        self._unseen = max(self._unseen, *(number + 1 for number in changes), first)

    async def wait_for_event(
        self,
        event: str,
        /,
        *,
        node: str | None = None,
        timeout_ms: float = TIMEOUT_MS,
        **fields: Any,
    ) -> Record:
        """Advance until the next event of this name with these field values, and return it.

        It may have come in the same instant as the one that ended the last wait.
        """
        is_wanted, searched = matcher(event, self._nodes(node), fields), self._unseen
        found: list[tuple[int, Record]] = []

        def has_come() -> bool:
            nonlocal searched
            found.extend(item for item in self._log.since(searched) if is_wanted(item[1]))
            searched = self._log.count
            return bool(found)

        if not await self._session.advance_until(has_come, self._after_ps(timeout_ms)):
            wanted = "".join(f" {key}={value!r}" for key, value in fields.items())
            sender = f" from {node}" if node else ""
            raise self._timeout(f"no event {event}{wanted} came{sender}", timeout_ms)
        number, record = found[0]
        self._unseen = max(self._unseen, number + 1)
        return record

    async def wait_until(
        self, condition: Callable[[], object], *, timeout_ms: float = TIMEOUT_MS
    ) -> None:
        """Advance until `condition` holds. It is called after every step of the nodes."""
        if not await self._session.advance_until(condition, self._after_ps(timeout_ms)):
            raise self._timeout("the condition did not come true", timeout_ms)
        self._unseen = self._log.count

    def send(self, node: str, data: bytes, to: str | None = None) -> None:
        """Send a packet from an ONU to the OLT, or from "olt" to the ONUs that `to` names.

        It returns at once, and the packet sets out when time goes on.
        """
        self._check_open()
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"a packet is bytes, not {type(data).__name__}")
        if not 0 < len(data := bytes(data)) <= MAX_PACKET_BYTES:
            raise InputError(f"a packet has 1 to {MAX_PACKET_BYTES:,} bytes, not {len(data):,}")
        if (node == OLT) == (to in (None, OLT)):
            raise InputError(f'a packet goes from an ONU to "{OLT}", or from there with to=ONU')
        direction: FlowDirection = "downstream" if node == OLT else "upstream"
        for onu in self._names(to if node == OLT and to is not None else node):
            self._session.emulation.flows.inject(SEND, onu, direction, data, self._session.now_ps)

    async def receive(self, node: str, *, timeout_ms: float = TIMEOUT_MS) -> ReceivedPacket:
        """Return the next packet that `send` or a pcap file has brought to "olt" or to an ONU.

        Time advances until there is one.
        """
        inbox = self._inboxes[node if node == OLT else self.name_of(node)]
        if not inbox and not await self._session.advance_until(
            inbox.__len__, self._after_ps(timeout_ms)
        ):
            raise self._timeout(f"no packet came to {node}", timeout_ms)
        return inbox.popleft()

    def events(
        self, event: str | None = None, /, *, node: str | None = None, **fields: Any
    ) -> list[Record]:
        """Return the matching events among the last 100,000, in time order."""
        is_wanted = matcher(event, self._nodes(node), fields)
        records = (record for _, record in self._log.since(0) if is_wanted(record))
        return sorted(records, key=lambda record: record.time_ps)

    def recent_events(self, count: int = 30) -> str:
        """Return the last protocol events as lines of text, without the routine of each burst."""
        return self._log.tail(plain(count))

    def messages(self, onu: str | None = None, message: str | None = None) -> list[TracedMessage]:
        """Return the matching PLOAM messages among the last 100,000, in the order they left."""
        return list(selected(self._messages, None if onu is None else self._names(onu), message))

    def recent_messages(self, onu: str, count: int = 20) -> str:
        """Return an ONU's last PLOAM messages as lines of text."""
        last = deque(self.messages(onu), maxlen=plain(count))
        return "\n".join(timed_line(one.time_ps, str(one)) for one in last)

    def onu(self, name: str) -> OnuResult:
        """Return one ONU's part of `result`."""
        return self.result()["onus"][self.name_of(name)]

    def name_of(self, onu: str) -> str:
        """Return the name of the one ONU with this name or serial number."""
        names = self._names(onu)
        if len(names) != 1:
            raise InputError(f"{onu!r} stands for {len(names)} ONUs, but one is wanted")
        return names[0]

    def result(self) -> Result:
        """Return the result so far, as in result.json, or the final one once it is closed."""
        return self._session.result()

    def _keep(self, packet: ReceivedPacket) -> None:
        if packet.flow not in (OWN_FLOWS[TAP, "upstream"], OWN_FLOWS[TAP, "downstream"]):
            self._inboxes[packet.destination].append(packet)

    def _names(self, onu: str) -> list[str]:
        return onus_named(onu, {n: one.serial for n, one in self._session.emulation.onus.items()})

    def _nodes(self, node: str | None) -> list[str] | None:
        if node is None:
            return None
        return [node] if node in (OLT, PLANT) else self._names(node)

    def _after_ps(self, ms: float) -> int:
        self._check_open()
        if not isinstance(ms := plain(ms), int | float):
            raise InputError(f"a time should be a number of milliseconds, not {ms!r}")
        if not (math.isfinite(ms) and 0 <= ms <= LONGEST_RUN_MS - self.now_ms):
            raise InputError(f"{ms} ms: time goes forward, and at most to {LONGEST_RUN_MS:g} ms")
        return self._session.now_ps + round(ms * MS)

    def _check_open(self) -> None:
        if self._session.is_stopped:
            raise InputError("the network is closed; only its results and events can be read")

    def _timeout(self, what: str, timeout_ms: float, *details: str) -> WaitTimeoutError:
        timeout_ms = plain(timeout_ms)
        summary = "; ".join([f"{what} within {timeout_ms:g} ms of emulated time", *details])
        return WaitTimeoutError(f"{summary}\n{self.recent_events(EVENTS_IN_AN_ERROR)}".rstrip())
