"""What might make a detector see ONUs that are not there, or hide those that are."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from phy.block import Samples
from phy.dsp import root_raised_cosine, tone
from phy.randomness import complex_noise
from phy.registration import RATE_HZ, detect
from phy.registration.detection import Search
from phy.units import NS, US, amplitude_of
from ponemu.experiments.studies import Quantity, Results, Row, Study
from ponemu.experiments.studies.registration import bench
from ponemu.experiments.studies.registration.bench import PAPER_CODES, ScorePairs

FOUND = Quantity("Share found", "Hazard")
GHOSTS = Quantity("Ghosts a trial", "Hazard")

WINDOWS_PS: dict[Search, int] = {"exhaustive": 110 * NS, "quick": 20 * US}
_BATCH, _BATCHES = 5, 4


def _add_spurs(samples: Samples, rng: np.random.Generator) -> None:
    """Add a converter's DC offset 30 dB over the noise, and a leaking carrier 10 dB over it."""
    carrier = tone(rng.uniform(-500e6, 500e6), RATE_HZ, samples.shape[1])
    samples += complex_noise(rng, (2, 1), 1000) + complex_noise(rng, (2, 1), 10) * carrier


def _add_data_bursts(samples: Samples, rng: np.random.Generator) -> None:
    """Add data at Es/N0 = 30 dB on each side, switched on and off about every microsecond."""
    count = samples.shape[1]
    for centre_hz in (-6.25e9, 6.25e9):
        flank = root_raised_cosine(fft.fftfreq(count, 1 / RATE_HZ) - centre_hz, 10e9, 0.1)
        data = fft.ifft(complex_noise(rng, (2, count), 1000) * flank, norm="ortho")
        switches = np.cumsum(rng.random(count) < 1e6 / RATE_HZ) + rng.integers(2)
        samples += data * (switches % 2)


def _unbalance(samples: Samples, rng: np.random.Generator) -> None:
    samples.imag *= amplitude_of(3) ** rng.choice([-1, 1], (2, 1))
    samples.imag += math.radians(5) * samples.real


@dataclass(frozen=True)
class Hazard:
    """A hard case: the senders' levels and linewidth, and what impairs the capture."""

    levels_db: tuple[float, ...]
    linewidth_hz: float = bench.LASER_LINEWIDTH_HZ
    impair: Callable[[Samples, np.random.Generator], None] | None = None


HAZARDS = {
    "+10 dB": Hazard((10, -15)),
    "spurs": Hazard((-24,), impair=_add_spurs),
    "bursts": Hazard((-24,), impair=_add_data_bursts),
    "1 MHz": Hazard((-5, -20), linewidth_hz=1e6),
    "IQ image": Hazard((5, -20), impair=_unbalance),
}


@dataclass(frozen=True)
class HazardPoint:
    """A batch of trials with one hazard and one kind of search."""

    hazard: str
    search: Search
    trials: int = _BATCH


def plan(quick: bool) -> list[HazardPoint]:
    """List each hazard with each kind of search."""
    points = [HazardPoint(hazard, search) for search in WINDOWS_PS for hazard in HAZARDS]
    return [replace(point, trials=1) for point in points] if quick else points * _BATCHES


def measure(point: HazardPoint, rng: np.random.Generator) -> ScorePairs:
    """Score the paper's detector and ours on the same captures."""
    hazard, window_ps, scores = HAZARDS[point.hazard], WINDOWS_PS[point.search], []
    for _ in range(point.trials):
        senders = [
            replace(sender, linewidth_hz=hazard.linewidth_hz)
            for level_db in hazard.levels_db
            for sender in [bench.random_sender(rng, PAPER_CODES, window_ps, level_db)]
        ]
        capture = bench.capture_of(senders, window_ps, rng)
        if hazard.impair:
            hazard.impair(capture.samples, rng)
        theirs = detect(capture, PAPER_CODES, method="differential", search="exhaustive")
        ours = detect(capture, PAPER_CODES, search=point.search)
        scores.append((bench.score(senders, theirs), bench.score(senders, ours)))
    return scores


def tabulate(results: Results[HazardPoint, ScorePairs]) -> Iterator[Row]:
    """Yield the share found and the ghosts, for each hazard."""
    for point, batches in results.items():
        yield from bench.comparison_rows(FOUND, GHOSTS, point.hazard, point.search, batches)


STUDY = Study(
    name="registration-hazards",
    title="Ghosts from strong signals, spurs, data bursts, wide lasers and IQ images",
    method=(
        "On the bench, with SIC. Ours searches 110 ns exhaustively, where two ONUs always overlap, "
        "and 20 µs quickly; the paper's detector searches both exhaustively. +10 dB: ONUs at +10 "
        "and −15 dB. Spurs: one at −24 dB, with a DC offset 30 dB and a tone 10 dB over the band's "
        "noise. Bursts: one at −24 dB between data at Es/N0 = 30 dB, switched abruptly about every "
        "microsecond. 1 MHz: ONUs at −5 and −20 dB, all lasers 1 MHz wide. IQ image: ONUs at +5 "
        "and −20 dB through a receiver off by 3 dB and 5°."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
)
