"""Measures speed and scale, and prints each ratio beside its target."""

import argparse
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

from benchmarks import commands, fidelity, files, medium, modem, registration, scale
from benchmarks.measuring import Row, print_table
from ponemu.run.processes.tuning import keep_freed_memory

COMPARISONS: dict[str, Callable[[], Iterable[Row]]] = {
    "peer": modem.beside_the_peer,
    "short": modem.short_bursts,
    "dense": medium.beside_the_dense_renderer,
    "onus": scale.more_onus,
    "long": scale.longer_run,
    "256": scale.many_processes,
    "abstract": fidelity.against_samples,
    "flows": fidelity.full_line,
    "1020": fidelity.a_thousand_onus,
    "loaded": fidelity.longer_run,
    "commands": commands.waits,
}
COST_TABLES: dict[str, Callable[[], None]] = {
    "captures": medium.print_costs,
    "searches": registration.print_costs,
    "files": files.print_costs,
}


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "grpcio"))
    return (
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"load {os.getloadavg()[0]:.1f}; Python {platform.python_version()}, {libraries}"
    )


def main() -> None:
    known = [*COMPARISONS, *COST_TABLES]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(known)}; by default all")
    chosen = parser.parse_args().rows or known
    if unknown := [name for name in chosen if name not in known]:
        parser.error(f"unknown rows {', '.join(unknown)}; choose from {', '.join(known)}")
    if sys.platform != "linux":
        parser.error("memory and hardware are read from /proc, which needs Linux")
    keep_freed_memory()  # as in a run; the peer gains from it too
    print(machine(), end="\n\n", flush=True)
    rows: list[Row] = []
    try:
        for name in chosen:
            print(f"measuring: {name}", file=sys.stderr)
            if name in COST_TABLES:
                COST_TABLES[name]()
            else:
                rows += COMPARISONS[name]()
    finally:
        if rows:
            headings = ("What", "Measured", "Against", "Result", "Target", "Met")
            print_table(headings, [row.cells() for row in rows])


if __name__ == "__main__":
    main()
