"""How weak a first registration signal the running OLT answers, with each of its searches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from mac.config import SearchEffort
from mac.messages import RegistrationResponse
from ponemu.experiments.studies import Quantity, Results, Row, Study, count_rate, proportion
from ponemu.experiments.studies.protocol.draws import ANY_DISTANCE, IMPAIRMENTS, loaded_traffic
from ponemu.experiments.studies.registration.bench import DATA_ES_N0_DB
from ponemu.results.trace import Record
from ponemu.run.observer import Observer
from ponemu.scripting.running import run_scenario

ANSWERED = Quantity("Share of first signals answered", "Level (dB)")
FALSE_ANSWERS = Quantity("Answers to nobody, a window", "Search", log=True)

TURN_MS = 0.75
"""How long each joiner has power. Even an idle OLT opens a window this often."""
SETTLED_MS = 1.5
"""By this time the residents are in operation."""

_JOINERS = 10
_BATCHES = {(-27, 0): 6, (-29, 0): 30, (-30, 0): 10, (-32, 0): 10, (-29, 80): 4}
"""The number of runs, by level and load."""


@dataclass(frozen=True)
class ClosedLoopPoint:
    """A run in which ONUs try to join one after another, at one level."""

    search: SearchEffort
    level_db: int
    load_pct: int
    joiners: int = _JOINERS


class Answers(Observer):
    """Notes the window and code of each registration signal, and of each answer."""

    def __init__(self) -> None:
        self.first_signals: dict[str, tuple[int, int]] = {}
        self.signals: set[tuple[int, int]] = set()
        self.answers: set[tuple[int, int]] = set()
        self.windows = 0

    def on_event(self, record: Record) -> None:
        """Follow the ONUs' signals, and the OLT's searches and responses."""
        fields = record.fields
        if record.event == "registration_sent":
            self.signals |= {
                (fields["window"], one["code"]) for one in (fields, *fields["shifted"])
            }
            if record.node.startswith("joiner"):
                self.first_signals.setdefault(record.node, (fields["window"], fields["code"]))
        elif record.event == "ploam_sent" and fields["message"] == RegistrationResponse.title:
            self.answers.add((fields["window"], fields["code"]))
        elif record.event == "window_searched":
            self.windows += 1


def plan(quick: bool) -> list[ClosedLoopPoint]:
    """List the runs of each search, level and load."""
    searches = get_args(SearchEffort)
    if quick:
        return [ClosedLoopPoint(search, -29, 0, joiners=3) for search in searches]
    return [
        ClosedLoopPoint(search, level_db, load_pct)
        for search in searches
        for (level_db, load_pct), batches in _BATCHES.items()
        for _ in range(batches)
    ]


def measure(point: ClosedLoopPoint, rng: np.random.Generator) -> Answers:
    """Give each joiner power for one turn, so that no window holds two."""
    optics = {"snr_db": DATA_ES_N0_DB, **ANY_DISTANCE, **IMPAIRMENTS}
    first_ms = SETTLED_MS if point.load_pct else 0.0
    starts_ms = {f"joiner{n}": first_ms + n * TURN_MS for n in range(point.joiners)}
    onus: list[dict[str, Any]] = [
        {"name": name, "power_on_ms": at_ms, "registration_level_db": point.level_db, **optics}
        for name, at_ms in starts_ms.items()
    ]
    if point.load_pct:  # the first two get the inner subcarriers, beside the guard band
        traffic = loaded_traffic(point.load_pct)
        onus.append({"name": "resident", "count": 2, "traffic": traffic, **optics})
    scenario = {
        "duration_ms": first_ms + (point.joiners + 1) * TURN_MS,
        "olt": {"search": point.search},
        "onus": onus,
        "events": [
            {"at_ms": at_ms + TURN_MS, "action": "power_off", "onu": name}
            for name, at_ms in starts_ms.items()
        ],
    }
    answers = Answers()
    run_scenario(scenario, seed=int(rng.integers(2**31)), observers=[answers])
    return answers


def tabulate(results: Results[ClosedLoopPoint, Answers]) -> Iterator[Row]:
    """Yield the share of first signals that were answered, and the answers to no signal."""
    for point, runs in results.items():
        answered = [one in run.answers for run in runs for one in run.first_signals.values()]
        case = f"{point.search}, {point.load_pct} % load" if point.load_pct else point.search
        yield Row(
            ANSWERED, point.level_db, case=case, ours=proportion(sum(answered), len(answered))
        )
    for search in dict.fromkeys(point.search for point in results):
        runs = [run for point in results if point.search == search for run in results[point]]
        false = sum(len(run.answers - run.signals) for run in runs)
        yield Row(FALSE_ANSWERS, search, ours=count_rate(false, sum(run.windows for run in runs)))


STUDY = Study(
    name="registration-closed-loop",
    title="The running OLT's answers to weak registration signals",
    method=(
        "The OLT of `dscm-6x10` runs with its defaults: 32 codes and windows of 200 µs. ONUs are "
        "powered on one after another, at 0–20 km and Es/N0 = 7.33 dB, with lasers within "
        "±500 MHz, skews within ±15 ps and imbalances within ±3 dB. A trial is an ONU's first "
        "signal, and succeeds if the OLT sends a Registration_Response for its window and code. "
        "Under load, two residents at the same Es/N0 light the subcarriers beside the guard band."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
