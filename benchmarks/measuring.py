"""Time and memory, and the rows that come of it."""

import multiprocessing
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ponemu.experiments.tables import markdown_table
from ponemu.run.processes.tuning import keep_freed_memory

Result = TypeVar("Result")


class Target(NamedTuple):
    limit: float
    unit: str = "×"
    is_floor: bool = False

    def is_met_by(self, value: float) -> bool:
        return value >= self.limit if self.is_floor else value <= self.limit

    def __str__(self) -> str:
        return f"{'≥' if self.is_floor else '≤'} {self.limit:g} {self.unit}"


@dataclass(frozen=True)
class Row:
    what: str
    ours: str
    against: str = ""
    value: float | None = None
    target: Target | None = None

    def cells(self) -> tuple[str, ...]:
        value, target = self.value, self.target
        if value is None or target is None:
            return self.what, self.ours, self.against, "", str(target or ""), ""
        verdict = "yes" if target.is_met_by(value) else "no"
        return self.what, self.ours, self.against, amount(value, target.unit), str(target), verdict


def amount(value: float, unit: str) -> str:
    """To three digits, or to all that stand before the point."""
    return f"{value:,.{int(value < 100) + int(value < 10)}f} {unit}"


def seconds(time_s: float) -> str:
    return amount(time_s, "s") if time_s >= 1 else amount(time_s * 1e3, "ms")


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """Its result, and the CPU time that it took."""
    start_s = time.process_time()
    return work(), time.process_time() - start_s


def fastest_s(work: Callable[[], Any], repeats: int = 15) -> float:
    return min(timed(work)[1] for _ in range(repeats))


def in_fresh_process(work: Callable[..., Result], *arguments: Any) -> Result:
    """So that no run inherits another's caches or memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), keep_freed_memory) as pool:
        return pool.submit(work, *arguments).result()


def peak_mb() -> float:
    return _megabytes(Path("/proc/self/status"), "VmHWM")


def pss_mb(pid: int) -> float:
    """Its own memory, and its share of what it has in common with other processes."""
    return _megabytes(Path(f"/proc/{pid}/smaps_rollup"), "Pss")


def _megabytes(path: Path, field: str) -> float:
    return int(re.findall(rf"^{field}:\s*(\d+)", path.read_text(), re.M)[0]) * 1024 / 1e6


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
    print(markdown_table(columns), end="\n\n", flush=True)
