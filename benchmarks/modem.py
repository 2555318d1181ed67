"""The burst modem beside OptiCommPy, in CPU time on one core.

Run `python -m benchmarks.modem`. OptiCommPy is GPL, so it is no dependency of ponemu: `make bench`
installs it in an environment of its own. Without it, only our side is measured.
"""

import argparse
import importlib.util
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np  # noqa: E402

from phy.block import Block  # noqa: E402
from phy.modem import Modulation  # noqa: E402
from phy.node import Band  # noqa: E402
from ponemu.run.processes.tuning import keep_freed_memory  # noqa: E402
from ponemu.studies.modem.bench import (  # noqa: E402
    MODEM,
    Uplink,
    block_of,
    random_bits,
    theory_ber,
)
from ponemu.tables import markdown_table  # noqa: E402

LINKS = {
    Modulation.QPSK: Uplink(snr_db=10.0, offset_hz=100e6),
    Modulation.QAM16: Uplink(snr_db=17.0, offset_hz=100e6),
}
PEER_SET_UPS = {
    Modulation.QPSK: (("freq", "viterbi"), ("time", "bps")),
    Modulation.QAM16: (("freq", "bps"), ("time", "bps")),
}
"""The equaliser's domain and the phase recovery. We are compared with the faster of each pair."""

SHORT_SYMBOLS = (1000, 4096)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    send_s: float
    receive_s: float
    ber: float

    @staticmethod
    def typical(runs: list["Run"]) -> "Run":
        return Run(
            statistics.median(run.send_s for run in runs),
            statistics.median(run.receive_s for run in runs),
            statistics.mean(run.ber for run in runs),
        )


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start_s = time.process_time()
    return work(), time.process_time() - start_s


def our_capture(modulation: Modulation, bits: Any, seed: int) -> Block:
    block = block_of(MODEM.modulate(modulation.map(bits), modulation))
    return LINKS[modulation].carry([block], Band(0.0, MODEM.rate_hz), seed)


def our_bits(capture: Block) -> Any:
    heard = MODEM.demodulate(capture)
    if heard is None:
        raise RuntimeError("the modem missed a burst")
    return heard.modulation.decide(heard.symbols)


def our_run(modulation: Modulation, count: int, seed: int) -> Run:
    bits = random_bits(np.random.default_rng(seed), modulation, count)
    capture, send_s = timed(lambda: our_capture(modulation, bits, seed))
    heard, receive_s = timed(lambda: our_bits(capture))
    return Run(send_s, receive_s, float(np.mean(heard != bits)))


def peer_run(domain: str, recovery: str, modulation: Modulation, count: int, seed: int) -> Run:
    from benchmarks.opticommpy_link import PeerLink

    peer = PeerLink(modulation, LINKS[modulation], MODEM.baud_hz)
    bits = random_bits(np.random.default_rng(seed), modulation, count).reshape(2, -1).astype(int)
    capture, send_s = timed(lambda: peer.send(bits, seed))
    symbols, receive_s = timed(lambda: peer.receive(capture, domain, recovery))
    _, decide_s = timed(lambda: peer.decide(symbols))
    return Run(send_s, receive_s + decide_s, peer.ber(symbols, bits))


def side_by_side(modulation: Modulation, count: int, repeats: int, with_peer: bool) -> list[Run]:
    """Ours, then each set-up of the peer. They take turns, so that load falls on all alike."""
    set_ups = PEER_SET_UPS[modulation] if with_peer else ()
    sides: list[Callable[[Modulation, int, int], Run]] = [our_run]
    sides += [partial(peer_run, *set_up) for set_up in set_ups]
    for side in sides:
        side(modulation, 4096, 0)  # compiles the peer, and fills our caches
    rounds = [[side(modulation, count, seed + 1) for side in sides] for seed in range(repeats)]
    return [Run.typical(list(runs)) for runs in zip(*rounds, strict=True)]


def long_rows(modulation: Modulation, ours: Run, *peers: Run) -> list[dict[str, str]]:
    def row(what: str, ours_s: float, peers_s: list[float], target: int) -> dict[str, str]:
        return {
            "What": f"{what}, DP-{modulation.value.upper()}",
            "Ours (ms)": f"{ours_s * 1e3:.1f}",
            "OptiCommPy (ms)": f"{min(peers_s) * 1e3:.0f}" if peers_s else "–",
            "Ratio": f"{min(peers_s) / ours_s:.1f} ×" if peers_s else "–",
            "Target": f"≥ {target} ×",
        }

    theory = theory_ber(modulation, LINKS[modulation].snr_db)
    best = f"{min(peer.ber for peer in peers):.2e}" if peers else "–"
    return [
        row("Receiver", ours.receive_s, [peer.receive_s for peer in peers], 15)
        | {"BER: ours, OptiCommPy, theory": f"{ours.ber:.2e}, {best}, {theory:.2e}"},
        row("Transmitter and channel", ours.send_s, [peer.send_s for peer in peers], 8),
    ]


def short_rows(long_count: int, repeats: int) -> list[dict[str, str]]:
    qpsk, rng = Modulation.QPSK, np.random.default_rng(0)
    counts = (*SHORT_SYMBOLS, long_count)
    captures = [our_capture(qpsk, random_bits(rng, qpsk, count), count) for count in counts]

    def per_burst_s(capture: Block, times: int) -> float:
        return timed(lambda: [our_bits(capture) for _ in range(times)])[1] / times

    rounds = [
        [per_burst_s(one, max(2**15 // n, 1)) for one, n in zip(captures, counts, strict=True)]
        for _ in range(3 * repeats)
    ]
    *short_s, long_s = np.median(rounds, axis=0)
    return [
        {
            "What": f"Receiving one burst of {count:,} symbols",
            "Time (ms)": f"{burst_s * 1e3:.2f}",
            "Cost a symbol against long bursts": f"{burst_s / count / (long_s / long_count):.1f} ×",
            "Target": "≤ 3 ×",
        }
        for count, burst_s in zip(SHORT_SYMBOLS, short_s, strict=True)
    ]


def print_table(rows: list[dict[str, str]]) -> None:
    columns = {heading: [row.get(heading, "") for row in rows] for heading in rows[0]}
    print(markdown_table(columns), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log2-symbols", type=int, default=17, choices=range(12, 21), metavar="N")
    parser.add_argument("--repeats", type=int, default=5, choices=range(1, 101), metavar="N")
    arguments = parser.parse_args()
    keep_freed_memory()  # as in a run; the peer gains from it too
    count, with_peer = 2**arguments.log2_symbols, importlib.util.find_spec("optic") is not None
    print(f"{count:,} symbols a polarisation, 10 GBd, 20 km; median of {arguments.repeats} runs.")
    print("OptiCommPy compiles for a minute first.\n" if with_peer else "OptiCommPy is missing.\n")
    rows = []
    for modulation in Modulation:
        rows += long_rows(
            modulation, *side_by_side(modulation, count, arguments.repeats, with_peer)
        )
    print_table(rows)
    print_table(short_rows(count, arguments.repeats))


if __name__ == "__main__":
    main()
