import platform
import subprocess
import sys

import pytest

PINNED_HEAP = """
import re, pathlib
from ponemu.run.processes.malloc_trimmer import MallocTrimmer

def resident_kb():
    return int(re.search(r"RssAnon:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])

class Wasteful:
    kept = []
    def step(self, now_ps, inputs):
        pieces = [b"x" * size for size in [100_000] * 300]
        self.kept.append(pieces[-1])
        return ["done"]

for node in MallocTrimmer(Wasteful()), Wasteful():
    before_kb = resident_kb()
    assert node.step(0, []) == ["done"]
    print(resident_kb() - before_kb)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="malloc_trim is glibc's")
def test_memory_below_a_long_lived_array_is_handed_back():
    run = subprocess.run([sys.executable, "-c", PINNED_HEAP], capture_output=True, check=True)
    trimmed_kb, plain_kb = map(int, run.stdout.split())
    assert trimmed_kb < 2_000
    assert plain_kb > 25_000
