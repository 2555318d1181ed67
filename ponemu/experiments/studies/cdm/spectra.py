"""Liu's Fig. 8: each code puts its power in another part of the band."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from phy.cdm import CODE_LENGTH, CodeFamily
from phy.dsp import Reals
from phy.units import to_db
from ponemu.experiments.figures import COLOURS
from ponemu.experiments.studies import Quantity, Results, Row, Study, mean
from ponemu.experiments.studies.cdm.bench import random_data

OUTER = Quantity("Power in the outer half of the band (%)", "Code")

_BINS = 256
_FREQUENCIES = np.fft.fftfreq(_BINS)
_IS_OUTER = (np.sign(abs(_FREQUENCIES) - 0.25) + 1) / 2


@dataclass(frozen=True)
class SpectrumPoint:
    """One payload of one code family."""

    family: CodeFamily
    symbols: int = 4096


def plan(quick: bool) -> list[SpectrumPoint]:
    """List the payloads of each family."""
    return [SpectrumPoint(family) for family in CodeFamily] * (2 if quick else 8)


def measure(point: SpectrumPoint, rng: np.random.Generator) -> Reals:
    """Return the power spectrum of each code's chips, as (code, frequency)."""
    data = random_data(rng, point.symbols, CODE_LENGTH)
    alone = np.eye(CODE_LENGTH, dtype=np.float32)[..., np.newaxis]
    chips = np.array([point.family.spread(data * only) for only in alone]) * CODE_LENGTH**0.5
    spectra: Reals = welch(chips, nperseg=_BINS, detrend=False, return_onesided=False)[1]
    return np.asarray(spectra.mean(axis=1))


def _outer_pct(spectra: Reals) -> Reals:
    return np.asarray(100 * spectra @ _IS_OUTER / spectra.sum(axis=-1))


def tabulate(results: Results[SpectrumPoint, Reals]) -> Iterator[Row]:
    """Yield each code's share of power beyond a quarter of the chip rate, and that of |C(f)|²."""
    for point, payloads in results.items():
        measured = _outer_pct(np.array(payloads))
        exact = _outer_pct(np.abs(np.fft.fft(point.family.signs, _BINS)) ** 2)
        for code in range(CODE_LENGTH):
            found, case = mean(measured[:, code]), point.family.title()
            yield Row(OUTER, code, case=case, paper_method=found, bound=float(exact[code]))


def illustrate(figure: Figure, results: Results[SpectrumPoint, Reals]) -> None:
    """Draw the spectrum of each code, for both families."""
    figure.set_size_inches(15, 6.5)
    for code, axes in enumerate(figure.subplots(2, 4, sharex=True, sharey=True).flat):
        for (point, payloads), colour in zip(results.items(), COLOURS, strict=False):
            density_db = [to_db(value) for value in np.mean(payloads, axis=0)[code]]
            curve = np.fft.fftshift([_FREQUENCIES, density_db], axes=1)
            axes.plot(*curve, color=colour, label=point.family.title())
        axes.set(title=f"Code {code}", ylim=(-25, 10))
    figure.axes[0].legend()
    figure.supxlabel("Frequency, over the chip rate")
    figure.supylabel("Power density, over that of unspread symbols (dB)")


STUDY = Study(
    name="cdm-spectra",
    title="The spectra of the codes (Liu, Fig. 8)",
    method=(
        "Random 16QAM is spread by one code at a time, and its spectrum is taken before pulse "
        "shaping. The outer half of the band lies beyond a quarter of the chip rate, where "
        "bandwidth limits weaken it most. Bound is the same share of the code's own transform. "
        "The paper does not list its codes, so its numbering is not ours. Trials are payloads."
    ),
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
