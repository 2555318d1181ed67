"""Measures the real modems for the abstract one. `make curves` stores the result."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, get_args

import numpy as np
from scipy import optimize

from phy.abstract.waveforms import BURST, OFDM, SPREAD
from phy.block import Samples
from phy.cdm import CHIP_RATE_HZ, LEAF_CODES, CdmModem, Multiplex, PhaseRecovery, recover
from phy.dsp import power
from phy.fibre import DELAY_PS_PER_KM
from phy.modem import Modulation
from phy.modem.coding import decode_codeword, encode_codeword
from phy.modem.fec import BLOCK_BYTES, decode_blocks, encode_blocks
from phy.units import SECOND, from_db, to_db
from ponemu.experiments.studies import Estimate, Quantity, Results, Row, Study, mean, rms
from ponemu.experiments.studies.cdm.bench import CdmLink
from ponemu.experiments.studies.fidelity.bench import Link, loss_curve, random_symbols

Axes: TypeAlias = Mapping[str, Sequence[float]]
Columns: TypeAlias = dict[str, list[Estimate]]
"""The columns that one point gives to each table. It gives none if it finds too few bursts."""

LOST = 3.0
"""The rms error that stands for a burst that a distortion makes the modem miss."""

_LEAST_ERRORS = 100
_SPREAD_SYMBOLS = 4096


def _in_db(*values: float) -> list[float]:
    return [round(to_db(value), 2) for value in values]


_LINEWIDTHS_DB = _in_db(2e-7, 2e-5, 7e-5, 2e-4, 6e-4, 2e-3, 1e-2)
_USUAL_LINEWIDTH_DB = _LINEWIDTHS_DB[1]
_LENGTHS_DB = _in_db(400, 1500, 6000, 24_000)
_CODEWORDS_DB = _in_db(14, 48, 256, 1500, 6000)
_BLOCKS_DB = _in_db(200, 450, 950, BLOCK_BYTES)
_SINRS_DB = {
    "qpsk": (0, 2, 4, 6, 9, 12, 16, 21, 27, 33, 40),
    "16qam": (4, 8, 11, 14, 17, 21, 27, 33, 40),
}
_SPREAD_AXES = {
    "linewidth_db": _in_db(*(2 * mhz * 1e6 / CHIP_RATE_HZ for mhz in (0.1, 1, 4, 12))),
    "lag_db": _in_db(0.3, 3, 10, 30, 170, 1e4),
}


def _quality_axes(waveform: str, modulation: str) -> Axes:
    lengths = {"linewidth_db": _LINEWIDTHS_DB, "symbols_db": _LENGTHS_DB}
    return {**(_SPREAD_AXES if waveform == SPREAD else lengths), "sinr_db": _SINRS_DB[modulation]}


GRIDS: dict[str, Axes] = {
    **{
        f"{waveform}/{modulation}": _quality_axes(waveform, modulation)
        for waveform in (BURST, OFDM, SPREAD)
        for modulation in _SINRS_DB
    },
    "burst/acquisition": {"linewidth_db": _LINEWIDTHS_DB},
    "ofdm/acquisition": {"linewidth_db": _LINEWIDTHS_DB},
    "burst/codewords": {"linewidth_db": _LINEWIDTHS_DB, "bytes_db": _CODEWORDS_DB},
    "ofdm/codewords": {"linewidth_db": _LINEWIDTHS_DB, "bytes_db": _CODEWORDS_DB},
    **{
        f"{waveform}/{modulation}/blocks": {"linewidth_db": _LINEWIDTHS_DB, "bytes_db": _BLOCKS_DB}
        for waveform in (BURST, OFDM)
        for modulation in _SINRS_DB
    },
    "burst/search": {},
    "burst/offset": {"size": (0, 0.1, 0.15, 0.2, 0.25, 0.275, 0.3, 0.35, 0.4, 0.5)},
    "burst/dispersion": {
        "size": (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.1, 2.2, 2.3, 2.5, 3)
    },
    "ofdm/offset": {"size": (0, 0.001, 0.002, 0.004, 0.006, 0.008, 0.009, 0.0095, 0.01, 0.02)},
    "ofdm/lateness": {"size": (0, 0.2, 0.39, 0.6, 1, 1.5, 2, 3, 5, 8, 12, 18, 25)},
    "ofdm/neighbour": {"size": (0, 0.2, 0.39, 0.6, 1, 1.5, 2, 3, 5, 8, 12, 18, 25)},
}
"""The points at which each kind of measurement is made."""


@dataclass(frozen=True)
class CurvePoint:
    """One point of one of the `GRIDS`. `effort` scales its number of trials."""

    grid: str
    place: tuple[float, ...]
    effort: float = 1.0

    @property
    def at(self) -> dict[str, float]:
        """Its coordinates by name."""
        return dict(zip(GRIDS[self.grid], self.place, strict=True))

    def trials(self, usual: float) -> int:
        """Return its share of a usual number of trials."""
        return max(round(usual * self.effort), 6)


def is_usual(point: CurvePoint) -> bool:
    """Say whether a point has the default lasers, and a burst of middling length."""
    usual = {
        "linewidth_db": {_USUAL_LINEWIDTH_DB, _SPREAD_AXES["linewidth_db"][2]},
        "lag_db": {_SPREAD_AXES["lag_db"][4]},
        "symbols_db": {_LENGTHS_DB[1]},
    }
    return all(value in usual.get(name, {value}) for name, value in point.at.items())


def plan(quick: bool) -> list[CurvePoint]:
    """List every point of every grid, or with few trials those that are tabled."""
    points = [
        CurvePoint(name, place, 0.2 if quick else 1.0)
        for name, axes in GRIDS.items()
        for place in itertools.product(*axes.values())
    ]
    return list(filter(is_usual, points)) if quick else points


def measure(point: CurvePoint, rng: np.random.Generator) -> Columns:
    """Measure one point."""
    waveform, _, kind = point.grid.partition("/")
    if waveform == SPREAD:
        return _spread_errors(point, Modulation(kind), rng)
    if kind in _SINRS_DB:
        return _quality(point, waveform, Modulation(kind), rng)
    if kind.endswith("/blocks"):
        modulation = Modulation(kind.removesuffix("/blocks"))
        return {point.grid: _block_losses(point, waveform, modulation, rng)}
    method = {"acquisition": _losses, "codewords": _losses, "search": _search}.get(kind)
    return {point.grid: (method or _distortion)(point, waveform, rng)}


def _errors(
    pairs: Sequence[tuple[Samples, Samples]], modulation: Modulation, sinr_db: float
) -> list[Estimate]:
    """Return the penalties in dB of the error variance and of the BER, given (heard, sent).

    With too few errors to count, the BER is taken to be what the error variance explains.
    """
    variance = mean([float(power(heard - sent).mean()) for heard, sent in pairs])
    assert variance, "there are bursts"
    error_db = variance.map(lambda value: sinr_db + to_db(max(value, 1e-30)))
    wrong = np.concatenate([modulation.decide(a) != modulation.decide(b) for a, b in pairs])
    if wrong.sum() < _LEAST_ERRORS:
        return [error_db, error_db]
    ber = min(float(wrong.mean()), 0.45)
    equal_db = optimize.brentq(lambda db: modulation.ber_in_noise(db) - ber, -40, 40)
    return [error_db, Estimate(sinr_db - equal_db, len(pairs))]


def _quality(
    point: CurvePoint, waveform: str, modulation: Modulation, rng: np.random.Generator
) -> Columns:
    at = point.at
    link, count = (
        Link(waveform, at["sinr_db"], at["linewidth_db"]),
        round(from_db(at["symbols_db"])),
    )
    weight = 3 if at["linewidth_db"] == _USUAL_LINEWIDTH_DB else 1
    pairs, found = [], []
    for _ in range(point.trials(weight * 500 / count**0.3)):
        sent = random_symbols(rng, count, modulation)
        if heard := link.send(sent, rng, modulation):
            pairs.append((heard.reception.symbols, sent))
            found.append((heard.reception.snr_db, heard.timing_error, heard.frequency_error))
    if len(found) < 5:
        return {}
    snrs_db, timing, frequency = np.array(found).T
    scatters = (rms(errors) for errors in (snrs_db - snrs_db.mean(), timing, frequency))
    estimates = [mean(link.sinr_db - snrs_db), *(one and one.map(_level_db) for one in scatters)]
    return {
        f"{point.grid}/errors": _errors(pairs, modulation, link.sinr_db),
        f"{point.grid}/estimates": list(filter(None, estimates)),
    }


def _level_db(amplitude: float) -> float:
    return 2 * to_db(max(amplitude, 1e-15))


def _spread_errors(point: CurvePoint, modulation: Modulation, rng: np.random.Generator) -> Columns:
    at, modem, multiplex = point.at, CdmModem(), Multiplex(modulation)
    link = CdmLink(
        is_band_limited=False,
        snr_db=at["sinr_db"],
        linewidth_hz=from_db(at["linewidth_db"]) * CHIP_RATE_HZ / 2,
        mismatch_m=1e3 * from_db(at["lag_db"]) * SECOND / CHIP_RATE_HZ / DELAY_PS_PER_KM,
    )
    pairs: dict[PhaseRecovery, list[tuple[Samples, Samples]]] = {}
    for _ in range(point.trials(12) // 3):
        sent = random_symbols(rng, len(LEAF_CODES) * _SPREAD_SYMBOLS, modulation)
        samples = modem.modulate(sent.reshape(2, len(LEAF_CODES), -1), multiplex)
        capture = link.propagate(samples, modem.rate_hz, rng)
        if chips := modem.equalise(capture, _SPREAD_SYMBOLS, link.length_km):
            for method in get_args(PhaseRecovery):
                heard = recover(chips, multiplex, method).reshape(2, -1)
                pairs.setdefault(method, []).append((heard, sent))
    return {
        f"{SPREAD}/{method}/{modulation.value}/errors": _errors(some, modulation, at["sinr_db"])
        for method, some in pairs.items()
    }


def _losses(point: CurvePoint, waveform: str, rng: np.random.Generator) -> list[Estimate]:
    """A codeword's losses are those of the bursts that are found."""
    byte_count = round(from_db(point.at["bytes_db"])) if "bytes_db" in point.at else 0

    def is_lost(sinr_db: float) -> bool | None:
        data, link = rng.bytes(byte_count or 96), Link(waveform, sinr_db, point.at["linewidth_db"])
        heard = link.send(encode_codeword(data), rng)
        if heard is None or not byte_count:
            return None if byte_count else heard is None
        return decode_codeword(heard.reception.symbols, heard.reception.noise_variance).data != data

    return loss_curve(is_lost, point.trials(max(6000 / math.sqrt(max(byte_count, 25)), 120)))


def _block_losses(
    point: CurvePoint, waveform: str, modulation: Modulation, rng: np.random.Generator
) -> list[Estimate]:
    byte_count = min(round(from_db(point.at["bytes_db"])), BLOCK_BYTES)

    def is_lost(sinr_db: float) -> bool | None:
        link = Link(waveform, sinr_db, point.at["linewidth_db"])
        if heard := link.send(encode_blocks(rng.bytes(byte_count), modulation), rng, modulation):
            symbols, variance = heard.reception.symbols, heard.reception.noise_variance
            return bool(decode_blocks(symbols, byte_count, modulation, variance).lost_blocks)
        return None

    return loss_curve(is_lost, point.trials(120))


def _search(point: CurvePoint, waveform: str, rng: np.random.Generator) -> list[Estimate]:
    """Each trial moves the hint away from the burst until that is lost."""

    def reach() -> float:
        symbols, sign = random_symbols(rng, 400), rng.choice([-1, 1])
        sizes = np.arange(0.1, 0.5, 0.005) + rng.uniform(0, 0.005)
        links = (Link(waveform, 15.0, search=sign * size) for size in sizes)
        return abs(next(link for link in links if not link.send(symbols, rng)).search) - 0.0025

    return list(filter(None, [mean([reach() for _ in range(point.trials(30))])]))


def _distortion(point: CurvePoint, waveform: str, rng: np.random.Generator) -> list[Estimate]:
    """Return the rms error that one cause adds, at an SINR of 40 dB."""
    cause, clean = point.grid.partition("/")[2], Link(waveform)

    def variance(link: Link) -> float:
        sent = random_symbols(rng, 1500)
        heard = link.send(sent, rng)
        return float(power(heard.reception.symbols - sent).mean()) if heard else LOST**2

    distorted = replace(clean, **{cause: point.at["size"]})  # type: ignore[arg-type]
    trials = point.trials(30)
    plain, total = (np.median([variance(one) for _ in range(trials)]) for one in (clean, distorted))
    return [Estimate(math.sqrt(max(total - plain, 0.0)) if point.at["size"] else 0.0, trials)]


_SINR = "SINR (dB)"
_SHOWN: dict[str, Sequence[tuple[int, Quantity, Callable[[float], float]]]] = {
    "errors": [(1, Quantity("SINR penalty of the BER (dB)", _SINR), float)],
    "estimates": [
        (2, Quantity("Timing error, rms (symbols)", _SINR, log=True), lambda db: from_db(db / 2)),
        (3, Quantity("Frequency error, rms (ppm of the baud rate)", _SINR, log=True),
         lambda db: 1e6 * from_db(db / 2)),
    ],
    "codewords": [(0, Quantity("SINR at which half are lost (dB)", "Codeword (bytes)"), float)],
    "blocks": [(0, Quantity("SINR at which half are lost (dB)", "FEC block (bytes)"), float)],
    "offset": [(0, Quantity("Added rms error, by offset", "Offset (baud rates)"), float)],
    "dispersion": [(0, Quantity("Added rms error, by dispersion", "Unexpected turns"), float)],
    "lateness": [(0, Quantity("Added rms error, by mistiming", "Lateness (1/bandwidth)"), float)],
    "neighbour": [(0, Quantity("Added rms error, by mistiming", "Lateness (1/bandwidth)"), float)],
}  # fmt: skip


def tabulate(results: Results[CurvePoint, Columns]) -> Iterator[Row]:
    """Yield the curves at the default linewidths."""
    for point in filter(is_usual, results):
        for table, columns in results[point][0].items():
            case, _, kind = table.rpartition("/")
            if case.startswith((f"{SPREAD}/none", f"{SPREAD}/bps")):
                continue  # at this linewidth they fail, and would flatten the picture
            for index, quantity, convert in _SHOWN.get(kind, ()):
                last = point.place[-1]
                setting = round(from_db(last)) if "bytes_db" in point.at else last
                named = table if kind in ("lateness", "neighbour") else case
                yield Row(quantity, setting, case=named, ours=columns[index].map(convert))


STUDY = Study(
    name="fidelity-curves",
    title="The curves of the real modems, from which the abstract fidelity draws",
    method=(
        "Each real modem receives bursts through the plant, over a grid of SINRs, linewidths and "
        "lengths, and at the edges of what it can follow. The tables show the part of that grid "
        "with the default lasers, bursts of 1,500 symbols, and 1 m of mismatch for the spread "
        "payload. The SINR at which half are lost is fitted to trials that step towards it, and "
        "counts only bursts that were found. A distortion is the median rms error that its cause "
        "adds at an SINR of 40 dB, and 3 stands for a burst that is missed. A trial is one burst."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
