"""Checks of what a TFIT's fit leaves over, for faults that its standard errors cannot show."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from phy.block import Block, Samples
from phy.dsp import Reals, power
from phy.iq.compensation import branches
from phy.iq.estimation.lines import TAPER_SAMPLES, LineFitter, bin_hz, cut_slots, line_bins, probes
from phy.iq.estimation.receiver import compare_branches, misfit_of
from phy.iq.estimation.search import TfitLocation
from phy.iq.estimation.summary import SURE_DEVIATIONS, sure_misfit
from phy.iq.tfit import SLOT_SAMPLES, Tfit

LEAST_COMPRESSION = 0.03
"""The loss of gain that shifts figures by about a standard error of three blocks at 13 dB."""


def residual_warnings(bands: Sequence[Block], tfit: Tfit, burst: TfitLocation) -> Iterator[str]:
    """Yield a warning if the receiver is not linear, and one if no flat impairment fits it."""
    band, offset_bins = bands[0], burst.offset_hz / bin_hz(tfit)
    i, jq = (cut_slots(branch, burst.start, tfit.slots) for branch in branches(band, bands[-1]))
    bins = np.concatenate([line_bins(tfit) + offset_bins, line_bins(tfit) - offset_bins])
    loss, error = max(compression(branch, bins) for branch in (i, jq))
    if loss > max(LEAST_COMPRESSION, SURE_DEVIATIONS * error):
        yield (
            f"the fit's residual shows compression or clipping, with {100 * loss:.0f} % less gain "
            "at the signal's rms level, so the figures may be off by more than their standard "
            "errors; lower the signal or widen the range"
        )
    lines = compare_branches(i, jq, line_bins(tfit), offset_bins, is_onu=len(bands) == 1)
    misfit, freedom = misfit_of(lines, band.centre_hz + lines.bins * bin_hz(tfit))
    if freedom > 0 and misfit > sure_misfit(freedom):
        yield (
            "the fit's residual shows that the receiver's impairments vary with frequency, so its "
            f"figures are about {math.sqrt(misfit / freedom):.0f} times less sure than stated"
        )


def compression(slots: Samples, bins: Reals) -> tuple[float, float]:
    """Return how much gain a branch loses at its rms level, and the standard error of that.

    A compressed branch gives s − c·|s|²·s for the lines s. The part of |s|²·s that lies off the
    lines is fitted to what they leave, and the loss is 3·c·mean(|s|²).
    """
    fitter, tones = LineFitter(bins), probes(bins, SLOT_SAMPLES).conj().T

    def on_lines(values: Samples) -> Samples:
        return np.asarray(fitter.fit(values).amplitudes @ tones)

    signal = on_lines(slots)
    cubed = power(signal) * signal
    steady = np.s_[..., TAPER_SAMPLES:-TAPER_SAMPLES]
    left, shape = (slots - signal)[steady], (cubed - on_lines(cubed))[steady]
    energy, unit = float(power(shape).sum()) + 1e-30, 3 * float(power(signal).mean())
    error = math.sqrt(float(power(left).mean()) / energy)
    return -unit * float(np.vdot(shape, left).real) / energy, unit * error
