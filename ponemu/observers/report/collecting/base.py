"""What every collector is given, and what it may listen to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from mac.profiles import LineProfile
from odn import Truth
from phy.block import Block
from phy.iq.model import DualIq, IqImpairment
from phy.node import Transmit
from ponemu.observers.signals import UpstreamSignal, WindowSearch
from ponemu.results.trace import Record
from ponemu.run.scoring.events import IqEstimate
from ponemu.scenario import Scenario

LONGEST_KEPT_SAMPLES = 2**19

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class RunContext:
    scenario: Scenario
    profile: LineProfile
    truth: Callable[[str], Truth]


@dataclass(frozen=True, slots=True)
class ObservedCapture:
    """A capture, with the burst that was granted in it or the OLT's search of it, if any."""

    node: str
    time_ps: int
    kind: str
    bands: tuple[Block, ...]
    signal: UpstreamSignal | None
    search: WindowSearch | None

    @property
    def size(self) -> int:
        return int(self.bands[0].samples.shape[1])


class Collector:
    """While the run goes it only keeps references. The signal processing waits for `plot_data`."""

    def __init__(self, context: RunContext) -> None:
        self._context, self._profile = context, context.profile

    def on_upstream(self, signal: UpstreamSignal) -> None:
        """An ONU transmits."""

    def on_broadcast(self, sent: Transmit) -> None:
        """The OLT transmits."""

    def on_capture(self, observed: ObservedCapture) -> None:
        """After the events of the same step."""

    def on_event(self, record: Record) -> None:
        pass

    def plot_data(self) -> Any:
        raise NotImplementedError


class TopOnus(Generic[Entry]):
    """Entries for the few ONUs that score highest. Of equals, the earlier stays."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._scores: dict[str, float] = {}
        self.entries: dict[str, Entry] = {}

    def offer(self, name: str, score: float, entry: Entry) -> None:
        """Only an ONU's first offer counts."""
        if name in self._scores:
            return
        self._scores[name], self.entries[name] = score, entry
        ranked = sorted(self.entries, key=lambda one: -self._scores[one])
        self.entries = {one: self.entries[one] for one in ranked[: self._places]}


def impairments(fields: Any) -> DualIq | None:
    """From the form in which a scored event holds them."""
    if fields is None:
        return None
    iq = IqEstimate.model_validate(fields)
    x, y = map(IqImpairment, iq.skew_ps, iq.imbalance_db, iq.phase_deg)
    return x, y
