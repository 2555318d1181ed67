"""Xu's Fig. 1 and 2: what a frequency offset does to a Gold or a Zadoff-Chu sequence alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy import fft
from scipy.signal import correlate

from phy.dsp import Complexes, Reals, phasor
from phy.registration.waveform import MAX_CODES, gold_codes, registration_chips
from ponemu.experiments.figures import COLOURS
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean

SEQUENCES = ("Gold", "Zadoff-Chu", "both")
DELAY_CHIPS, PAPER_OFFSET_RAD = 10, 0.1
_ZC_LENGTH, _ZC_ROOT = 139, 13

PEAK = Quantity("Highest peak of a plain correlation", "Offset (rad a chip)")
DELAY_ERROR = Quantity("Distance of that peak from the true delay (chips)", "Offset (rad a chip)")
RIVAL = Quantity("Highest false peak over delay × frequency", "Sequence")


@dataclass(frozen=True)
class SequencePoint:
    """One kind of sequence, and the offsets to try it at."""

    sequence: str
    offsets_rad: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Correlations:
    """A sequence, its correlation's size at each offset and lag, and its highest false peak."""

    chips: Complexes
    sizes: Reals
    rival: float


def plan(quick: bool) -> list[SequencePoint]:
    """List each kind of sequence, once for each random code."""
    offsets_rad = (0.0, 0.005, 0.01, 0.02, 0.05, PAPER_OFFSET_RAD)
    return [SequencePoint(sequence, offsets_rad) for sequence in SEQUENCES] * (2 if quick else 32)


def chips_of(sequence: str, code: int) -> Complexes:
    """Return the paper's Gold or Zadoff-Chu example, or the registration sequence made of both."""
    if sequence == "Zadoff-Chu":
        n = np.arange(_ZC_LENGTH)
        return phasor(-np.pi * (_ZC_ROOT * n * (n + 1) % (2 * _ZC_LENGTH)) / _ZC_LENGTH)
    chips = gold_codes()[code] if sequence == "Gold" else registration_chips(code)
    return chips.astype(np.complex64)


def highest_false_peak(chips: Complexes) -> float:
    """Return the top of the ambiguity function at any delay but the true one, as its share."""
    products = [np.pad(chips[n:] * chips[:-n].conj(), (0, n)) for n in range(1, chips.size)]
    return float(np.abs(fft.fft(products, 4 * chips.size)).max()) / chips.size


def measure(point: SequencePoint, rng: np.random.Generator) -> Correlations:
    """Correlate a sequence with its delayed and shifted copy, without noise."""
    chips = chips_of(point.sequence, int(rng.integers(MAX_CODES)))
    delayed = np.pad(chips, (DELAY_CHIPS, 0))
    copies = (delayed * phasor(offset * np.arange(delayed.size)) for offset in point.offsets_rad)
    sizes = np.abs([correlate(copy, chips) for copy in copies]) / chips.size
    return Correlations(chips, sizes, highest_false_peak(chips))


def _lags(trial: Correlations) -> Reals:
    return np.arange(trial.sizes.shape[1]) - (trial.chips.size - 1.0)


def tabulate(results: Results[SequencePoint, Correlations]) -> Iterator[Row]:
    """Yield the height and the place of the highest peak, and the highest false peak."""
    for point, trials in results.items():
        for index, offset_rad in enumerate(point.offsets_rad):
            peaks = [trial.sizes[index].max() for trial in trials]
            lags = np.array([_lags(trial)[trial.sizes[index].argmax()] for trial in trials])
            for quantity, values in (PEAK, peaks), (DELAY_ERROR, np.abs(lags - DELAY_CHIPS)):
                yield Row(quantity, offset_rad, case=point.sequence, paper_method=mean(values))
        yield Row(RIVAL, point.sequence, paper_method=mean([trial.rival for trial in trials]))


def illustrate(figure: Figure, results: Results[SequencePoint, Correlations]) -> None:
    """Draw each sequence, and its correlation without and with the paper's offset."""
    figure.set_size_inches(14, 8)
    for (point, (trial, *_)), row in zip(results.items(), figure.subplots(3, 3), strict=True):
        row[0].plot(trial.chips.real[:_ZC_LENGTH], color=COLOURS[0], drawstyle="steps-mid")
        row[0].set(title=point.sequence.title(), xlabel="Chip", ylabel="Real part")
        for axes, index in zip(row[1:], (0, -1), strict=True):
            axes.plot(_lags(trial), trial.sizes[index], color=COLOURS[0], linewidth=0.8)
            title = f"{DELAY_CHIPS} chips late, offset {point.offsets_rad[index]:g} rad a chip"
            axes.set(title=title, xlabel="Lag (chips)", ylabel="Correlation", ylim=(0, 1.05))


STUDY = Study(
    name="registration-sequences",
    title="Gold and Zadoff-Chu sequences alone (Xu, Fig. 1 and 2)",
    method=(
        "A sequence is correlated with a copy that is 10 chips late and shifted in frequency, "
        "without noise. Peaks are shares of a perfect match. Gold has 511 chips, Zadoff-Chu has "
        "139 and the root 13, and `both` is the registration sequence. Trials are random Gold "
        "codes; there is only one Zadoff-Chu sequence, so its figures are exact."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
