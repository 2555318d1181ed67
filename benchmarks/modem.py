"""The burst modem beside OptiCommPy, in CPU time on one core.

OptiCommPy is GPL, so it is no dependency of ponemu: `make bench` installs it in an environment of
its own. Without it, only our side is measured.
"""

import importlib.util
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import Row, Target, seconds, timed
from benchmarks.peer_set_ups import LONG_SYMBOLS, SET_UPS, SHORT_SYMBOLS, PeerSetUp
from phy.block import Block
from phy.modem import Modulation
from phy.modem.burst.framing import BurstLayout
from phy.node import Band
from phy.units import to_db
from ponemu.experiments.studies.modem.bench import MODEM, Uplink, block_of, random_bits

LINKS = {
    Modulation.QPSK: Uplink(snr_db=10.0, offset_hz=100e6),
    Modulation.QAM16: Uplink(snr_db=17.0, offset_hz=100e6),
}
REPEATS = {SHORT_SYMBOLS: 160, LONG_SYMBOLS: 7}
"""By payload length. Each gives over 1,500 bit errors, so a BER is known to about ±5 %."""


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


def charged(link: Uplink, count: int) -> Uplink:
    """The link on which `count` symbols, a preamble and pilots have the energy of `count` alone."""
    return replace(link, snr_db=link.snr_db - to_db(BurstLayout(count).length / count))


def our_capture(link: Uplink, modulation: Modulation, bits: Any, seed: int) -> Block:
    block = block_of(MODEM.modulate(modulation.map(bits), modulation))
    return link.propagate([block], Band(0.0, MODEM.rate_hz), seed)


def our_bits(capture: Block, **hints: float) -> Any:
    heard = MODEM.demodulate(capture, **hints)
    if heard is None:
        raise RuntimeError("the modem missed a burst")
    return heard.modulation.decide(heard.symbols)


def our_run(modulation: Modulation, count: int, seed: int) -> Run:
    bits = random_bits(np.random.default_rng(seed), modulation, count)
    link = charged(LINKS[modulation], count)
    capture, send_s = timed(lambda: our_capture(link, modulation, bits, seed))
    heard, receive_s = timed(lambda: our_bits(capture))
    return Run(send_s, receive_s, float(np.mean(heard != bits)))


def peer_run(set_up: PeerSetUp, modulation: Modulation, count: int, seed: int) -> Run:
    from benchmarks.opticommpy_link import PeerLink

    link = LINKS[modulation]
    if set_up.is_aided:
        link, count = charged(link, count), BurstLayout(count).length
    peer = PeerLink(modulation, link, MODEM.baud_hz)
    bits = random_bits(np.random.default_rng(seed), modulation, count).reshape(2, -1).astype(int)
    sent = peer.symbols(bits)
    capture, send_s = timed(lambda: peer.send(bits, seed))
    symbols, receive_s = timed(lambda: peer.receive(capture, set_up, sent))
    _, decide_s = timed(lambda: peer.decide(symbols))
    return Run(send_s, receive_s + decide_s, peer.ber(symbols, sent))


def side_by_side(modulation: Modulation, count: int) -> list[Run]:
    """Ours, then each set-up of the peer. They take turns, so that load falls on all alike."""
    set_ups = SET_UPS[modulation, count] if importlib.util.find_spec("optic") else ()
    sides: list[Callable[[Modulation, int, int], Run]] = [our_run]
    sides += [partial(peer_run, set_up) for set_up in set_ups]
    for side in sides:
        side(modulation, SHORT_SYMBOLS, 0)  # compiles the peer, and fills our caches
    rounds = [[side(modulation, count, k + 1) for side in sides] for k in range(REPEATS[count])]
    return [Run.typical(list(runs)) for runs in zip(*rounds, strict=True)]


def _speed_up(what: str, ours_s: float, peers_s: list[float], least: float) -> Row:
    target = Target(least, is_floor=True)
    if not peers_s:
        return Row(what, seconds(ours_s), "OptiCommPy is not installed", None, target)
    peer_s = min(peers_s)
    return Row(what, seconds(ours_s), f"OptiCommPy: {seconds(peer_s)}", peer_s / ours_s, target)


def _error_ratios(theory: float, ours: Run, blind: Run, *aided: Run) -> Iterator[Row]:
    for name, ber in (("blind", blind.ber), ("aided", min(run.ber for run in aided))):
        what, against = f"Its BER (theory: {theory:.2e})", f"OptiCommPy, {name}: {ber:.2e}"
        yield Row(what, f"{ours.ber:.2e}", against, ours.ber / ber, Target(1))


def beside_the_peer() -> Iterator[Row]:
    for modulation, count in SET_UPS:
        ours, *peers = side_by_side(modulation, count)
        name = f"{count:,} symbols of DP-{modulation.value.upper()}"
        yield _speed_up(f"Receiver, {name}", ours.receive_s, [one.receive_s for one in peers], 15)
        if peers:
            yield from _error_ratios(
                modulation.ber_in_noise(LINKS[modulation].snr_db), ours, *peers
            )
        if count == LONG_SYMBOLS:
            what = f"Transmitter and channel, {name}"
            yield _speed_up(what, ours.send_s, [one.send_s for one in peers], 8)


def short_bursts() -> Iterator[Row]:
    """With the length and the offset as hints, as a node in operation has them."""
    qpsk, rng = Modulation.QPSK, np.random.default_rng(0)
    link = LINKS[qpsk]
    hints = {"length_km": link.length_km, "offset_hz": link.offset_hz}
    counts = (1000, SHORT_SYMBOLS, LONG_SYMBOLS)
    captures = [our_capture(link, qpsk, random_bits(rng, qpsk, count), count) for count in counts]

    def per_burst_s(capture: Block, times: int) -> float:
        return timed(lambda: [our_bits(capture, **hints) for _ in range(times)])[1] / times

    rounds = [
        [per_burst_s(one, max(2**15 // n, 1)) for one, n in zip(captures, counts, strict=True)]
        for _ in range(15)
    ]
    *short_s, long_s = np.median(rounds, axis=0)
    for count, burst_s in zip(counts[:-1], short_s, strict=True):
        share_s = long_s * count / LONG_SYMBOLS
        what, against = (
            f"Receiving a burst of {count:,} symbols",
            f"in a long one: {seconds(share_s)}",
        )
        yield Row(what, seconds(burst_s), against, burst_s / share_s, Target(3))
