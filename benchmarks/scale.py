"""Whole runs with more ONUs, more processes and more time, in wall time on all cores."""

import asyncio
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.measuring import Row, Target, amount, in_fresh_process, peak_mb, pss_mb, seconds
from phy.units import MS
from ponemu.run.hosting import Hosting, Transport
from ponemu.run.session import Session
from ponemu.scenario import load_scenario

OPERATION_MS = 3
SHORT_MS = 6
TRAFFIC = {"packet_bytes": 256, "interval_us": 125}
ACTIVATION_LIMIT_MS = 100
USUAL_SPLIT = 64
PLACES: dict[Transport, str] = {"inprocess": "one process", "grpc": "a process each"}


@dataclass(frozen=True)
class Run:
    """From the start of the first node, through activation and operation, to the last file."""

    whole_s: float
    operation_s: float
    emulated_ms: float
    digest: str
    peak_mb: float
    """Of the plant's process."""
    onus_pss_mb: list[list[float]]
    """Of each ONU's process, after each millisecond of activation and at its end."""


def _onus_pss_mb(session: Session) -> list[float]:
    pids = session.pool.remote.launcher.pids if session.pool.remote else {}
    onus = pids.keys() & session.emulation.onus.keys()
    return [pss_mb(pids[name]) for name in onus]


async def _run(overrides: dict[str, Any], transport: Transport, operation_ms: int) -> Run:
    scenario = load_scenario("crowd", overrides)
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.perf_counter()
        hosting = Hosting(transport=transport)
        async with Session(scenario, hosting, folder=Path(folder)) as session:
            emulation, sizes_mb = session.emulation, []
            while not emulation.is_all_operating:
                if session.now_ps >= ACTIVATION_LIMIT_MS * MS:
                    raise RuntimeError("not every ONU was activated")
                await session.advance_until(lambda: emulation.is_all_operating, session.now_ps + MS)
                paused_s = time.perf_counter()
                sizes_mb.append(_onus_pss_mb(session))
                start_s += time.perf_counter() - paused_s
            active_s = time.perf_counter()
            await session.advance_to(session.now_ps + operation_ms * MS)
            operation_s = time.perf_counter() - active_s
        whole_s, result = time.perf_counter() - start_s, session.result()
    if result["status"] != "passed":
        raise RuntimeError(f"the run {result['status']}: {result['expectations']}")
    emulated_ms, digest = result["emulated_ms"], result["trace_digest"]
    return Run(whole_s, operation_s, emulated_ms, digest, peak_mb(), sizes_mb)


def _run_here(overrides: dict[str, Any], transport: Transport, operation_ms: int) -> Run:
    return asyncio.run(_run(overrides, transport, operation_ms))


def crowd(onu_count: int, transport: Transport, operation_ms: int) -> Run:
    overrides: dict[str, Any] = {"onus.home.count": onu_count}
    if onu_count > USUAL_SPLIT:
        overrides |= {"plant.split": onu_count, "olt.codes": onu_count}
    if operation_ms:
        overrides["onus.home.traffic"] = TRAFFIC
    return in_fresh_process(_run_here, overrides, transport, operation_ms)


def _slowdown(what: str, time_s: float, other: str, other_s: float, limit: float) -> Row:
    against = f"{other}: {seconds(other_s)}"
    return Row(what, seconds(time_s), against, time_s / other_s, Target(limit))


def more_onus() -> Iterator[Row]:
    runs = {}
    for transport, place in PLACES.items():
        few, runs[transport] = (crowd(count, transport, OPERATION_MS) for count in (8, 64))
        what = f"64 ONUs in operation for {OPERATION_MS} ms, {place}"
        yield _slowdown(what, runs[transport].operation_s, "8 ONUs", few.operation_s, 10)
    apart, together = runs["grpc"], runs["inprocess"]
    if apart.digest != together.digest:
        raise RuntimeError("the two transports gave different traces")
    what = "64 ONUs in 64 processes, the whole run"
    yield _slowdown(what, apart.whole_s, "one process", together.whole_s, 1.2)


def longer_run() -> Iterator[Row]:
    """Activation is left out of the times: it is the same in both, and would flatter the ratio.

    A machine's speed drifts, so the short run is repeated beside the long one until that ends.
    """
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(crowd, 4, "inprocess", 10 * SHORT_MS)
        shorts = [crowd(4, "inprocess", SHORT_MS)]
        while not running.done():
            shorts.append(crowd(4, "inprocess", SHORT_MS))
    short, long = shorts[0], running.result()
    short_s = statistics.mean(one.operation_s for one in shorts)
    what, other = f"4 ONUs in operation for {10 * SHORT_MS} ms", f"{SHORT_MS} ms"
    yield _slowdown(what, long.operation_s, other, short_s, 11)
    yield Row(
        "The same, peak memory",
        amount(long.peak_mb, "MB"),
        f"{other}: {amount(short.peak_mb, 'MB')}",
        long.peak_mb / short.peak_mb,
        Target(1.05),
    )


def many_processes() -> Iterator[Row]:
    run = crowd(256, "grpc", 0)
    what = f"256 ONUs in 256 processes, all activated ({run.emulated_ms:.1f} ms)"
    yield Row(what, seconds(run.whole_s))
    mean_mb, most_mb = max(map(statistics.mean, run.onus_pss_mb)), max(map(max, run.onus_pss_mb))
    what = "The same, PSS of the largest ONU process"
    yield Row(what, f"mean {amount(mean_mb, 'MB')}", "", most_mb, Target(30, "MB"))
