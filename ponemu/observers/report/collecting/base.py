"""The base class of the collectors, and what they are given."""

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
    """The run that is reported on: its scenario, its line profile and the plant's truth."""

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
        """The number of samples in each band."""
        return int(self.bands[0].samples.shape[1])


class Collector:
    """Gathers the data for one picture of the report.

    While the run goes it only keeps references, and the signal processing waits for `plot_data`.
    """

    def __init__(self, context: RunContext) -> None:
        self._context, self._profile = context, context.profile

    def on_upstream(self, signal: UpstreamSignal) -> None:
        """Take note of an ONU's transmission."""

    def on_broadcast(self, sent: Transmit) -> None:
        """Take note of a transmission of the OLT."""

    def on_capture(self, observed: ObservedCapture) -> None:
        """Take note of a node's capture. This is called after the events of the same step."""

    def on_event(self, record: Record) -> None:
        """Take note of an event of the trace."""

    def plot_data(self) -> Any:
        """Return this collector's entry of `ReportData`, once the run has ended."""
        raise NotImplementedError


class TopOnus(Generic[Entry]):
    """Entries for the few ONUs that score highest. Of equals, the earlier stays."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._scores: dict[str, float] = {}
        self.entries: dict[str, Entry] = {}

    def offer(self, name: str, score: float, entry: Entry) -> None:
        """Keep the entry if its score is among the highest. Only an ONU's first offer counts."""
        if name in self._scores:
            return
        self._scores[name], self.entries[name] = score, entry
        ranked = sorted(self.entries, key=lambda one: -self._scores[one])
        self.entries = {one: self.entries[one] for one in ranked[: self._places]}


def impairments(fields: Any) -> DualIq | None:
    """Convert IQ impairments from the form in which a scored event holds them."""
    if fields is None:
        return None
    iq = IqEstimate.model_validate(fields)
    x, y = map(IqImpairment, iq.skew_ps, iq.imbalance_db, iq.phase_deg)
    return x, y
