"""The registration detector's searches, in CPU time on one core."""

from dataclasses import replace
from functools import partial

from benchmarks.measuring import fastest_s, print_table
from phy.randomness import keyed_rng
from phy.registration import detect
from phy.registration.detection import Search
from phy.units import US
from ponemu.experiments.studies.registration.bench import Sender, capture_of, random_sender, score

WINDOW_PS = 200 * US
EXHAUSTIVE_SLICE_PS = 4 * US
"""The exhaustive search costs the same at every delay, so a slice is timed and scaled up."""


def print_costs() -> None:
    rng = keyed_rng(0, "benchmark")

    def onus(count: int, level_db: float) -> list[Sender]:
        return [random_sender(rng, 32, WINDOW_PS, level_db) for _ in range(count)]

    stacked = [replace(onu, delay_ps=100 * US) for onu in onus(64, -11)]
    cases: list[tuple[str, Search, int, list[Sender]]] = [
        ("nothing", "quick", 32, []),
        ("1 ONU at −21 dB", "quick", 32, onus(1, -21)),
        ("1 ONU at +10 dB", "quick", 32, onus(1, 10)),
        ("1 ONU at −21 dB", "quick", 511, onus(1, -21)),
        ("64 ONUs at −11 dB, anywhere", "quick", 32, onus(64, -11)),
        ("256 ONUs at −11 dB, anywhere", "quick", 32, onus(256, -11)),
        ("64 ONUs at −11 dB, one delay", "quick", 32, stacked),
        ("nothing", "gated", 16, []),
        ("nothing", "exhaustive", 16, []),
    ]
    rows = []
    for name, search, codes, senders in cases:
        window_ps = EXHAUSTIVE_SLICE_PS if search == "exhaustive" else WINDOW_PS
        work = partial(detect, capture_of(senders, window_ps, rng), codes, search=search)
        found = len(score(senders, work()).errors)
        repeats = 1 if len(senders) > 1 or search == "exhaustive" else 5
        time_ms = 1e3 * fastest_s(work, repeats) * WINDOW_PS / window_ps
        rows.append((name, search, str(codes), str(found), f"{time_ms:,.0f}"))
    print_table(("In 200 µs", "Search", "Codes", "Found", "CPU (ms)"), rows)
