"""Reading long captures and resampling them from 20 to 2 GS/s, without any detection."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import in_fresh_process, peak_mb, print_table, seconds, timed
from phy.randomness import complex_noise, keyed_rng
from ponemu.lab.captures import open_capture, resampled_pieces

FILES = (("short.npy", 2**22), ("long.npy", 2**26), ("short.csv", 2**19))


def write(path: Path, count: int) -> None:
    noise = complex_noise(keyed_rng(0, "benchmark"), (2**16, 2))
    samples = np.tile(noise, (count // len(noise), 1))
    if path.suffix == ".csv":
        np.savetxt(path, samples.view(np.float32), "%.5f", ",")
    else:
        np.save(path, np.ascontiguousarray(samples.T))


def read(path: Path) -> tuple[float, float]:
    def work() -> int:
        with open_capture(path, rate_gsps=20) as capture:
            return sum(1 for _ in resampled_pieces(capture, 2e9, 2**18, 0))

    return timed(work)[1], peak_mb()


def print_costs() -> None:
    rows = []
    for name, count in FILES:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, name), count)
            time_s, memory_mb = in_fresh_process(read, path)
            what = f"`{path.suffix}`, {path.stat().st_size / 1e6:,.0f} MB"
        rows.append((what, f"{count / 1e6:.1f} million", seconds(time_s), f"{memory_mb:.0f} MB"))
    print_table(("File", "Samples", "CPU time", "Peak memory"), rows)
