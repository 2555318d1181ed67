"""The burst modem beside OptiCommPy, in CPU time on one core.

OptiCommPy is GPL, so it is no dependency of ponemu: `make bench` installs it in an environment of
its own. Without it, only our side is measured.
"""

import importlib.util
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import Row, Target, seconds, timed
from phy.block import Block
from phy.modem import Modulation
from phy.node import Band
from ponemu.experiments.studies.modem.bench import MODEM, Uplink, block_of, random_bits, theory_ber

LINKS = {
    Modulation.QPSK: Uplink(snr_db=10.0, offset_hz=100e6),
    Modulation.QAM16: Uplink(snr_db=17.0, offset_hz=100e6),
}
PEER_SET_UPS = {
    Modulation.QPSK: (("freq", "viterbi"), ("time", "bps")),
    Modulation.QAM16: (("freq", "bps"), ("time", "bps")),
}
"""The equaliser's domain and the phase recovery. We are compared with the faster of each pair."""

LONG_SYMBOLS = 2**17
SHORT_SYMBOLS = (1000, 4096)
REPEATS = 5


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


def our_capture(modulation: Modulation, bits: Any, seed: int) -> Block:
    block = block_of(MODEM.modulate(modulation.map(bits), modulation))
    return LINKS[modulation].propagate([block], Band(0.0, MODEM.rate_hz), seed)


def our_bits(capture: Block, **hints: float) -> Any:
    heard = MODEM.demodulate(capture, **hints)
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


def side_by_side(modulation: Modulation) -> list[Run]:
    """Ours, then each set-up of the peer. They take turns, so that load falls on all alike."""
    set_ups = PEER_SET_UPS[modulation] if importlib.util.find_spec("optic") else ()
    sides: list[Callable[[Modulation, int, int], Run]] = [our_run]
    sides += [partial(peer_run, *set_up) for set_up in set_ups]
    for side in sides:
        side(modulation, 4096, 0)  # compiles the peer, and fills our caches
    rounds = [[side(modulation, LONG_SYMBOLS, k + 1) for side in sides] for k in range(REPEATS)]
    return [Run.typical(list(runs)) for runs in zip(*rounds, strict=True)]


def _speed_up(what: str, ours_s: float, peers_s: list[float], least: float) -> Row:
    target = Target(least, is_floor=True)
    if not peers_s:
        return Row(what, seconds(ours_s), "OptiCommPy is not installed", None, target)
    peer_s = min(peers_s)
    return Row(what, seconds(ours_s), f"OptiCommPy: {seconds(peer_s)}", peer_s / ours_s, target)


def beside_the_peer() -> Iterator[Row]:
    for modulation in Modulation:
        ours, *peers = side_by_side(modulation)
        name = f"DP-{modulation.value.upper()}"
        yield _speed_up(f"Receiver, {name}", ours.receive_s, [one.receive_s for one in peers], 15)
        if peers:
            theory, best = (
                theory_ber(modulation, LINKS[modulation].snr_db),
                min(one.ber for one in peers),
            )
            what, against = f"Its BER (theory: {theory:.2e})", f"OptiCommPy: {best:.2e}"
            yield Row(what, f"{ours.ber:.2e}", against, ours.ber / best, Target(1))
        what = f"Transmitter and channel, {name}"
        yield _speed_up(what, ours.send_s, [one.send_s for one in peers], 8)


def short_bursts() -> Iterator[Row]:
    """With the length and the offset as hints, as a node in operation has them."""
    qpsk, rng = Modulation.QPSK, np.random.default_rng(0)
    hints = {"length_km": LINKS[qpsk].length_km, "offset_hz": LINKS[qpsk].offset_hz}
    counts = (*SHORT_SYMBOLS, LONG_SYMBOLS)
    captures = [our_capture(qpsk, random_bits(rng, qpsk, count), count) for count in counts]

    def per_burst_s(capture: Block, times: int) -> float:
        return timed(lambda: [our_bits(capture, **hints) for _ in range(times)])[1] / times

    rounds = [
        [per_burst_s(one, max(2**15 // n, 1)) for one, n in zip(captures, counts, strict=True)]
        for _ in range(3 * REPEATS)
    ]
    *short_s, long_s = np.median(rounds, axis=0)
    for count, burst_s in zip(SHORT_SYMBOLS, short_s, strict=True):
        share_s = long_s * count / LONG_SYMBOLS
        what, against = (
            f"Receiving a burst of {count:,} symbols",
            f"in a long one: {seconds(share_s)}",
        )
        yield Row(what, seconds(burst_s), against, burst_s / share_s, Target(3))
