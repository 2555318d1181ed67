"""How long a user waits for a command, in wall time from its start to its exit."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Row, Target, seconds

PONEMU = Path(sys.executable).with_name("ponemu")
COMMANDS = (
    ("run demo", 3, Target(10, "s")),
    ("run demo --no-report", 3, None),
    ("--help", 7, Target(0.5, "s")),
    ("check demo", 7, Target(0.5, "s")),
)


def wait_s(arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.perf_counter()
        subprocess.run(
            [PONEMU, *arguments.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )
        return time.perf_counter() - start_s


def waits() -> Iterator[Row]:
    for arguments, repeats, target in COMMANDS:
        typical_s = statistics.median(wait_s(arguments) for _ in range(repeats))
        yield Row(f"`ponemu {arguments}`", seconds(typical_s), "", typical_s, target)
