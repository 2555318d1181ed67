"""The abstract fidelity against samples, and how it scales. All in one process, in CPU time."""

import asyncio
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.commands import wait_s
from benchmarks.measuring import Row, Target, amount, in_fresh_process, peak_mb, seconds
from mac.timing import FRAME_PS
from olt.downstream.calibration import SURVEY_FRAMES
from phy.units import MS, US
from ponemu.results.folder import EVENTS_FILE
from ponemu.run.session import Session
from ponemu.scenario import load_scenario
from ponemu.scenario.profiles import PROFILE_RULES

PERIOD_MS = SURVEY_FRAMES * FRAME_PS // MS
"""A whole period holds its share of what stays samples: the windows and one survey."""

ACTIVATION_LIMIT_MS, SETTLING_MS, TURNS = 200, 1, 8
MOST_ONUS = 1020
FULL_INTERVAL_US = PROFILE_RULES["dscm-6x10"].limits.packet_ps(1500) / US
SATURATED = {"count": 6, "traffic": {"packet_bytes": 1500, "interval_us": FULL_INTERVAL_US}}


def light(count: int) -> dict[str, Any]:
    return {"count": count, "traffic": {"packet_bytes": 256, "interval_us": 125}}


@dataclass(frozen=True)
class Case:
    onus: dict[str, Any]
    fidelity: str
    operation_ms: float
    event_log: str = "full"


@dataclass
class Cost:
    joining_ms: float
    joining_s: float
    s_per_ms: float = 0.0
    log_kb_per_ms: float = 0.0
    peak_mb: float = 0.0


async def _joined(case: Case, stack: AsyncExitStack, parent: str) -> tuple[Session, Cost]:
    overrides = {f"onus.home.{key}": value for key, value in case.onus.items()}
    overrides |= {"fidelity": case.fidelity, "event_log": case.event_log}
    if case.onus["count"] > 64:
        overrides["olt.codes"] = 511
    folder = Path(tempfile.mkdtemp(dir=parent))
    start_s, session = (
        time.process_time(),
        Session(load_scenario("crowd", overrides), folder=folder),
    )
    await stack.enter_async_context(session)
    emulation = session.emulation
    if not await session.advance_until(
        lambda: emulation.is_all_operating, ACTIVATION_LIMIT_MS * MS
    ):
        raise RuntimeError("not every ONU was activated")
    cost = Cost(session.now_ps / MS, time.process_time() - start_s)
    await session.advance_to(session.now_ps + SETTLING_MS * MS)
    return session, cost


async def _costs(cases: Sequence[Case], parent: str) -> list[Cost]:
    """A machine's speed drifts, so the runs advance in turns."""
    async with AsyncExitStack() as stack:
        runs = [await _joined(case, stack, parent) for case in cases]
        starts_ps = [session.now_ps for session, _ in runs]
        for _ in range(TURNS):
            for case, (session, cost) in zip(cases, runs, strict=True):
                start_s = time.process_time()
                await session.advance_to(session.now_ps + round(case.operation_ms * MS / TURNS))
                cost.s_per_ms += (time.process_time() - start_s) / case.operation_ms
    for case, (session, cost), start_ps in zip(cases, runs, starts_ps, strict=True):
        if (result := session.result())["status"] != "passed":
            raise RuntimeError(f"the run {result['status']}: {result['expectations']}")
        cost.peak_mb = peak_mb()
        cost.log_kb_per_ms = _log_bytes(session, start_ps) / 1e3 / case.operation_ms
    return [cost for _, cost in runs]


def _log_bytes(session: Session, from_ps: int) -> int:
    assert session.folder
    with (session.folder / EVENTS_FILE).open("rb") as lines:
        return sum(len(line) for line in lines if int(line[11 : line.index(b",")]) >= from_ps)


def _costs_here(cases: Sequence[Case]) -> list[Cost]:
    with tempfile.TemporaryDirectory() as parent:
        return asyncio.run(_costs(cases, parent))


def costs(*cases: Case) -> list[Cost]:
    return in_fresh_process(_costs_here, cases)


def _per_ms(cost: Cost) -> str:
    return f"{seconds(cost.s_per_ms)} a ms"


def against_samples() -> Iterator[Row]:
    for what, onus, sampled_ms, least in (
        ("Six saturated subcarriers", SATURATED, 2, 50),
        ("64 ONUs with a packet in each frame", light(64), PERIOD_MS, 15),
    ):
        full, brief, sampled = costs(
            Case(onus, "abstract", 3 * PERIOD_MS),
            Case(onus, "abstract", PERIOD_MS, "brief"),
            Case(onus, "samples", sampled_ms),
        )
        against, ratio = f"samples: {_per_ms(sampled)}", sampled.s_per_ms / full.s_per_ms
        yield Row(f"{what}, abstract", _per_ms(full), against, ratio, Target(least, is_floor=True))
        size, brief_size = (f"{amount(one.log_kb_per_ms, 'kB')} a ms" for one in (full, brief))
        yield Row("The same, events.jsonl", size, f"brief: {brief_size}")


def full_line() -> Iterator[Row]:
    """The demo's wall time is taken before and after, since a machine's speed drifts."""
    demos_s = [wait_s("run demo")]
    flows = [
        {"name": way, "direction": way, "rate_mbps": 33_000} for way in ("upstream", "downstream")
    ]
    up, down = costs(
        *(Case({"count": 6, "flows": [flow]}, "abstract", 3 * PERIOD_MS) for flow in flows)
    )
    demo_s = statistics.median([*demos_s, wait_s("run demo"), wait_s("run demo")])
    what, against = (
        "A full upstream of 1,500-byte packets, abstract",
        f"the demo: {seconds(demo_s)}",
    )
    yield Row(what, _per_ms(up), against, up.s_per_ms / demo_s, Target(0.1))
    yield Row("A full downstream, likewise", _per_ms(down))


def a_thousand_onus() -> Iterator[Row]:
    many, few = costs(
        Case(light(MOST_ONUS), "abstract", PERIOD_MS), Case(light(64), "abstract", 24)
    )
    what = f"{MOST_ONUS:,} ONUs, abstract, all activated ({many.joining_ms:.1f} ms)"
    yield Row(what, seconds(many.joining_s))
    each_s, usual_s = many.s_per_ms / MOST_ONUS, few.s_per_ms / 64
    against = f"64 ONUs: {seconds(usual_s)} a ms"
    what = "The same in operation, for each ONU"
    yield Row(what, f"{seconds(each_s)} a ms", against, each_s / usual_s, Target(2))
    yield Row("The same, peak memory", "", "", many.peak_mb, Target(4000, "MB"))


def longer_run() -> Iterator[Row]:
    """The times come from one process, and each peak of memory from a process of its own."""
    cases = [Case(SATURATED, "abstract", times * 2 * PERIOD_MS) for times in (10, 1)]
    long_s, short_s = (
        cost.s_per_ms * case.operation_ms for cost, case in zip(costs(*cases), cases, strict=True)
    )
    what = f"Six saturated subcarriers for {cases[0].operation_ms} ms, abstract"
    other = f"{cases[1].operation_ms} ms"
    yield Row(what, seconds(long_s), f"{other}: {seconds(short_s)}", long_s / short_s, Target(11))
    long_mb, short_mb = (costs(case)[0].peak_mb for case in cases)
    against, ratio = f"{other}: {amount(short_mb, 'MB')}", long_mb / short_mb
    yield Row("The same, peak memory", amount(long_mb, "MB"), against, ratio, Target(1.05))
